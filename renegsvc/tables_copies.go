package renegsvc

import (
	"cmp"
	"context"
	"errors"
	"hash/crc32"
	"slices"
	"sync"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/sluicedb/sluice/internal/catalog"
	"github.com/sluicedb/sluice/internal/cluster"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/vfs"
	"github.com/sluicedb/sluice/internal/wire"
	"github.com/sluicedb/sluice/renegsvc/internal/place"
)

// createTime limits the making of an empty copy, for which the table's lock is held.
const createTime = 4 * time.Second

// allocate adds r to the spare regions and makes its copies. The primary goes on
// the preferred volume, or else on the one that has the fewest of the table's.
func (s regionMaps) allocate(ctx context.Context, t *catalog.Table, r *peerpb.Region, preferred string) error {
	volumes, err := s.choose(ctx, t, preferred)
	if err != nil {
		return err
	}
	r.Table, r.Id, r.Volume, r.Backups = t.Table, vfs.RandomName(), volumes[0], volumes[1:]
	t.Spare = append(t.Spare, r)
	if err := s.Catalog.PutTable(ctx, t); err != nil {
		return err
	}
	limited := ctx
	if s.Network.Self() != "" {
		var cancel context.CancelFunc
		limited, cancel = context.WithTimeout(ctx, createTime)
		defer cancel()
	}
	planned := proto.CloneOf(r)
	errs := s.askCopies(limited, planned, volumes, func(ctx context.Context, store peerpb.RegionServiceClient, volume string) error {
		_, err := store.CreateRegion(ctx, &peerpb.CreateRegionRequest{Region: planned, Volume: volume})
		return err
	})
	var made []string
	for i, volume := range volumes {
		if errs[i] == nil {
			made = append(made, volume)
		} else {
			r.Joining = append(r.Joining, volume)
		}
	}
	switch {
	case len(made) == len(volumes):
		return nil
	case made != nil:
		r.Volume, r.Backups, r.Revision = made[0], made[1:], 1
		return s.Catalog.PutTable(ctx, t)
	case limited.Err() != nil && ctx.Err() == nil:
		return fault.Unavailable.Errorf("no store made a region for table %s in %v", t.Table, createTime)
	}
	return errs[0]
}

func (s regionMaps) choose(ctx context.Context, t *catalog.Table, preferred string) ([]string, error) {
	view, err := s.stores(ctx)
	if err != nil {
		return nil, err
	}
	if s.Network.Self() == "" {
		identity, err := peerpb.NewStoreServiceClient(s.Network.Control("")).Identify(ctx, &peerpb.IdentifyRequest{})
		return []string{identity.GetVolume()}, err
	}
	live := view.Takers(1)
	if len(live) == 0 {
		return nil, fault.Unavailable.Errorf("no store daemon is alive and taking new data")
	}
	have := map[string]int{}
	for _, other := range slices.Concat(t.Regions, t.Spare) {
		have[other.Volume]++
	}
	have[preferred] = -1
	turn := int(crc32.ChecksumIEEE([]byte(t.Table))) % len(live)
	primary := slices.MinFunc(slices.Concat(live[turn:], live[:turn]), func(a, b place.Volume) int { return have[a.ID] - have[b.ID] })
	return view.Extend([]string{primary.ID}, cmp.Or(s.Replicas, place.DefaultCopies), 0), nil
}

// askCopies makes a call to each of some volumes at once.
func (s *server) askCopies(ctx context.Context, r *peerpb.Region, volumes []string, ask func(context.Context, peerpb.RegionServiceClient, string) error) []error {
	errs := make([]error, len(volumes))
	var wg sync.WaitGroup
	for i, volume := range volumes {
		wg.Go(func() {
			errs[i] = cluster.AskCopy(ctx, s.Network, r, volume, func(ctx context.Context, store peerpb.RegionServiceClient) error { return ask(ctx, store, volume) })
		})
	}
	wg.Wait()
	return errs
}

// dropCopies returns the volumes that no longer have a region, and why the others do.
func (s *server) dropCopies(ctx context.Context, r *peerpb.Region, volumes []string) (dropped []string, err error) {
	errs := s.askCopies(ctx, r, volumes, func(ctx context.Context, store peerpb.RegionServiceClient, volume string) error {
		_, err := store.DropRegion(ctx, &peerpb.DropRegionRequest{Region: r, Volume: volume})
		return err
	})
	for i, volume := range volumes {
		if errs[i] == nil {
			dropped = append(dropped, volume)
		}
	}
	return dropped, errors.Join(errs...)
}

// isDoomed reports whether a spare region will never be in the map, as seen under the table's lock.
func isDoomed(r *peerpb.Region) bool { return r.Parent == "" }

// mayAnswer reports whether a spare region could still serve those who knew it in the map.
func mayAnswer(r *peerpb.Region) bool { return r.Term > 0 }

// copiesOf returns every volume that may have files of a region.
func copiesOf(r *peerpb.Region) []string {
	return slices.DeleteFunc(append(wire.RegionHolders(r), r.Retired...), func(id string) bool { return id == "" })
}

func without(volumes, others []string) []string {
	return slices.DeleteFunc(slices.Clone(volumes), func(id string) bool { return slices.Contains(others, id) })
}

// sweep deletes the doomed regions. The stores are asked without the table's lock,
// for which they may be waiting themselves.
//
// Once any copy that was in sync is gone, the primary can confirm nothing more. The
// other copies are then only leftovers, which are deleted when their stores return.
func (s regionMaps) sweep(ctx context.Context, table string) error {
	view, err := s.stores(ctx)
	if err != nil {
		return err
	}
	var doomed []*peerpb.Region
	errs := []error{s.change(ctx, table, func(t *catalog.Table) error {
		doomed = slices.DeleteFunc(t.Spare, func(r *peerpb.Region) bool { return !isDoomed(r) })
		return nil
	})}
	dropped := map[string][]string{}
	for _, r := range doomed {
		gone, err := s.dropCopies(ctx, r, copiesOf(r))
		waitedFor := slices.ContainsFunc(wire.InSync(r), func(id string) bool { return view.Of(id).Up || view.Of(id).State == place.Absent })
		if fenced := len(without(wire.InSync(r), gone)) <= len(r.Backups); fenced || !mayAnswer(r) || !waitedFor {
			dropped[r.Id] = gone
		} else {
			errs = append(errs, err)
		}
	}
	if len(dropped) > 0 {
		errs = append(errs, s.change(ctx, table, func(t *catalog.Table) error {
			t.Spare = slices.DeleteFunc(t.Spare, func(r *peerpb.Region) bool {
				gone, settled := dropped[r.Id]
				if settled {
					r.Retired = without(copiesOf(r), gone)
					r.Term, r.Volume, r.Backups, r.Joining = 0, "", nil, nil
				}
				return settled && len(r.Retired) == 0
			})
			return s.Catalog.PutTable(ctx, t)
		}))
	}
	return errors.Join(errs...)
}
