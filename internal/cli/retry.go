package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/sluicedb/sluice/client"
	"github.com/sluicedb/sluice/internal/input"
)

const (
	defaultRetryTime = time.Minute
	// The pause between attempts doubles from the first to the longest.
	firstPause, longestPause = 100 * time.Millisecond, 4 * time.Second
	// abortTime is ample for the daemons to hear that an attempt has been given up.
	abortTime = 10 * time.Second
	// maxWarnings are shown of one epoch, which may have thousands of files.
	maxWarnings = 10
)

// attempts writes one epoch, and again if a daemon fails or a table's types were guessed wrongly.
type attempts struct {
	*ingest
	client *client.Client
	epoch  *input.Epoch

	last *epochWrite
	made []string
	// failed is when the first of the present failures came.
	failed  time.Time
	pause   time.Duration
	told    bool
	rewound bool
}

func (a *attempts) run(ctx context.Context) (client.EpochInfo, error) {
	defer a.warn(ctx)
	for {
		w, err := a.plan(a.client, a.epoch)
		if err != nil {
			return client.EpochInfo{}, fmt.Errorf("%s: step %d: %w", a.epoch.Parts[0].Name(), a.epoch.Number, err)
		}
		info, err := w.run(ctx)
		a.last, a.made = w, append(a.made, w.epoch.Attempt)
		// One of several processes cannot start an epoch again by itself.
		if err == nil || ctx.Err() != nil || a.share.writers > 0 {
			return info, err
		}
		if errors.Is(err, client.ErrExists) && len(a.made) > 1 || w.committing && a.transient(err) {
			if info, ours, unknown := a.committed(ctx); ours {
				return info, nil
			} else if unknown != nil {
				return info, fmt.Errorf("%w; whether epoch %d was committed is not known: %w", err, a.epoch.Number, unknown)
			}
		}
		if err := a.prepare(ctx, err); err != nil {
			return info, err
		}
	}
}

// transient reports whether the daemons that remain may do better.
func (a *attempts) transient(err error) bool {
	return a.addr != "" && (errors.Is(err, client.ErrAborted) || errors.Is(err, client.ErrUnavailable))
}

// prepare returns nil if there is to be another attempt after a failure.
func (a *attempts) prepare(ctx context.Context, cause error) error {
	var patience time.Duration
	switch {
	case errors.Is(cause, input.ErrMisfit):
	case a.transient(cause) && a.retryFor > 0:
		patience = a.retryFor
	case errors.Is(cause, client.ErrConflict) && len(a.made) > 1: // with the attempt before
		patience = max(a.retryFor, abortTime)
	default:
		return cause
	}
	if a.last.read.Load() && !a.epoch.Rereadable() {
		return fmt.Errorf("%w; step %d cannot be tried again, since %w", cause, a.epoch.Number, input.ErrPipe)
	}
	a.rewound = true
	if _, err := interruptible(ctx, func() (struct{}, error) {
		<-a.last.ended
		return struct{}{}, a.epoch.Rewind()
	}); err != nil || patience == 0 {
		return err
	}
	if !a.told && a.transient(cause) {
		a.told = true
		a.progress.notef("epoch %d: %v; trying again on the daemons that remain, for up to %v", a.epoch.Number, cause, patience)
	}
	if !a.wait(ctx, patience) {
		return cmp.Or(context.Cause(ctx), fmt.Errorf("%w; gave up on epoch %d after %s (see --retry-for)", cause, a.epoch.Number, counted(len(a.made), "attempt")))
	}
	return nil
}

// wait backs off, and reports whether there is time left.
func (a *attempts) wait(ctx context.Context, patience time.Duration) bool {
	if a.failed.IsZero() {
		a.failed = time.Now()
	}
	left := patience - time.Since(a.failed)
	a.pause = min(max(2*a.pause, firstPause), longestPause)
	select {
	case <-time.After(min(a.pause, left)):
		return left > 0
	case <-ctx.Done():
		return false
	}
}

// committed looks whether one of the attempts has succeeded after all, as when only the answer was lost.
func (a *attempts) committed(ctx context.Context) (info client.EpochInfo, ours bool, err error) {
	for {
		found, err := collect(a.client.List(ctx, a.dataset, client.At(a.epoch.Number)))
		switch {
		case err == nil && len(found) > 0:
			return found[0], slices.Contains(a.made, found[0].Attempt), nil
		case err == nil, errors.Is(err, client.ErrNotFound):
			return info, false, nil
		case !a.transient(err) || !a.wait(ctx, a.retryFor):
			return info, false, err
		}
	}
}

// warn shows the doubts about the files, unless one of them may still be being read.
func (a *attempts) warn(ctx context.Context) {
	if a.last != nil && !a.last.hasEnded() || ctx.Err() != nil && a.rewound {
		return
	}
	warnings := a.epoch.Warnings
	for _, warning := range warnings[:min(len(warnings), maxWarnings)] {
		a.progress.notef("warning: %s", warning)
	}
	if n := len(warnings) - maxWarnings; n > 0 {
		a.progress.notef("warning: step %d has %s more", a.epoch.Number, counted(n, "warning"))
	}
}
