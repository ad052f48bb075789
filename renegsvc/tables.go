package renegsvc

import (
	"bytes"
	"context"
	"errors"
	"hash/crc32"
	"slices"
	"time"

	"github.com/sluicedb/sluice/internal/catalog"
	"github.com/sluicedb/sluice/internal/cluster"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/vfs"
	"github.com/sluicedb/sluice/internal/wire"
)

// regionMaps keeps the region maps of tables. A region is listed as spare before its
// files are made and until they are deleted, so no crash leaves files unaccounted for.
type regionMaps struct {
	peerpb.UnimplementedRegionMapServiceServer
	*server
}

func (s regionMaps) read(ctx context.Context, name string) (*catalog.Table, error) {
	if err := wire.CheckTable(name); err != nil {
		return nil, err
	}
	return s.Catalog.Table(ctx, name)
}

// change runs edit on a table's map, under a lock that others hold only briefly.
func (s regionMaps) change(ctx context.Context, name string, edit func(*catalog.Table) error) error {
	if err := wire.CheckTable(name); err != nil {
		return err
	}
	s.admin.Lock()
	err := s.prepare(ctx)
	s.admin.Unlock()
	if err != nil {
		return err
	}
	unlock, err := s.Catalog.LockTable(ctx, name)
	for errors.Is(err, catalog.ErrLocked) && ctx.Err() == nil {
		time.Sleep(lockPatience / 100)
		unlock, err = s.Catalog.LockTable(ctx, name)
	}
	if err != nil {
		return errors.Join(ctx.Err(), err)
	}
	defer unlock()
	t, err := s.Catalog.Table(ctx, name)
	if err != nil {
		return err
	}
	return edit(t)
}

func (s regionMaps) missing(ctx context.Context, name string) error {
	list, err := s.ListMaps(ctx, nil)
	if err != nil {
		return err
	}
	var names []string
	for _, m := range list.Maps {
		names = append(names, m.Table)
	}
	if names == nil {
		return fault.NotFound.Errorf("there is no table %s, nor any other", name)
	}
	return fault.NotFound.Errorf("there is no table %s; the tables are %s", name, abridge(names))
}

func (s regionMaps) GetMap(ctx context.Context, req *peerpb.GetMapRequest) (*peerpb.GetMapResponse, error) {
	t, err := s.read(ctx, req.Table)
	switch {
	case err != nil:
		return nil, err
	case len(t.Regions) > 0:
	case !req.Create && slices.ContainsFunc(t.Spare, func(r *peerpb.Region) bool { return r.Term > 0 }):
		// Until its regions are gone, they may still answer whoever knows of them.
		return nil, fault.Unavailable.Errorf("table %s is being dropped; if that was cut short, drop it again", req.Table)
	case !req.Create:
		return nil, s.missing(ctx, req.Table)
	default:
		if err := s.sweep(ctx, req.Table, ""); err != nil {
			return nil, err
		}
		err = s.change(ctx, req.Table, func(now *catalog.Table) error {
			if t = now; len(t.Regions) > 0 {
				return nil
			}
			first, err := s.allocate(ctx, t, &peerpb.Region{})
			if err != nil {
				return err
			}
			t.Regions, t.Spare = []*peerpb.Region{first}, t.Spare[:len(t.Spare)-1]
			return s.Catalog.PutTable(ctx, t)
		})
	}
	return &peerpb.GetMapResponse{Map: t.RegionMap}, err
}

func (s regionMaps) ListMaps(ctx context.Context, _ *peerpb.ListMapsRequest) (*peerpb.ListMapsResponse, error) {
	names, err := s.Catalog.Tables(ctx)
	resp := new(peerpb.ListMapsResponse)
	for _, name := range names {
		t, err := s.Catalog.Table(ctx, name)
		if err != nil {
			return nil, err
		} else if len(t.Regions) > 0 {
			resp.Maps = append(resp.Maps, t.RegionMap)
		}
	}
	return resp, err
}

// allocate makes a spare region, in the directory that has the fewest of the table's.
func (s regionMaps) allocate(ctx context.Context, t *catalog.Table, r *peerpb.Region) (*peerpb.Region, error) {
	stores := s.Network.Members(cluster.Store)
	if len(stores) == 0 {
		return nil, fault.Unavailable.Errorf("no store daemon is alive")
	}
	have := map[string]int{}
	for _, other := range slices.Concat(t.Regions, t.Spare) {
		have[other.Volume]++
	}
	turn := int(crc32.ChecksumIEEE([]byte(t.Table))) % len(stores)
	store := slices.MinFunc(slices.Concat(stores[turn:], stores[:turn]), func(a, b cluster.Member) int { return have[a.Volume] - have[b.Volume] })
	conn := s.Network.Control(store.Addr)
	identity, err := peerpb.NewStoreServiceClient(conn).Identify(ctx, &peerpb.IdentifyRequest{})
	if err != nil {
		return nil, err
	}
	r.Table, r.Id, r.Volume = t.Table, vfs.RandomName(), identity.Volume
	t.Spare = append(t.Spare, r)
	if err := s.Catalog.PutTable(ctx, t); err != nil {
		return nil, err
	}
	_, err = peerpb.NewRegionServiceClient(conn).CreateRegion(ctx, &peerpb.CreateRegionRequest{Region: r})
	return r, err
}

// sweep deletes the spare regions that no split will commit: those of the given
// parent or, without one, those whose parent is gone. The stores are asked without the
// table's lock, for which they may be waiting themselves.
func (s regionMaps) sweep(ctx context.Context, table, parent string) error {
	var doomed []*peerpb.Region
	errs := []error{s.change(ctx, table, func(t *catalog.Table) error {
		doomed = slices.DeleteFunc(t.Spare, func(r *peerpb.Region) bool {
			if parent != "" {
				return r.Parent != parent
			}
			return find(t.Regions, r.Parent) >= 0
		})
		return nil
	})}
	dropped := slices.DeleteFunc(doomed, func(r *peerpb.Region) bool {
		err := cluster.AskOwner(s.Network, r, func(store peerpb.RegionServiceClient) error {
			_, err := store.DropRegion(ctx, &peerpb.DropRegionRequest{Region: r})
			return err
		})
		errs = append(errs, err)
		return err != nil
	})
	if len(dropped) > 0 {
		errs = append(errs, s.change(ctx, table, func(t *catalog.Table) error {
			t.Spare = slices.DeleteFunc(t.Spare, func(r *peerpb.Region) bool { return find(dropped, r.Id) >= 0 })
			return s.Catalog.PutTable(ctx, t)
		}))
	}
	return errors.Join(errs...)
}

func find(regions []*peerpb.Region, id string) int {
	return slices.IndexFunc(regions, func(r *peerpb.Region) bool { return r.Id == id })
}

var errMoved = fault.Moved.Errorf("the table's regions have changed")

func (s regionMaps) Claim(ctx context.Context, req *peerpb.ClaimRequest) (*peerpb.ClaimResponse, error) {
	resp := new(peerpb.ClaimResponse)
	err := s.change(ctx, req.Region.GetTable(), func(t *catalog.Table) error {
		all := slices.Concat(t.Regions, t.Spare)
		i := find(all, req.Region.Id)
		if i < 0 || i >= len(t.Regions) && find(t.Regions, all[i].Parent) < 0 {
			return errMoved
		}
		all[i].Term++
		resp.Region, resp.Regions = all[i], int32(len(t.Regions))
		return s.Catalog.PutTable(ctx, t)
	})
	if err == nil {
		s.report(s.sweep(ctx, req.Region.Table, req.Region.Id))
	}
	return resp, err
}

// inTerm returns the position of a region that has not been claimed again.
func inTerm(t *catalog.Table, r *peerpb.Region) (int, error) {
	if i := find(t.Regions, r.Id); i >= 0 && t.Regions[i].Term == r.Term {
		return i, nil
	}
	return 0, errMoved
}

func (s regionMaps) BeginSplit(ctx context.Context, req *peerpb.BeginSplitRequest) (*peerpb.BeginSplitResponse, error) {
	resp := new(peerpb.BeginSplitResponse)
	s.report(s.sweep(ctx, req.Region.GetTable(), req.Region.GetId()))
	return resp, s.change(ctx, req.Region.GetTable(), func(t *catalog.Table) error {
		i, err := inTerm(t, req.Region)
		if err != nil {
			return err
		}
		r := t.Regions[i]
		if bytes.Equal(req.At, r.Start) || !wire.InRegion(r, req.At) {
			return fault.Invalid.Errorf("a region cannot be split at %.40q, which is not inside it", req.At)
		}
		resp.Upper, err = s.allocate(ctx, t, &peerpb.Region{Start: req.At, End: r.End, Parent: r.Id})
		return err
	})
}

func (s regionMaps) CommitSplit(ctx context.Context, req *peerpb.CommitSplitRequest) (*peerpb.CommitSplitResponse, error) {
	resp := new(peerpb.CommitSplitResponse)
	return resp, s.change(ctx, req.Region.GetTable(), func(t *catalog.Table) error {
		i, err := inTerm(t, req.Region)
		spare := find(t.Spare, req.Upper.GetId())
		if err != nil || spare < 0 {
			return errMoved
		}
		upper := t.Spare[spare]
		upper.Parent, t.Regions[i].End = "", upper.Start
		t.Regions, t.Spare = slices.Insert(t.Regions, i+1, upper), slices.Delete(t.Spare, spare, spare+1)
		resp.Region, resp.Regions = t.Regions[i], int32(len(t.Regions))
		return s.Catalog.PutTable(ctx, t)
	})
}

func (s regionMaps) DropMap(ctx context.Context, req *peerpb.DropMapRequest) (*peerpb.DropMapResponse, error) {
	// Looking first keeps a mistyped command from creating a data directory.
	if t, err := s.read(ctx, req.Table); err != nil {
		return nil, err
	} else if len(t.Regions)+len(t.Spare) == 0 {
		return nil, s.missing(ctx, req.Table)
	}
	if err := s.change(ctx, req.Table, func(t *catalog.Table) error {
		t.Regions, t.Spare = nil, append(t.Spare, t.Regions...)
		return s.Catalog.PutTable(ctx, t)
	}); err != nil {
		return nil, err
	}
	return &peerpb.DropMapResponse{}, s.sweep(ctx, req.Table, "")
}
