package renegsvc

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/sluicedb/sluice/internal/catalog"
	"github.com/sluicedb/sluice/internal/cluster"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/peerpb"
)

// lockPatience outlasts another process that holds an epoch's lock only to tidy.
const lockPatience = 500 * time.Millisecond

// claim locks an epoch number against other processes and reads its entry.
func (s *server) claim(ctx context.Context, dataset string, epoch int64) (*catalog.Entry, func(), error) {
	s.admin.Lock()
	err := s.prepare(ctx)
	s.admin.Unlock()
	if err != nil {
		return nil, nil, err
	}
	for deadline := time.Now().Add(lockPatience); ; time.Sleep(lockPatience / 50) {
		s.admin.Lock()
		entry, unlock, err := s.lock(ctx, dataset, epoch)
		s.admin.Unlock()
		if !errors.Is(err, catalog.ErrLocked) {
			return entry, unlock, err
		}
		if time.Now().After(deadline) {
			return nil, nil, fault.Conflict.Errorf("epoch %d of %s is being written by someone else, or compacted", epoch, dataset)
		}
	}
}

// lock returns an unlock that may be called more than once.
func (s *server) lock(ctx context.Context, dataset string, epoch int64) (*catalog.Entry, func(), error) {
	unlock, err := s.Catalog.LockEpoch(ctx, dataset, epoch)
	if err != nil {
		return nil, nil, err
	}
	entry, err := s.Catalog.Entry(ctx, dataset, epoch)
	if err != nil {
		unlock()
		return nil, nil, err
	}
	return entry, sync.OnceFunc(unlock), nil
}

// prepare readies the catalog for writing, and tidies if that is due.
func (s *server) prepare(ctx context.Context) (err error) {
	if s.catalogID == "" {
		id, err := s.Catalog.ID(ctx)
		if err != nil {
			return err
		}
		s.mu.Lock()
		s.catalogID = id
		s.mu.Unlock()
	}
	if !s.tidied {
		// Leftovers that cannot be removed are no reason to refuse new data.
		err := s.tidyAll(ctx)
		s.tidied = err == nil
		s.report(err)
	}
	return nil
}

func (s *server) report(err error) {
	if err != nil {
		s.Log.Warn("leftover files remain, to be tidied later", "error", err)
	}
}

func (s *server) tidyAll(ctx context.Context) error {
	marked, err := s.Catalog.Untidy(ctx)
	errs := []error{err}
	work := map[epochName]map[string][]string{}
	add := func(c *peerpb.Commit) map[string][]string {
		name := epochName{c.Dataset, c.Epoch}
		if work[name] == nil {
			work[name] = map[string][]string{}
		}
		return work[name]
	}
	for _, c := range marked {
		add(c)
	}
	asked := map[string]bool{}
	for _, m := range s.Network.Members(cluster.Store) {
		if asked[m.Volume] {
			continue
		}
		resp, err := peerpb.NewStoreServiceClient(s.Network.Control(m.Addr)).ListStaged(ctx, &peerpb.ListStagedRequest{})
		errs, asked[m.Volume] = append(errs, err), err == nil
		for _, c := range resp.GetCommits() {
			if strings.HasPrefix(c.Id, s.catalogID) {
				staged := add(c)
				staged[resp.Volume] = append(staged[resp.Volume], c.Id)
			}
		}
	}
	for name, staged := range work {
		errs = append(errs, s.tidy(ctx, &peerpb.Commit{Dataset: name.dataset, Epoch: name.number}, staged))
	}
	return errors.Join(errs...)
}

// tidy settles one epoch number, unless someone is writing it.
func (s *server) tidy(ctx context.Context, name *peerpb.Commit, staged map[string][]string) error {
	entry, unlock, err := s.lock(ctx, name.Dataset, name.Epoch)
	if errors.Is(err, catalog.ErrLocked) {
		return nil
	} else if err != nil {
		return err
	}
	defer unlock()
	_, err = s.settle(ctx, name, entry, staged)
	return err
}

// tidyAgain gives up a lock and tidies under a new one, as after a crash.
func (s *server) tidyAgain(ctx context.Context, name *peerpb.Commit, staged map[string][]string, unlock func()) error {
	s.admin.Lock()
	defer s.admin.Unlock()
	unlock()
	s.tidied = false // a store that failed early has not told its volume
	return s.tidy(ctx, name, staged)
}

// discard turns an entry's epoch into garbage.
func discard(entry *catalog.Entry) {
	if entry.Epoch != nil {
		entry.Garbage = append(entry.Garbage, &peerpb.Garbage{Commit: entry.Epoch.Info.Commit, Volumes: volumesOf(entry.Epoch)})
		entry.Epoch = nil
	}
}

func volumesOf(epoch *peerpb.Epoch) []string {
	volumes := map[string]bool{}
	for _, sh := range epoch.GetShards() {
		volumes[sh.Volume] = true
	}
	return slices.Sorted(maps.Keys(volumes))
}

// settle makes every directory agree with an entry whose lock is held. staged
// lists, by volume, further commits that were seen in staging. It reports
// whether the entry's epoch is published everywhere, whatever else failed.
func (s *server) settle(ctx context.Context, name *peerpb.Commit, entry *catalog.Entry, staged map[string][]string) (published bool, err error) {
	requests := map[string]*peerpb.SettleRequest{}
	request := func(volume string) *peerpb.SettleRequest {
		if requests[volume] == nil {
			requests[volume] = &peerpb.SettleRequest{Volume: volume, Keep: &peerpb.Commit{Dataset: name.Dataset, Epoch: name.Epoch}}
		}
		return requests[volume]
	}
	keep := entry.Epoch.GetInfo().GetCommit()
	for _, volume := range volumesOf(entry.Epoch) {
		if request(volume).Keep.Id = keep; entry.Epoch.Revision > 0 {
			request(volume).Epoch = entry.Epoch
		}
	}
	drop := func(volume, commit string) {
		if r := request(volume); commit != keep {
			r.Drop = append(r.Drop, commit)
		}
	}
	for _, g := range entry.Garbage {
		for _, volume := range g.Volumes {
			drop(volume, g.Commit)
		}
	}
	for volume, commits := range staged {
		for _, commit := range commits {
			drop(volume, commit)
		}
	}

	// Compaction moves rows between directories, so all must have given up the
	// old files before any shows the new.
	if entry.Epoch.GetRevision() > 0 && len(requests) > 1 {
		published, err = s.askVolumes(ctx, requests, peerpb.SettleRequest_PHASE_RETIRE)
	}
	if err == nil {
		published, err = s.askVolumes(ctx, requests, peerpb.SettleRequest_PHASE_UNSPECIFIED)
	}
	if err != nil {
		return published, fmt.Errorf("tidying epoch %d of %s: %w", name.Epoch, name.Dataset, err)
	}
	return true, s.Catalog.Tidied(ctx, entry)
}

// askVolumes reports whether all succeeded that have a commit to keep.
func (s *server) askVolumes(ctx context.Context, requests map[string]*peerpb.SettleRequest, phase peerpb.SettleRequest_Phase) (kept bool, err error) {
	var mu sync.Mutex
	var wg sync.WaitGroup
	kept = true
	for volume, req := range requests {
		if req.Phase = phase; phase != peerpb.SettleRequest_PHASE_UNSPECIFIED && req.Epoch == nil {
			continue
		}
		wg.Go(func() {
			addr, failure := cluster.StoreOf(s.Network, volume, 0)
			if failure == nil {
				_, failure = peerpb.NewStoreServiceClient(s.Network.Control(addr)).Settle(ctx, req)
			}
			mu.Lock()
			defer mu.Unlock()
			kept, err = kept && (failure == nil || req.Keep.Id == ""), errors.Join(err, failure)
		})
	}
	wg.Wait()
	return kept, err
}
