package renegsvc

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/sluicedb/sluice/internal/catalog"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/wire"
	"github.com/sluicedb/sluice/renegsvc/internal/place"
)

// copiesAtOnce is how many shards of an epoch are copied side by side.
const copiesAtOnce = 16

// census is what a pass over the catalog leaves to be done.
type census struct {
	lacking int            // epochs with too few readable copies
	held    map[string]int // epochs by volume
	busy    bool           // one that should move was locked
}

// mendEpochs brings the copies of every epoch to where they should be.
func (s *server) mendEpochs(ctx context.Context, view place.View) (census, error) {
	c := census{held: map[string]int{}}
	datasets, err := s.Catalog.Datasets(ctx)
	errs := []error{err}
	for _, dataset := range datasets {
		_, err := s.each(ctx, dataset, nil, func(e *peerpb.Epoch) error {
			asked := cmp.Or(int(e.Replicas), s.Replicas)
			if slices.ContainsFunc(e.Shards, func(sh *peerpb.Shard) bool {
				return !slices.Equal(view.Mend(wire.Holders(sh), asked), wire.Holders(sh))
			}) {
				if moved, err := s.move(ctx, e.Info.Dataset, e.Info.Epoch); errors.Is(err, catalog.ErrLocked) {
					c.busy = true
				} else if err != nil {
					errs = append(errs, fmt.Errorf("copying epoch %d of %s: %w", e.Info.Epoch, dataset, err))
				} else {
					e = moved
				}
			}
			for _, volume := range wire.Volumes(e) {
				c.held[volume]++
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

// move makes new copies of an epoch's shards and commits their places. It returns
// the epoch as it then is, or nil if it has gone.
func (s *server) move(ctx context.Context, dataset string, number int64) (*peerpb.Epoch, error) {
	view, err := s.stores(ctx) // afresh, since a pass can take hours
	if err != nil {
		return nil, err
	}
	s.admin.Lock()
	entry, unlock, err := s.lock(ctx, dataset, number)
	s.admin.Unlock()
	if err != nil {
		return nil, err
	}
	defer unlock()
	old := entry.Epoch
	if old == nil {
		return nil, nil
	}
	err = s.revise(ctx, entry, unlock, func(next *peerpb.Epoch) (staged []string, _ error) {
		var g errgroup.Group
		g.SetLimit(copiesAtOnce)
		for i, shard := range old.Shards {
			have := wire.Holders(shard)
			want := view.Mend(have, cmp.Or(int(old.Replicas), s.Replicas))
			setHolders(next, i, want)
			for _, volume := range want {
				// Before a sound copy is given up, those that stay must be known to be sound.
				leaving := slices.ContainsFunc(have, func(id string) bool { return view.Of(id).Up && !slices.Contains(want, id) })
				if !slices.Contains(have, volume) || leaving && view.Of(volume).Up {
					staged = append(staged, volume)
					g.Go(func() error { return s.copyShard(ctx, view, entry, i, volume) })
				}
			}
		}
		return staged, g.Wait()
	})
	if err == nil {
		s.Log.Info("copies moved", "dataset", dataset, "epoch", number, "volumes", wire.Volumes(entry.Epoch))
	}
	return entry.Epoch, err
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

func (s *server) Repair(ctx context.Context, req *peerpb.RepairRequest) (*peerpb.RepairResponse, error) {
	ctx, done, err := s.task(ctx)
	if err != nil {
		return nil, err
	}
	defer done()
	view, err := s.stores(ctx)
	if err = cmp.Or(checkName(req.Dataset, req.Epoch), err); err != nil {
		return nil, err
	}
	entry, unlock, err := s.claim(ctx, req.Dataset, req.Epoch)
	if err != nil {
		return nil, err
	}
	defer unlock()
	resp := new(peerpb.RepairResponse)
	note := func(err error) {
		if err != nil {
			resp.Problems = append(resp.Problems, err.Error())
		}
	}
	for i, shard := range entry.Epoch.GetShards() {
		for _, volume := range wire.Holders(shard) {
			if view.Of(volume).Up {
				note(s.copyShard(ctx, view, entry, i, volume))
			}
		}
	}
	if entry.Epoch != nil {
		// This has the record itself written anew wherever it differs.
		entry.Garbage = append(entry.Garbage, &peerpb.Garbage{Commit: entry.Epoch.Info.Commit})
		_, err = s.settle(ctx, &peerpb.Commit{Dataset: req.Dataset, Epoch: req.Epoch}, entry, nil)
		note(err)
	}
	return resp, ctx.Err()
}
