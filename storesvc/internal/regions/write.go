package regions

import (
	"context"
	"errors"
	"slices"

	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/rangetable"
	"github.com/sluicedb/sluice/internal/wire"
)

// WriteRegion commits operations atomically, and splits a region that has grown too large.
func (s *Server) WriteRegion(ctx context.Context, req *peerpb.WriteRegionRequest) (*peerpb.WriteRegionResponse, error) {
	sl, err := s.slot(req.Region, "")
	if err != nil {
		return nil, err
	}
	// A region that is being filled by a split is not yet in the map.
	filling := req.Region.Parent != ""
	if err := s.enter(ctx, sl, filling); err != nil {
		return nil, err
	}
	resp, err := s.write(sl, req, filling)
	due := err == nil && !filling && sl.split == nil && sl.region.Size() > sl.splitAt && !wire.IsSystem(sl.info.Table)
	sl.loan.renew()
	sl.mu.RUnlock()
	if due {
		s.startSplit(ctx, sl, req.Region.Table)
	}
	return resp, err
}

// enter returns with the slot writable and its lock held for reading.
func (s *Server) enter(ctx context.Context, sl *slot, filling bool) error {
	for {
		sl.mu.RLock()
		busy := sl.split.backlog()
		if sl.writable() && busy == nil && (filling || sl.info.Parent == "") {
			return nil
		}
		sl.mu.RUnlock()
		if busy != nil {
			select {
			case <-busy:
			case <-ctx.Done():
				return ctx.Err()
			}
		}
		sl.mu.Lock()
		err := ctx.Err()
		if err == nil {
			err = s.own(ctx, sl)
		}
		if err == nil && !filling && sl.info.Parent != "" {
			err = s.refresh(ctx, sl)
		}
		sl.mu.Unlock()
		if err != nil {
			return err
		}
	}
}

func (s *Server) write(sl *slot, req *peerpb.WriteRegionRequest, filling bool) (*peerpb.WriteRegionResponse, error) {
	resp, ops := new(peerpb.WriteRegionResponse), wire.Ops(req.Ops)
	id := rangetable.WriteID{Stamp: req.Id.GetStamp(), Nonce: req.Id.GetNonce()}
	inside := !slices.ContainsFunc(ops, func(op rangetable.Op) bool { return !wire.InRegion(sl.info, op.Key) })
	var err error
	switch {
	case filling && sl.info.Parent == "", !inside && req.Id == nil:
		return nil, errMoved
	case len(ops) == 0:
		var snap rangetable.Snapshot
		if snap, err = sl.region.Snapshot(); err == nil {
			resp.Seq = snap.Seq()
			snap.Close()
		}
	case inside:
		sl.split.note(ops)
		var repeat bool
		if repeat, err = sl.region.ApplyOnce(id, ops...); err != nil || repeat {
			ops = nil // later writes may have undone a repeat
		}
		s.tell(sl, ops)
	default:
		// An earlier try may have come before the split.
		var applied bool
		applied, err = sl.region.Applied(id)
		resp.Outside = !applied
	}
	// What a split copies was flushed long ago, whatever the mode.
	if err == nil && (filling || len(req.Ops) == 0) {
		err = sl.mirror.Load().Flush()
	}
	if old, ok := errors.AsType[rangetable.Forgotten](err); ok {
		return &peerpb.WriteRegionResponse{Latest: old.Latest}, nil
	}
	// Moved would say that nothing was applied, and another primary may have more luck with its disk.
	if errors.Is(err, fault.Moved) || s.mayResign(sl, err) {
		return nil, fault.Unavailable.Errorf("the primary of region %s of table %s has failed: %s", sl.info.Id, sl.info.Table, err.Error())
	}
	return resp, err
}
