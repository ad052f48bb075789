package renegsvc

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/sluicedb/sluice/internal/catalog"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/wire"
	"github.com/sluicedb/sluice/renegsvc/internal/place"
)

// copiesAtOnce is how many shards of an epoch are copied side by side.
const copiesAtOnce = 16

// census is what a pass over the catalog leaves to be done.
type census struct {
	lacking int  // epochs with too few readable copies
	busy    bool // one that should move was locked
}

// mendEpochs brings the copies of every epoch to where they should be.
func (s *server) mendEpochs(ctx context.Context, view place.View) (census, error) {
	var c census
	datasets, err := s.Catalog.Datasets(ctx)
	errs := []error{err}
	for _, dataset := range datasets {
		_, err := s.each(ctx, dataset, nil, func(e *peerpb.Epoch) error {
			asked := cmp.Or(int(e.Replicas), s.Replicas)
			if slices.ContainsFunc(e.Shards, func(sh *peerpb.Shard) bool {
				return !slices.Equal(view.Mend(wire.Holders(sh), asked), wire.Holders(sh))
			}) {
				number := e.Info.Epoch
				var err error
				if e, err = s.move(ctx, e); errors.Is(err, catalog.ErrLocked) {
					c.busy = true
				} else if err != nil {
					errs = append(errs, fmt.Errorf("copying epoch %d of %s: %w", number, dataset, err))
				}
			}
			if slices.ContainsFunc(e.GetShards(), func(sh *peerpb.Shard) bool { return view.Lacking(wire.Holders(sh), asked) }) {
				c.lacking++
			}
			return ctx.Err()
		})
		errs = append(errs, err)
	}
	return c, errors.Join(errs...)
}

// move makes new copies of an epoch's shards and commits the places of those that
// it could. It returns the epoch as it then is, or nil if it has gone.
func (s *server) move(ctx context.Context, e *peerpb.Epoch) (*peerpb.Epoch, error) {
	view, err := s.stores(ctx) // afresh, since a pass can take hours
	if err != nil {
		return e, err
	}
	name := epochName{e.Info.Dataset, e.Info.Epoch}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	s.setMoving(name, cancel)
	defer s.setMoving(name, nil)
	s.admin.Lock()
	entry, unlock, err := s.lock(ctx, name.dataset, name.number)
	s.admin.Unlock()
	if err != nil {
		return e, err
	}
	defer unlock()
	if e = entry.Epoch; e == nil {
		return nil, nil
	}
	failures := make([]error, len(e.Shards))
	err = s.revise(ctx, entry, unlock, func(next *peerpb.Epoch) ([]string, error) {
		var g errgroup.Group
		g.SetLimit(copiesAtOnce)
		staged := make([][]string, len(e.Shards))
		for i := range e.Shards {
			g.Go(func() error {
				var holders []string
				holders, staged[i], failures[i] = s.moveShard(ctx, view, entry, i)
				setHolders(next, i, holders)
				return nil
			})
		}
		if _ = g.Wait(); movedVolumes(e, next) == nil {
			return nil, errUnmoved
		}
		return slices.Concat(staged...), nil
	})
	if err == nil {
		e = entry.Epoch
		s.Log.Info("copies moved", "dataset", name.dataset, "epoch", name.number, "volumes", wire.Volumes(e))
	} else if errors.Is(err, errUnmoved) {
		err = nil
	}
	return e, errors.Join(append(failures, err)...)
}

var errUnmoved = errors.New("no copy has moved")

// setMoving says how a writer can interrupt the move of an epoch; nil once that has ended.
func (s *server) setMoving(name epochName, cancel context.CancelFunc) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.moving[name] = cancel; cancel == nil {
		delete(s.moving, name)
	}
}

func (s *server) mover(name epochName) context.CancelFunc {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.moving[name]
}

// moveShard returns a shard's next holders, which after an error are its present
// ones, and those that it has made whole. One that cannot take a copy is passed over.
func (s *server) moveShard(ctx context.Context, view place.View, entry *catalog.Entry, number int) (holders, staged []string, err error) {
	have, asked := wire.Holders(entry.Epoch.Shards[number]), cmp.Or(int(entry.Epoch.Replicas), s.Replicas)
	for copies := len(view.Mend(have, asked)); ; {
		want := view.Mend(have, asked)
		if len(want) < copies || slices.Equal(want, have) {
			return have, nil, err
		}
		// Before a sound copy is given up, those that stay must be known to be sound.
		leaving := slices.ContainsFunc(have, func(id string) bool { return view.Of(id).Up && !slices.Contains(want, id) })
		staged = slices.DeleteFunc(slices.Clone(want), func(id string) bool { return slices.Contains(have, id) && (!leaving || !view.Of(id).Up) })
		failed := slices.IndexFunc(staged, func(id string) bool {
			failure := s.copyShard(ctx, view, entry, number, id)
			err = cmp.Or(failure, err)
			return failure != nil
		})
		switch {
		case failed < 0:
			return want, staged, nil
		case slices.Contains(have, staged[failed]), errors.Is(err, fault.Corrupt), ctx.Err() != nil:
			return have, nil, err
		}
		view = view.Without(staged[failed])
	}
}

// copyShard makes a volume's copy of all lanes of a shard whole.
func (s *server) copyShard(ctx context.Context, view place.View, entry *catalog.Entry, number int, volume string) error {
	e, req := entry.Epoch, &peerpb.CopyRequest{Volume: volume}
	req.Sources = addrsOf(describe(view, slices.DeleteFunc(wire.Holders(e.Shards[number]), func(id string) bool { return id == volume })))
	for _, g := range entry.Garbage {
		req.Replaces = append(req.Replaces, g.Commit)
	}
	store := peerpb.NewReplicaServiceClient(s.Network.Control(view.Of(volume).Addr))
	var errs []error
	for _, shard := range slices.Concat(e.Shards, e.IndexShards) {
		if int(shard.Number) == number {
			req.Ref = &peerpb.ShardRef{Commit: &peerpb.Commit{Dataset: e.Info.Dataset, Epoch: e.Info.Epoch, Id: e.Info.Commit}, Shard: shard}
			_, err := store.Copy(ctx, req)
			errs = append(errs, err)
		}
	}
	return errors.Join(errs...)
}
