// Package regions serves the regions of tables that are in a store's directory:
//
//	DIR/_tables/ID.TABLE/          a copy of a region, as package rangetable describes it
//	DIR/_tables/ID.TABLE/copy      its entry in the catalog, as it last heard of that
//	DIR/_tables/.ID.TABLE.lock     held by the store that writes it, as primary or backup
//	DIR/_tables/.TABLE.lock        held too, if that store is embedded
//
// The catalog has the last word on a region's bounds and its primary. A store learns
// them when it claims the region, and nobody else changes the bounds in that term.
package regions

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sluicedb/sluice/internal/cluster"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/latch"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/rangetable"
	"github.com/sluicedb/sluice/internal/vfs"
	"github.com/sluicedb/sluice/internal/wire"
	"github.com/sluicedb/sluice/storesvc/internal/layout"
	"github.com/sluicedb/sluice/storesvc/internal/regions/ship"
)

const tablesDir = "_tables"

// Config configures a Server.
type Config struct {
	Dir     layout.Dir
	Network cluster.Network
	Log     *slog.Logger
	// Memory is the budget for all item tables.
	Memory int64
}

// Server is the RegionService of a store.
type Server struct {
	peerpb.UnimplementedRegionServiceServer
	Config
	engine   *rangetable.Engine
	ctx      context.Context
	stop     context.CancelFunc
	splits   sync.WaitGroup
	rebuilds chan struct{}
	watcher  func(region string, ops []rangetable.Op)

	mu     sync.Mutex
	volume string           // once it has been checked
	slots  map[string]*slot // by id; nil once closed
	tables map[string]func()
}

// slot is a region and how this store has it open: as the primary, with a mirror;
// as a backup; to read only, with a region and no mirror; or not at all.
type slot struct {
	volume string // this store's
	copy   ship.Copy

	// mu is held for reading by each call, and for writing to change what follows.
	mu      latch.Mutex
	info    *peerpb.Region
	region  *rangetable.Region
	mirror  atomic.Pointer[ship.Mirror] // so that a later term can end it without the lock
	backup  *ship.Backup
	unlock  func() // set while there is a mirror or a backup
	splitAt int64  // size
	split   *split // nil unless one is under way
	loan    loan

	// The copy is suspect after it has shown damage, until that is narrowed down to files.
	suspect  bool
	damaged  []string
	resigned time.Time

	dropped, closed bool
}

// New returns a server that has touched nothing yet.
func New(c Config) *Server {
	s := &Server{
		Config: c, engine: rangetable.NewEngine(rangetable.Options{Memory: c.Memory}),
		rebuilds: make(chan struct{}, 2), slots: map[string]*slot{}, tables: map[string]func(){},
	}
	s.ctx, s.stop = context.WithCancel(context.Background())
	return s
}

// Watch has watcher told of each write to a system table before that is
// acknowledged, and told without operations when a region may have changed in any
// other way. It is called before serving. watcher must not call the server.
func (s *Server) Watch(watcher func(region string, ops []rangetable.Op)) { s.watcher = watcher }

func (s *Server) tell(sl *slot, ops []rangetable.Op) {
	if s.watcher != nil && wire.IsSystem(sl.info.Table) {
		s.watcher(sl.info.Id, ops)
	}
}

// Close closes all regions.
func (s *Server) Close() {
	s.mu.Lock()
	slots := s.slots
	s.slots = nil
	s.mu.Unlock()
	s.stop()
	s.splits.Wait()
	var closing sync.WaitGroup
	for _, sl := range slots {
		closing.Go(func() {
			sl.mu.Lock()
			defer sl.mu.Unlock()
			sl.closed = true
			s.shut(sl)
		})
	}
	closing.Wait()
	s.engine.Close()
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, unlock := range s.tables {
		unlock()
	}
}

var (
	errClosing = fault.Unavailable.Errorf("the store is shutting down")
	errMoved   = fault.Moved.Errorf("the table's regions have changed")
)

func (s *Server) embedded() bool { return s.Network.Self() == "" }

func (s *Server) path(name string) string { return filepath.Join(s.Dir.Root, tablesDir, name) }

func dirName(r *peerpb.Region) string { return r.Id + "." + r.Table }

// slot finds the copy of a region on a volume, by default the primary's.
func (s *Server) slot(r *peerpb.Region, volume string) (*slot, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.slots == nil {
		return nil, errClosing
	}
	if volume = cmp.Or(volume, r.GetVolume()); volume != s.volume || volume == "" {
		if err := s.Dir.CheckVolume(volume); err != nil {
			return nil, err
		}
		s.volume = volume
	}
	if s.slots[r.GetId()] == nil {
		if err := errors.Join(wire.CheckAnyTable(r.GetTable()), layout.CheckID(r.GetId())); err != nil {
			return nil, err
		}
		s.slots[r.Id] = &slot{info: r, volume: volume, copy: ship.Copy{FS: s.Dir.FS, Dir: s.path(dirName(r))}}
	}
	return s.slots[r.Id], nil
}

// shut closes a slot however it is open. Here and in vacate, the caller holds the slot's lock for writing.
func (s *Server) shut(sl *slot) {
	if s.vacate(sl); sl.unlock != nil {
		sl.unlock()
		sl.unlock = nil
	}
}

// vacate is shut, but keeps the region's lock for another role.
func (s *Server) vacate(sl *slot) {
	if sl.backup != nil && sl.backup.Close() {
		sl.damaged = nil
	}
	if m := sl.mirror.Swap(nil); m != nil {
		if m.Err() != nil && sl.region != nil {
			sl.region.Abandon()
		}
		m.Detach()
	}
	if sl.region != nil {
		if err := sl.region.Close(); err != nil {
			s.Log.Warn("a table was not closed cleanly; nothing acknowledged is lost", "table", sl.info.Table, "error", err)
		}
		s.tell(sl, nil)
	}
	sl.region, sl.backup = nil, nil
}

// CreateRegion makes an empty copy of a region.
func (s *Server) CreateRegion(_ context.Context, req *peerpb.CreateRegionRequest) (*peerpb.CreateRegionResponse, error) {
	sl, err := s.slot(req.Region, req.Volume)
	if err != nil {
		return nil, err
	}
	sl.mu.Lock()
	defer sl.mu.Unlock()
	// A request that was given up may come long after.
	if _, err := sl.copy.Descriptor(); err == nil || sl.dropped || sl.unlock != nil {
		return nil, errMoved
	}
	if err := vfs.MakeDirs(s.Dir.FS, s.Dir.Root, tablesDir, dirName(req.Region)); err != nil {
		return nil, err
	}
	if err := rangetable.Create(s.Dir.FS, sl.copy.Dir); err != nil {
		return nil, err
	}
	return &peerpb.CreateRegionResponse{}, sl.copy.Describe(req.Region)
}

// DropRegion deletes a copy of a region.
func (s *Server) DropRegion(_ context.Context, req *peerpb.DropRegionRequest) (*peerpb.DropRegionResponse, error) {
	sl, err := s.slot(req.Region, req.Volume)
	if err != nil {
		return nil, err
	}
	sl.mu.Lock()
	defer sl.mu.Unlock()
	if m := sl.mirror.Load(); m != nil {
		m.Fail(errMoved)
	}
	s.shut(sl)
	if err := vfs.MakeDirs(s.Dir.FS, s.Dir.Root, tablesDir); err != nil {
		return nil, err
	}
	unlock, err := s.lock(dirName(sl.info), sl.info.Table)
	if err != nil {
		return nil, err
	}
	defer unlock()
	if d, err := sl.copy.Descriptor(); err == nil && d.Region.Revision > req.Region.Revision {
		return nil, errMoved
	}
	sl.dropped = true
	if err := sl.copy.Remove(); err != nil {
		return nil, err
	}
	return &peerpb.DropRegionResponse{}, s.Dir.FS.SyncDir(s.path(""))
}
