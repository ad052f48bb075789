package vfs

import (
	"context"
	"sync"
	"time"
)

// Throttle limits the bytes a second written through fsys; 0 is no limit. It
// acts as a device of that speed would: writes take turns, and time spent idle
// earns no credit, which is why it is not a token bucket.
func Throttle(fsys FS, rate int64) FS { return ThrottleWithin(context.Background(), fsys, rate) }

// ThrottleWithin is Throttle, except that waiting writes fail when ctx ends.
func ThrottleWithin(ctx context.Context, fsys FS, rate int64) FS {
	if rate <= 0 {
		return fsys
	}
	return &throttled{FS: fsys, ctx: ctx, rate: float64(rate)}
}

type throttled struct {
	FS
	ctx  context.Context
	rate float64

	mu   sync.Mutex
	free time.Time // when the writes admitted so far will have ended
}

func (t *throttled) Create(path string, bulk bool) (Writer, error) {
	w, err := t.FS.Create(path, bulk)
	if err != nil {
		return nil, err
	}
	return &throttledWriter{Writer: w, fs: t}, nil
}

func (t *throttled) wait(until time.Time) error {
	select {
	case <-t.ctx.Done():
		return context.Cause(t.ctx)
	case <-time.After(time.Until(until)):
		return nil
	}
}

type throttledWriter struct {
	Writer
	fs   *throttled
	done time.Time
}

// Write returns when its turn begins, as with a device that queues one write;
// otherwise every late wake-up would count as idle time.
func (w *throttledWriter) Write(p []byte) (int, error) {
	t := w.fs
	t.mu.Lock()
	start := time.Now()
	if t.free.After(start) {
		start = t.free
	}
	t.free = start.Add(time.Duration(float64(len(p)) / t.rate * float64(time.Second)))
	w.done = t.free
	t.mu.Unlock()
	if err := t.wait(start); err != nil {
		return 0, err
	}
	return w.Writer.Write(p)
}

func (w *throttledWriter) Sync() error {
	if err := w.fs.wait(w.done); err != nil {
		return err
	}
	return w.Writer.Sync()
}
