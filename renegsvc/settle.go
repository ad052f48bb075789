package renegsvc

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"

	"google.golang.org/protobuf/proto"

	"github.com/sluicedb/sluice/internal/catalog"
	"github.com/sluicedb/sluice/internal/cluster"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/wire"
)

// discard turns an entry's epoch into garbage.
func discard(entry *catalog.Entry) {
	if entry.Epoch != nil {
		entry.Garbage = append(entry.Garbage, &peerpb.Garbage{Commit: entry.Epoch.Info.Commit, Volumes: wire.Volumes(entry.Epoch)})
		entry.Epoch = nil
	}
}

// outcome has the answer of each volume that holds the epoch to keep.
type outcome map[string]error

func (o outcome) all() bool { return errors.Join(slices.Collect(maps.Values(o))...) == nil }

// enough reports that all have published it but for some that are away, which
// do so when they return.
func (o outcome) enough() (some bool) {
	for _, err := range o {
		if some = some || err == nil; err != nil && !errors.Is(err, fault.Unavailable) {
			return false
		}
	}
	return some || len(o) == 0
}

// settle makes every directory agree with an entry whose lock is held, and strikes
// those that do off its garbage. staged lists, by volume, further commits that
// were seen in staging.
func (s *server) settle(ctx context.Context, name *peerpb.Commit, entry *catalog.Entry, staged map[string][]string) (outcome, error) {
	requests, primaries := settlements(name, entry.Entry, staged), map[string]bool{}
	for _, shard := range entry.Epoch.GetShards() {
		primaries[shard.Volume] = true
	}
	// Rows move between directories, so all must have given up the old files
	// before any shows the new. One that is no longer a primary is not waited for.
	var failures map[string]error
	blocked := false
	if entry.Epoch.GetRevision() > 0 && len(requests) > 1 {
		failures = s.askVolumes(ctx, requests, peerpb.SettleRequest_PHASE_RETIRE)
		for volume := range failures {
			blocked = blocked || primaries[volume]
		}
	}
	if !blocked {
		failures = s.askVolumes(ctx, requests, peerpb.SettleRequest_PHASE_UNSPECIFIED)
	}
	err, o := errors.Join(slices.Collect(maps.Values(failures))...), outcome{}
	for _, volume := range wire.Volumes(entry.Epoch) {
		if o[volume] = failures[volume]; blocked {
			o[volume] = err
		}
	}
	if err == nil {
		return o, s.Catalog.Tidied(ctx, entry)
	}
	if !blocked && strike(entry.Entry, func(volume string) bool { return failures[volume] == nil }) {
		err = errors.Join(err, s.Catalog.Put(ctx, entry))
	}
	return o, fmt.Errorf("tidying epoch %d of %s: %w", name.Epoch, name.Dataset, err)
}

// settlements returns what to ask of each volume.
func settlements(name *peerpb.Commit, entry *peerpb.Entry, staged map[string][]string) map[string]*peerpb.SettleRequest {
	e, requests := entry.Epoch, map[string]*peerpb.SettleRequest{}
	// With one copy and no revision, staging holds just what is to be published.
	plain := e.GetRevision() == 0 && !slices.ContainsFunc(e.GetShards(), func(s *peerpb.Shard) bool { return len(s.Backups) > 0 })
	plain = plain && !slices.ContainsFunc(entry.Garbage, func(g *peerpb.Garbage) bool { return g.Commit == e.GetInfo().GetCommit() })
	holders := wire.Volumes(e)
	mention := func(volume, commit string) {
		r := requests[volume]
		if r == nil {
			r = &peerpb.SettleRequest{Volume: volume, Keep: &peerpb.Commit{Dataset: name.Dataset, Epoch: name.Epoch}}
			requests[volume] = r
		}
		if commit != e.GetInfo().GetCommit() {
			r.Drop = append(r.Drop, commit)
		} else if r.Keep.Id = commit; !plain || !slices.Contains(holders, volume) {
			r.Epoch = e
		}
	}
	for _, volume := range holders {
		mention(volume, e.Info.Commit)
	}
	for _, g := range entry.Garbage {
		for _, volume := range g.Volumes {
			mention(volume, g.Commit)
		}
	}
	for volume, commits := range staged {
		for _, commit := range commits {
			mention(volume, commit)
		}
	}
	return requests
}

// strike takes the volumes that are done with out of the garbage, and reports whether there were any.
func strike(entry *peerpb.Entry, done func(volume string) bool) (changed bool) {
	for _, g := range entry.Garbage {
		before := len(g.Volumes)
		g.Volumes = slices.DeleteFunc(g.Volumes, done)
		changed = changed || len(g.Volumes) < before
	}
	entry.Garbage = slices.DeleteFunc(entry.Garbage, func(g *peerpb.Garbage) bool { return len(g.Volumes) == 0 })
	return changed
}

// askVolumes returns the errors of those that failed.
func (s *server) askVolumes(ctx context.Context, requests map[string]*peerpb.SettleRequest, phase peerpb.SettleRequest_Phase) map[string]error {
	var mu sync.Mutex
	var wg sync.WaitGroup
	failures := map[string]error{}
	ticket := &peerpb.Ticket{Catalog: s.catalogID, Term: s.Term, Daemon: s.life, Number: s.tickets.Add(1)}
	for volume, r := range requests {
		if phase != peerpb.SettleRequest_PHASE_UNSPECIFIED && r.Epoch == nil {
			continue
		}
		req := &peerpb.SettleRequest{Volume: volume, Keep: r.Keep, Drop: r.Drop, Epoch: r.Epoch, Phase: phase, Ticket: ticket}
		wg.Go(func() {
			addr, err := cluster.StoreOf(s.Network, volume, 0)
			if err == nil {
				_, err = peerpb.NewStoreServiceClient(s.Network.Control(addr)).Settle(ctx, req)
			}
			if err != nil {
				mu.Lock()
				defer mu.Unlock()
				failures[volume] = err
			}
		})
	}
	wg.Wait()
	return failures
}

// revise commits the next revision of an epoch whose lock is held, as an epoch is
// committed: files in staging, one catalog write, and then Settle. change stages
// the files, describes them in a copy of the record, and names the volumes that have them.
// After an error the lock has been given up.
func (s *server) revise(ctx context.Context, entry *catalog.Entry, unlock func(), change func(next *peerpb.Epoch) (staged []string, err error)) error {
	old, next := entry.Epoch, proto.CloneOf(entry.Epoch)
	name := &peerpb.Commit{Dataset: old.Info.Dataset, Epoch: old.Info.Epoch, Id: old.Info.Commit}
	next.Revision++
	staged, err := change(next)
	ctx = context.WithoutCancel(ctx)
	if err == nil {
		if total(next); next.Info.Rows != old.Info.Rows {
			err = fault.Corrupt.Errorf("a step of compaction would leave %d rows of %d, and is undone", next.Info.Rows, old.Info.Rows)
		}
	}
	if err == nil {
		checks := map[string]*peerpb.SettleRequest{}
		for _, volume := range staged {
			checks[volume] = &peerpb.SettleRequest{Keep: name, Epoch: next}
		}
		err = errors.Join(slices.Collect(maps.Values(s.askVolumes(ctx, checks, peerpb.SettleRequest_PHASE_CHECK)))...)
	}
	if err == nil {
		if moved := movedVolumes(old, next); moved != nil {
			entry.Garbage = append(entry.Garbage, &peerpb.Garbage{Commit: name.Id, Volumes: moved})
		}
		entry.Epoch = next
		err = s.Catalog.Put(ctx, entry)
	}
	if err == nil {
		if o, failure := s.settle(ctx, name, entry, nil); !o.enough() {
			err = failure
		}
	}
	if err != nil {
		leftovers := map[string][]string{}
		for _, volume := range slices.Concat(staged, wire.Volumes(old)) {
			leftovers[volume] = []string{name.Id}
		}
		s.report(s.tidyAgain(ctx, name, leftovers, unlock))
	}
	return err
}

// movedVolumes returns all the volumes of two records, if the copies are not where they were.
func movedVolumes(old, next *peerpb.Epoch) []string {
	if slices.EqualFunc(old.Shards, next.Shards, func(a, b *peerpb.Shard) bool { return slices.Equal(wire.Holders(a), wire.Holders(b)) }) {
		return nil
	}
	return wire.Volumes(&peerpb.Epoch{Shards: slices.Concat(old.Shards, next.Shards)})
}
