package renegsvc

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/sluicedb/sluice/internal/catalog"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/wire"
	"github.com/sluicedb/sluice/renegsvc/internal/place"
	"github.com/sluicedb/sluice/renegsvc/internal/succession"
)

// regionMaps keeps the region maps of tables. A region is listed as spare before its
// files are made and until they are deleted, so no crash leaves files unaccounted for.
type regionMaps struct {
	peerpb.UnimplementedRegionMapServiceServer
	*server
}

func (s regionMaps) read(ctx context.Context, name string) (*catalog.Table, error) {
	if err := wire.CheckAnyTable(name); err != nil {
		return nil, err
	}
	return s.Catalog.Table(ctx, name)
}

// change runs edit on a table's map, under a lock that others hold only briefly.
func (s regionMaps) change(ctx context.Context, name string, edit func(*catalog.Table) error) error {
	if err := wire.CheckAnyTable(name); err != nil {
		return err
	}
	if err := s.prepareTables(ctx); err != nil {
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
	defer s.mender.touch(name)
	t, err := s.Catalog.Table(ctx, name)
	if err != nil {
		return err
	}
	return edit(t)
}

// prepareTables leaves tidying to maintenance, if there is any, so that no failover waits for it.
func (s regionMaps) prepareTables(ctx context.Context) (err error) {
	if !s.Maintain {
		s.admin.Lock()
		defer s.admin.Unlock()
		return s.prepare(ctx)
	}
	if !s.mender.prepared.Load() {
		_, err = s.Catalog.ID(ctx)
		s.mender.prepared.Store(err == nil)
	}
	return err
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
	case len(t.Regions) > 0 || req.Peek:
	case !req.Create && slices.ContainsFunc(t.Spare, mayAnswer):
		// Until its regions are gone, they may still answer whoever knows of them.
		return nil, fault.Unavailable.Errorf("table %s is being dropped; if that was cut short, drop it again", req.Table)
	case !req.Create:
		return nil, s.missing(ctx, req.Table)
	default:
		if err := s.sweep(ctx, req.Table); err != nil {
			return nil, err
		}
		err = s.change(ctx, req.Table, func(now *catalog.Table) error {
			if t = now; len(t.Regions) > 0 {
				return nil
			}
			if slices.ContainsFunc(t.Spare, mayAnswer) {
				return fault.Unavailable.Errorf("table %s is being dropped", req.Table)
			}
			t.TermCopies = req.TermCopies
			first := &peerpb.Region{LastFlush: s.LastFlush && !wire.IsSystem(t.Table), Born: time.Now().UnixNano(), TermCopies: t.TermCopies}
			if err := s.allocate(ctx, t, first, ""); err != nil {
				return err
			}
			t.Regions, t.Spare = []*peerpb.Region{first}, t.Spare[:len(t.Spare)-1]
			return s.Catalog.PutTable(ctx, t)
		})
	}
	return &peerpb.GetMapResponse{Map: t.RegionMap}, err
}

func (s regionMaps) ListMaps(ctx context.Context, _ *peerpb.ListMapsRequest) (*peerpb.ListMapsResponse, error) {
	view, err := s.stores(ctx)
	if err != nil {
		return nil, err
	}
	names, err := s.Catalog.Tables(ctx)
	resp := &peerpb.ListMapsResponse{Copies: int32(cmp.Or(s.Replicas, max(1, min(place.DefaultCopies, view.Count(place.Live, place.Absent)))))}
	for _, name := range slices.DeleteFunc(names, wire.IsSystem) {
		t, err := s.Catalog.Table(ctx, name)
		if err != nil {
			return nil, err
		} else if len(t.Regions) > 0 {
			resp.Maps = append(resp.Maps, t.RegionMap)
		}
	}
	return resp, err
}

func find(regions []*peerpb.Region, id string) int {
	return slices.IndexFunc(regions, func(r *peerpb.Region) bool { return r.Id == id })
}

var errMoved = fault.Moved.Errorf("the table's regions have changed")

// changeRegion runs edit on a region that is in the map, or that a split is filling.
func (s regionMaps) changeRegion(ctx context.Context, named *peerpb.Region, edit func(*catalog.Table, *peerpb.Region) error) error {
	return s.change(ctx, named.GetTable(), func(t *catalog.Table) error {
		if i := find(t.Regions, named.Id); i >= 0 {
			return edit(t, t.Regions[i])
		}
		if i := find(t.Spare, named.Id); i >= 0 && t.Spare[i].Parent != "" {
			return edit(t, t.Spare[i])
		}
		return errMoved
	})
}

// inTerm is changeRegion for a region that has not been claimed again.
func (s regionMaps) inTerm(ctx context.Context, named *peerpb.Region, edit func(*catalog.Table, *peerpb.Region) error) error {
	return s.changeRegion(ctx, named, func(t *catalog.Table, r *peerpb.Region) error {
		if r.Term != named.Term {
			return errMoved
		}
		return edit(t, r)
	})
}

// disown gives up the splits of a region, and reports whether there were any.
// Nobody else knows of their new regions, so those need no fencing.
func disown(t *catalog.Table, parent *peerpb.Region) (found bool) {
	for _, r := range t.Spare {
		if r.Parent == parent.Id {
			r.Parent, r.Term, found = "", 0, true
		}
	}
	return found
}

func (s regionMaps) Claim(ctx context.Context, req *peerpb.ClaimRequest) (*peerpb.ClaimResponse, error) {
	resp, untidy := new(peerpb.ClaimResponse), false
	err := s.changeRegion(ctx, req.Region, func(t *catalog.Table, r *peerpb.Region) error {
		resp.Region, resp.Regions = r, int32(len(t.Regions))
		disown(t, r)
		untidy = slices.ContainsFunc(t.Spare, isDoomed)
		// In embedded mode the lock on a lone copy is fence enough.
		if s.Network.Self() == "" && !untidy && r.Term > 0 && r.Volume == req.Region.Volume && len(wire.RegionHolders(r))+len(r.Retired) == 1 {
			return nil
		}
		if !succession.Claim(r, req.Region.Volume) {
			return errMoved
		}
		return s.Catalog.PutTable(ctx, t)
	})
	if err == nil && untidy && !s.Maintain {
		s.report(s.sweep(ctx, req.Region.Table))
	}
	return resp, err
}

func (s regionMaps) Amend(ctx context.Context, req *peerpb.AmendRequest) (*peerpb.AmendResponse, error) {
	resp := new(peerpb.AmendResponse)
	return resp, s.inTerm(ctx, req.Region, func(t *catalog.Table, r *peerpb.Region) error {
		if resp.Region, resp.Regions = r, int32(len(t.Regions)); !succession.Amend(r, req) {
			return nil
		}
		s.Log.Info("a region's backups change", "table", r.Table, "region", r.Id, "in_sync", r.Backups, "joining", r.Joining)
		return s.Catalog.PutTable(ctx, t)
	})
}

func (s regionMaps) Resign(ctx context.Context, req *peerpb.ResignRequest) (*peerpb.ResignResponse, error) {
	view, err := s.stores(ctx)
	if err != nil {
		return nil, err
	}
	resp := new(peerpb.ResignResponse)
	return resp, s.changeRegion(ctx, req.Region, func(t *catalog.Table, r *peerpb.Region) error {
		if resp.Resigned = r.Volume != req.Region.Volume; resp.Resigned || r.Parent != "" || !succession.Promote(r, view, req.Successor) {
			return nil
		}
		resp.Resigned = true
		return s.Catalog.PutTable(ctx, t)
	})
}

func (s regionMaps) BeginSplit(ctx context.Context, req *peerpb.BeginSplitRequest) (*peerpb.BeginSplitResponse, error) {
	resp, untidy := new(peerpb.BeginSplitResponse), false
	err := s.inTerm(ctx, req.Region, func(t *catalog.Table, r *peerpb.Region) error {
		if r.Parent != "" || bytes.Equal(req.At, r.Start) || !wire.InRegion(r, req.At) {
			return fault.Invalid.Errorf("a region cannot be split at %.40q, which is not inside it", req.At)
		}
		untidy = disown(t, r)
		resp.Upper = &peerpb.Region{Start: req.At, End: r.End, Next: r.Next, Parent: r.Id, LastFlush: r.LastFlush, Born: r.Born, TermCopies: r.TermCopies}
		return s.allocate(ctx, t, resp.Upper, req.Volume)
	})
	if untidy && !s.Maintain {
		s.report(s.sweep(ctx, req.Region.Table))
	}
	return resp, err
}

func (s regionMaps) CommitSplit(ctx context.Context, req *peerpb.CommitSplitRequest) (*peerpb.CommitSplitResponse, error) {
	resp := new(peerpb.CommitSplitResponse)
	return resp, s.inTerm(ctx, req.Region, func(t *catalog.Table, r *peerpb.Region) error {
		if resp.Region, resp.Regions = r, int32(len(t.Regions)); r.Next == req.Upper.GetId() {
			return nil // the reply was lost
		}
		spare := find(t.Spare, req.Upper.GetId())
		if spare < 0 || t.Spare[spare].Parent != r.Id {
			return errMoved
		}
		upper := t.Spare[spare]
		upper.Parent, r.End, r.Next = "", upper.Start, upper.Id
		upper.Revision, r.Revision, resp.Regions = upper.Revision+1, r.Revision+1, resp.Regions+1
		t.Regions, t.Spare = slices.Insert(t.Regions, find(t.Regions, r.Id)+1, upper), slices.Delete(t.Spare, spare, spare+1)
		return s.Catalog.PutTable(ctx, t)
	})
}

func (s regionMaps) DropMap(ctx context.Context, req *peerpb.DropMapRequest) (*peerpb.DropMapResponse, error) {
	// Looking first keeps a mistyped command from creating a data directory.
	if t, err := s.read(ctx, req.Table); err != nil {
		return nil, err
	} else if len(t.Regions) == 0 && (len(t.Spare) == 0 || s.Maintain && !slices.ContainsFunc(t.Spare, mayAnswer)) {
		return nil, s.missing(ctx, req.Table)
	}
	if err := s.change(ctx, req.Table, func(t *catalog.Table) error {
		for _, r := range t.Regions {
			disown(t, r)
		}
		t.Regions, t.Spare = nil, append(t.Spare, t.Regions...)
		return s.Catalog.PutTable(ctx, t)
	}); err != nil {
		return nil, err
	}
	return &peerpb.DropMapResponse{}, s.sweep(ctx, req.Table)
}
