package regions

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"maps"
	"slices"
	"strings"

	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/rangetable"
	"github.com/sluicedb/sluice/internal/vfs"
	"github.com/sluicedb/sluice/internal/wire"
	"github.com/sluicedb/sluice/storesvc/internal/regions/ship"
)

// Ship follows a primary's stream.
func (s *Server) Ship(stream peerpb.RegionService_ShipServer) error {
	first, err := stream.Recv()
	if err != nil {
		return err
	}
	sl, err := s.slot(first.Region, first.Volume)
	if err != nil {
		return err
	}
	sl.depose(first.Region.Term)
	backup, damaged, err := s.follow(stream.Context(), sl, first.Region)
	if err != nil {
		return err
	}
	defer func() {
		sl.mu.Lock()
		defer sl.mu.Unlock()
		if sl.backup == backup {
			s.shut(sl)
		}
	}()
	return backup.Serve(stream, damaged)
}

// follow makes a slot the backup of a primary, unless that one's term is over.
func (s *Server) follow(ctx context.Context, sl *slot, r *peerpb.Region) (_ *ship.Backup, damaged []string, err error) {
	sl.mu.Lock()
	defer sl.mu.Unlock()
	if sl.closed {
		return nil, nil, errClosing
	}
	// The first look spares a later term the interruption, and the second is under the lock.
	if err := cmp.Or(ctx.Err(), sl.fence(r)); err != nil {
		return nil, nil, err
	}
	s.vacate(sl)
	defer func() {
		if err != nil {
			s.shut(sl)
		}
	}()
	if err := vfs.MakeDirs(s.Dir.FS, s.Dir.Root, tablesDir); err != nil {
		return nil, nil, err
	}
	if err := s.lockRegion(ctx, sl); err != nil {
		return nil, nil, err
	}
	known, err := sl.copy.Settle()
	if err = cmp.Or(err, sl.fence(r)); err == nil && known == nil {
		err = s.enlist(ctx, sl, r)
	}
	if err == nil && sl.suspect {
		var damage map[string]string
		_, damage, err = rangetable.Verify(s.ctx, s.Dir.FS, sl.copy.Dir, 0)
		sl.suspect, sl.damaged = err != nil, slices.AppendSeq(sl.damaged, maps.Keys(damage))
	}
	if err == nil {
		sl.backup, err = ship.Follow(sl.copy, r)
	}
	return sl.backup, sl.damaged, err
}

// fence refuses an entry of an earlier term than the copy has heard of.
func (sl *slot) fence(r *peerpb.Region) error {
	if d, err := sl.copy.Descriptor(); err == nil && d.Region.Term > r.Term {
		return errMoved
	}
	return nil
}

// enlist prepares a copy that knows of no term, and so must ask whether this one is current.
func (s *Server) enlist(ctx context.Context, sl *slot, r *peerpb.Region) error {
	now, err := s.entry(ctx, r)
	if err != nil {
		return err
	}
	if now.Term != r.Term || !slices.Contains(wire.RegionHolders(now), sl.volume) {
		return errMoved
	}
	return vfs.MakeDirs(s.Dir.FS, s.Dir.Root, tablesDir, dirName(r))
}

// VerifyRegion reads all of a copy.
func (s *Server) VerifyRegion(ctx context.Context, req *peerpb.VerifyRegionRequest) (*peerpb.VerifyRegionResponse, error) {
	sl, err := s.slot(req.Region, req.Volume)
	if err != nil {
		return nil, err
	}
	size, damage, err := rangetable.Verify(ctx, s.Dir.FS, sl.copy.Dir, req.Seq)
	if err != nil {
		return nil, err
	}
	if _, err := sl.copy.Descriptor(); errors.Is(err, fault.Conflict) {
		return nil, err // a later format is no damage
	} else if err != nil {
		damage[ship.DescriptorName] = missing(err).Error()
	}
	return &peerpb.VerifyRegionResponse{Bytes: size, Damage: damage}, nil
}

// RepairRegion ends a backup's stream, and has it ask for some files anew in the next.
func (s *Server) RepairRegion(_ context.Context, req *peerpb.RepairRegionRequest) (*peerpb.RepairRegionResponse, error) {
	sl, err := s.slot(req.Region, req.Volume)
	if err != nil {
		return nil, err
	}
	sl.mu.Lock()
	defer sl.mu.Unlock()
	// Of the stores that share a directory, the one that follows must know.
	if err := s.lockRegion(s.ctx, sl); err != nil {
		return nil, err
	}
	s.shut(sl)
	sl.damaged = append(sl.damaged, req.Files...)
	return &peerpb.RepairRegionResponse{}, nil
}

// ListRegions streams the descriptors.
func (s *Server) ListRegions(_ *peerpb.ListRegionsRequest, stream peerpb.RegionService_ListRegionsServer) error {
	volume, err := s.Dir.ExistingVolume()
	if err != nil {
		return err
	}
	names, err := s.Dir.FS.List(s.path(""))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	for _, name := range names {
		if strings.HasPrefix(name, ".") {
			continue
		}
		resp := &peerpb.ListRegionsResponse{Volume: volume}
		if d, err := (ship.Copy{FS: s.Dir.FS, Dir: s.path(name)}).Descriptor(); err == nil {
			resp.Region = d.Region
		} else if errors.Is(err, fs.ErrNotExist) {
			continue // it was being made or deleted
		} else {
			resp.Problem = err.Error()
		}
		if err := stream.Send(resp); err != nil {
			return err
		}
	}
	return nil
}
