package regions

import (
	"bytes"
	"context"
	"errors"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/rangetable"
	"github.com/sluicedb/sluice/internal/record"
	"github.com/sluicedb/sluice/internal/wire"
)

// WriteRegion commits operations atomically, and splits a region that has grown too large.
func (s *Server) WriteRegion(ctx context.Context, req *peerpb.WriteRegionRequest) (*peerpb.WriteRegionResponse, error) {
	sl, err := s.slot(req.Region)
	if err != nil {
		return nil, err
	}
	if err := s.enter(ctx, sl, req.Region.Parent != ""); err != nil {
		return nil, err
	}
	err = sl.apply(wire.Ops(req.Ops))
	// A region that is being filled by a split is not yet in the map.
	due := err == nil && req.Region.Parent == "" && sl.split == nil && sl.region.Size() > sl.splitAt
	sl.mu.RUnlock()
	if due {
		s.startSplit(ctx, sl, req.Region.Table)
	}
	return &peerpb.WriteRegionResponse{}, err
}

// startSplit waits for the split only in embedded mode, where the process may be about to end.
func (s *Server) startSplit(ctx context.Context, sl *slot, table string) {
	split := func(ctx context.Context) {
		if err := s.splitRegion(ctx, sl); err != nil && ctx.Err() == nil {
			s.Log.Warn("a region could not be split, and will be later", "table", table, "error", err)
		}
	}
	if s.Network.Self() == "" {
		split(ctx)
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.slots != nil {
		s.splits.Go(func() { split(s.ctx) })
	}
}

// enter returns with the slot writable and its lock held for reading.
func (s *Server) enter(ctx context.Context, sl *slot, filling bool) error {
	for {
		sl.mu.RLock()
		busy := sl.split.backlog()
		// A region that a split has filled is claimed again before its first
		// real write, which makes sure that the catalog durably lists it.
		promoted := !filling && sl.info.Parent != ""
		if sl.writable() && busy == nil && !promoted {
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
		err := s.own(ctx, sl)
		if err == nil && !filling && sl.info.Parent != "" {
			if err = s.claim(ctx, sl); err == nil && sl.info.Parent != "" {
				err = errMoved
			}
		}
		sl.mu.Unlock()
		if err != nil {
			return err
		}
	}
}

func (sl *slot) apply(ops []rangetable.Op) error {
	for _, op := range ops {
		if !wire.InRegion(sl.info, op.Key) {
			return errMoved
		}
	}
	sl.split.note(ops)
	return sl.region.Apply(ops...)
}

// snapshot returns the state of a region that has the keys from from up to to.
func (s *Server) snapshot(ctx context.Context, r *peerpb.Region, from, to []byte) (rangetable.Snapshot, error) {
	sl, err := s.slot(r)
	if err != nil {
		return rangetable.Snapshot{}, err
	}
	take := func() (rangetable.Snapshot, error) {
		if end := sl.info.End; !wire.InRegion(sl.info, from) || len(end) > 0 && (len(to) == 0 || bytes.Compare(to, end) > 0) {
			return rangetable.Snapshot{}, errMoved
		}
		return sl.region.Snapshot()
	}
	sl.mu.RLock()
	if sl.writable() {
		defer sl.mu.RUnlock()
		return take()
	}
	sl.mu.RUnlock()

	sl.mu.Lock()
	defer sl.mu.Unlock()
	// A daemon takes the region if it can, which spares later reads the checks
	// of a view. On a full or read-only disk it cannot.
	if s.Network.Self() != "" && sl.region == nil {
		if err := s.own(ctx, sl); errors.Is(err, fault.Conflict) {
			return rangetable.Snapshot{}, err // the caller goes on to the store that has it
		}
	}
	if !sl.writable() {
		if err := s.view(ctx, sl); err != nil {
			return rangetable.Snapshot{}, err
		}
	}
	return take()
}

// GetRegion reads one key.
func (s *Server) GetRegion(ctx context.Context, req *peerpb.GetRegionRequest) (*peerpb.GetRegionResponse, error) {
	snap, err := s.snapshot(ctx, req.Region, req.Key, wire.After(req.Key))
	if err != nil {
		return nil, err
	}
	defer snap.Close()
	value, found, err := snap.Get(req.Key)
	return &peerpb.GetRegionResponse{Found: found, Value: value}, err
}

// ScanRegion streams pairs as they were at one moment.
func (s *Server) ScanRegion(req *peerpb.ScanRegionRequest, stream peerpb.RegionService_ScanRegionServer) error {
	snap, err := s.snapshot(stream.Context(), req.Region, req.From, req.To)
	if err != nil {
		return err
	}
	defer snap.Close()
	return scan(snap, req.From, req.To, max(req.Limit, 0), func(pairs []*pb.Pair) error {
		return stream.Send(&peerpb.ScanRegionResponse{Pairs: pairs})
	})
}

// scan gives away copies of the pairs, a message's worth at a time.
func scan(snap rangetable.Snapshot, from, to []byte, limit int64, send func([]*pb.Pair) error) error {
	var pairs []*pb.Pair
	size := 0
	if len(to) == 0 {
		to = nil
	}
	err := snap.Scan(from, to, limit, func(key, value []byte) (err error) {
		both := append(append(make([]byte, 0, len(key)+len(value)), key...), value...)
		pairs = append(pairs, &pb.Pair{Key: both[:len(key):len(key)], Value: both[len(key):]})
		if size += len(both) + 64; size >= record.BatchBytes {
			err, pairs, size = send(pairs), nil, 0
		}
		return err
	})
	if err != nil || pairs == nil {
		return err
	}
	return send(pairs)
}
