package renegsvc

import (
	"context"
	"errors"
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
	if err := s.ready(ctx); err != nil {
		return nil, nil, err
	}
	for deadline := time.Now().Add(lockPatience); ; time.Sleep(lockPatience / 50) {
		s.admin.Lock()
		entry, unlock, err := s.lock(ctx, dataset, epoch)
		s.admin.Unlock()
		if !errors.Is(err, catalog.ErrLocked) {
			return entry, unlock, err
		}
		// Copying gives way, and is taken up again afterwards.
		if interrupt := s.mover(epochName{dataset, epoch}); interrupt != nil && ctx.Err() == nil {
			interrupt()
			deadline = time.Now().Add(lockPatience)
		} else if time.Now().After(deadline) {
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

// ready is prepare for a caller that holds no lock.
func (s *server) ready(ctx context.Context) error {
	s.admin.Lock()
	defer s.admin.Unlock()
	return s.prepare(ctx)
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
	if !s.tidied && !s.Maintain {
		// Leftovers that cannot be removed are no reason to refuse new data.
		err := s.tidyAll(ctx, func() {})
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

// tidyAll calls between before each epoch.
func (s *server) tidyAll(ctx context.Context, between func()) error {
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
			staged := add(c)
			staged[resp.Volume] = append(staged[resp.Volume], c.Id)
		}
	}
	for name, staged := range work {
		between()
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
	for volume, ids := range staged {
		if staged[volume] = slices.DeleteFunc(ids, func(id string) bool { return !s.owns(entry, id) }); len(staged[volume]) == 0 {
			delete(staged, volume)
		}
	}
	if len(staged) == 0 && len(entry.Garbage) > 0 && !slices.ContainsFunc(entry.Garbage, s.reachable) {
		return nil // until one of those stores is back
	} else if len(staged)+len(entry.Garbage) == 0 {
		return s.Catalog.Tidied(ctx, entry)
	}
	_, err = s.settle(ctx, name, entry, staged)
	return err
}

// owns reports whether a commit is this catalog's to publish or delete. One that
// was recovered began under another.
func (s *server) owns(entry *catalog.Entry, commit string) bool {
	return strings.HasPrefix(commit, s.catalogID) || commit == entry.Epoch.GetInfo().GetCommit()
}

func (s *server) reachable(g *peerpb.Garbage) bool {
	return slices.ContainsFunc(g.Volumes, func(volume string) bool {
		_, err := cluster.StoreOf(s.Network, volume, 0)
		return err == nil
	})
}

// tidyAgain gives up a lock and tidies under a new one, as after a crash.
func (s *server) tidyAgain(ctx context.Context, name *peerpb.Commit, staged map[string][]string, unlock func()) error {
	s.admin.Lock()
	defer s.admin.Unlock()
	unlock()
	s.tidied = false // a store that failed early has not told its volume
	return s.tidy(ctx, name, staged)
}
