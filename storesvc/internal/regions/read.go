package regions

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"time"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/rangetable"
	"github.com/sluicedb/sluice/internal/record"
	"github.com/sluicedb/sluice/internal/wire"
	"github.com/sluicedb/sluice/storesvc/internal/regions/ship"
)

// Snapshot returns the state of a region that has the keys from from up to to.
// It has every write that was acknowledged before the call, and none that a
// failover could undo.
func (s *Server) Snapshot(ctx context.Context, r *peerpb.Region, from, to []byte) (rangetable.Snapshot, error) {
	sl, err := s.slot(r, "")
	if err != nil {
		return rangetable.Snapshot{}, err
	}
	snap, m, err := s.take(ctx, sl, from, to)
	if err != nil || m == nil || s.embedded() && len(m.Region().Backups) == 0 {
		return snap, err
	}
	if err := m.Flush(); err != nil {
		snap.Close()
		return rangetable.Snapshot{}, fault.Unavailable.Errorf("the primary of region %s of table %s has failed: %s", r.Id, r.Table, err.Error())
	}
	return snap, nil
}

// take also returns the mirror that must vouch for the snapshot, if there is one.
func (s *Server) take(ctx context.Context, sl *slot, from, to []byte) (snap rangetable.Snapshot, m *ship.Mirror, err error) {
	if sl.mu.RLock(); sl.writable() {
		defer sl.mu.RUnlock()
	} else {
		sl.mu.RUnlock()
		sl.mu.Lock()
		defer sl.mu.Unlock()
		if err := s.openToRead(ctx, sl); err != nil {
			return snap, nil, err
		}
	}
	if end := sl.info.End; !wire.InRegion(sl.info, from) || len(end) > 0 && (len(to) == 0 || bytes.Compare(to, end) > 0) {
		return snap, nil, errMoved
	}
	snap, err = sl.region.Snapshot()
	return snap, sl.mirror.Load(), err
}

// openToRead has a daemon take the region if it can, which spares later reads the
// checks of a view. On a full or read-only disk it cannot.
func (s *Server) openToRead(ctx context.Context, sl *slot) error {
	if err := ctx.Err(); err != nil || sl.writable() {
		return err
	}
	if viewing := sl.region != nil && sl.mirror.Load() == nil; !s.embedded() && !viewing {
		if err := s.own(ctx, sl); !ship.IsDiskFault(err) {
			return err
		}
	}
	return s.view(ctx, sl)
}

// view opens a slot's region as it is now, without a lock or a write. The caller
// holds the slot's lock for writing.
func (s *Server) view(ctx context.Context, sl *slot) (err error) {
	if sl.closed {
		return errClosing
	}
	if sl.region == nil || sl.unlock != nil || sl.region.Stale() {
		s.shut(sl)
		if d, err := sl.copy.Descriptor(); errors.Is(err, fault.Conflict) {
			return err
		} else if len(d.GetSwitching()) > 0 {
			return fault.Unavailable.Errorf("%s was being brought up to date, and cannot be read until it can be written", sl.copy.Dir)
		}
		sl.region, err = rangetable.Read(s.Dir.FS, sl.copy.Dir)
	}
	// The bounds are read afterwards, so the keys within them were this region's when it was.
	r, mapErr := s.entry(ctx, sl.info)
	if mapErr == nil && (r.Volume != sl.volume || r.Parent != "") {
		mapErr = errMoved
	}
	if mapErr != nil {
		s.shut(sl)
		return mapErr
	}
	if sl.info = r; err != nil || s.embedded() || len(r.Backups) == 0 {
		return err
	}
	// The backups may lack this copy's last record, and cannot be sent it, so they must go.
	s.shut(sl)
	return cmp.Or(s.askMaps(ctx, func(ctx context.Context, maps peerpb.RegionMapServiceClient) error {
		_, err := maps.Amend(ctx, &peerpb.AmendRequest{Region: r, Evict: r.Backups})
		return err
	}), errMoved)
}

// Doubt hands a region over if a read has found its copy damaged, and the caller then asks again.
func (s *Server) Doubt(ctx context.Context, r *peerpb.Region, err error) error {
	if !errors.Is(err, fault.Corrupt) {
		return err
	}
	if sl, _ := s.slot(r, ""); sl != nil {
		sl.mu.Lock()
		defer sl.mu.Unlock()
		if time.Since(sl.resigned) < time.Second || s.resign(ctx, sl, err) { // others may have met the same damage
			return fault.Unavailable.Errorf("%s", err.Error())
		}
	}
	return err
}

// GetRegion reads one key.
func (s *Server) GetRegion(ctx context.Context, req *peerpb.GetRegionRequest) (*peerpb.GetRegionResponse, error) {
	snap, err := s.Snapshot(ctx, req.Region, req.Key, wire.After(req.Key))
	if err != nil {
		return nil, err
	}
	defer snap.Close()
	value, found, err := snap.Get(req.Key)
	return &peerpb.GetRegionResponse{Found: found, Value: value}, s.Doubt(ctx, req.Region, err)
}

// ScanRegion streams pairs as they were at one moment.
func (s *Server) ScanRegion(req *peerpb.ScanRegionRequest, stream peerpb.RegionService_ScanRegionServer) error {
	snap, err := s.Snapshot(stream.Context(), req.Region, req.From, req.To)
	if err != nil {
		return err
	}
	defer snap.Close()
	return s.Doubt(stream.Context(), req.Region, scan(snap, req.From, req.To, max(req.Limit, 0), func(pairs []*pb.Pair) error {
		return stream.Send(&peerpb.ScanRegionResponse{Pairs: pairs})
	}))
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
