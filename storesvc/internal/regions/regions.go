// Package regions serves the regions of tables that are in a store's directory:
//
//	DIR/_tables/ID.TABLE/          a region, as package rangetable describes it
//	DIR/_tables/.ID.TABLE.lock     held by the store that writes it
//	DIR/_tables/.TABLE.lock        held too, if that store is embedded
//
// Only the catalog knows a region's bounds. A store learns them when it claims
// the region, and nobody else changes them while it holds the lock.
package regions

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"sync"

	"github.com/sluicedb/sluice/internal/cluster"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/rangetable"
	"github.com/sluicedb/sluice/internal/vfs"
	"github.com/sluicedb/sluice/internal/wire"
	"github.com/sluicedb/sluice/storesvc/internal/layout"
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
	engine *rangetable.Engine
	ctx    context.Context
	stop   context.CancelFunc
	splits sync.WaitGroup

	mu     sync.Mutex
	slots  map[string]*slot // by id; nil once closed
	tables map[string]func()
}

// slot is a region and how this store has it open.
type slot struct {
	// mu is held for reading by each call, and for writing to change what follows.
	mu      sync.RWMutex
	info    *peerpb.Region
	region  *rangetable.Region // nil if it is not open
	unlock  func()             // nil unless it is open for writing
	splitAt int64              // size
	split   *split             // nil unless one is under way
	gone    bool
}

// New returns a server that has touched nothing yet.
func New(c Config) *Server {
	s := &Server{Config: c, engine: rangetable.NewEngine(rangetable.Options{Memory: c.Memory}), slots: map[string]*slot{}, tables: map[string]func(){}}
	s.ctx, s.stop = context.WithCancel(context.Background())
	return s
}

// Close closes all regions.
func (s *Server) Close() {
	s.mu.Lock()
	slots := s.slots
	s.slots = nil
	s.mu.Unlock()
	s.stop()
	s.splits.Wait()
	for _, sl := range slots {
		sl.mu.Lock()
		sl.gone = true
		s.shut(sl)
		sl.mu.Unlock()
	}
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

func (s *Server) path(name string) string { return filepath.Join(s.Dir.Root, tablesDir, name) }

func dirName(r *peerpb.Region) string { return r.Id + "." + r.Table }

func (s *Server) slot(r *peerpb.Region) (*slot, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.slots == nil {
		return nil, errClosing
	}
	if s.slots[r.GetId()] == nil {
		if err := errors.Join(wire.CheckTable(r.GetTable()), layout.CheckID(r.GetId())); err != nil {
			return nil, err
		}
		if err := s.Dir.CheckVolume(r.Volume); err != nil {
			return nil, err
		}
		s.slots[r.Id] = &slot{info: r}
	}
	return s.slots[r.Id], nil
}

// shut closes a slot's region. The caller holds the slot's lock for writing.
func (s *Server) shut(sl *slot) {
	if sl.region != nil {
		if err := sl.region.Close(); err != nil {
			s.Log.Warn("a table was not closed cleanly; nothing acknowledged is lost", "table", sl.info.Table, "error", err)
		}
	}
	if sl.unlock != nil {
		sl.unlock()
	}
	sl.region, sl.unlock = nil, nil
}

// lock takes a lock and says who has it, or says who has it instead.
func (s *Server) lock(name, table string) (func(), error) {
	fsys, path := s.Dir.FS, s.path("."+name+".lock")
	holder := s.path("." + name + ".holder")
	unlock, err := fsys.Lock(path)
	if errors.Is(err, vfs.ErrLocked) {
		who, _ := vfs.ReadFile(fsys, holder)
		if len(who) == 0 {
			who = []byte("another process")
		}
		return nil, fault.Conflict.Errorf("table %s is open for writing in %.200s", table, who)
	} else if err != nil {
		return nil, err
	}
	host, _ := os.Hostname()
	who := fmt.Sprintf("process %d (%s) on %s", os.Getpid(), filepath.Base(os.Args[0]), host)
	if addr := s.Network.Self(); addr != "" {
		who += ", the store daemon at " + addr
	}
	// The note is a courtesy, and need not be durable.
	_ = fsys.Remove(holder)
	if w, err := fsys.Create(holder, false); err == nil {
		_, _ = w.Write([]byte(who))
		_ = w.Close()
	}
	return func() { _ = fsys.Remove(holder); unlock() }, nil
}

// lockRegion also keeps, in embedded mode, the whole table until Close: a second
// process should be refused at its first write, not at some later one.
func (s *Server) lockRegion(r *peerpb.Region) (func(), error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.Network.Self() == "" && s.tables[r.Table] == nil {
		unlock, err := s.lock(r.Table, r.Table)
		if err != nil {
			return nil, err
		}
		s.tables[r.Table] = unlock
	}
	return s.lock(dirName(r), r.Table)
}

// own opens a slot's region for writing. The caller holds the slot's lock for writing.
func (s *Server) own(ctx context.Context, sl *slot) (err error) {
	if sl.gone {
		return errMoved
	}
	if sl.writable() {
		return nil
	}
	s.shut(sl)
	if sl.unlock, err = s.lockRegion(sl.info); err != nil {
		return err
	}
	defer func() {
		if err != nil {
			s.shut(sl)
		}
	}()
	if err := s.claim(ctx, sl); err != nil {
		return err
	}
	if sl.region, err = s.engine.Open(s.Dir.FS, s.path(dirName(sl.info))); err != nil {
		return err
	}
	return sl.region.Trim(sl.info.End) // in case a split was cut short
}

func (s *Server) claim(ctx context.Context, sl *slot) error {
	maps, err := cluster.MapsOf(s.Network)
	if err != nil {
		return err
	}
	claim, err := maps.Claim(ctx, &peerpb.ClaimRequest{Region: sl.info})
	if err == nil {
		sl.info, sl.splitAt = claim.Region, s.splitSize(claim.Regions)
	}
	return err
}

func (sl *slot) writable() bool { return sl.unlock != nil && sl.region.Err() == nil }

// view opens a slot's region as it is now, without a lock or a write. The caller
// holds the slot's lock for writing.
func (s *Server) view(ctx context.Context, sl *slot) (err error) {
	if sl.gone {
		return errMoved
	}
	if sl.region == nil || sl.unlock != nil || sl.region.Stale() {
		s.shut(sl)
		sl.region, err = rangetable.Read(s.Dir.FS, s.path(dirName(sl.info)))
	}
	// The bounds are read afterwards, so the keys within them were this region's when it was.
	maps, mapErr := cluster.MapsOf(s.Network)
	var resp *peerpb.GetMapResponse
	if mapErr == nil {
		resp, mapErr = maps.GetMap(ctx, &peerpb.GetMapRequest{Table: sl.info.Table})
	}
	for _, r := range resp.GetMap().GetRegions() {
		if r.Id == sl.info.Id {
			sl.info = r
			return err
		}
	}
	if mapErr == nil || errors.Is(mapErr, fault.NotFound) {
		return errMoved
	}
	return mapErr
}

// CreateRegion makes an empty region.
func (s *Server) CreateRegion(_ context.Context, req *peerpb.CreateRegionRequest) (*peerpb.CreateRegionResponse, error) {
	if _, err := s.slot(req.Region); err != nil {
		return nil, err
	}
	if err := vfs.MakeDirs(s.Dir.FS, s.Dir.Root, tablesDir, dirName(req.Region)); err != nil {
		return nil, err
	}
	return &peerpb.CreateRegionResponse{}, rangetable.Create(s.Dir.FS, s.path(dirName(req.Region)))
}

// DropRegion deletes a region's files.
func (s *Server) DropRegion(_ context.Context, req *peerpb.DropRegionRequest) (*peerpb.DropRegionResponse, error) {
	sl, err := s.slot(req.Region)
	if err != nil {
		return nil, err
	}
	sl.mu.Lock()
	defer sl.mu.Unlock()
	if sl.unlock != nil {
		sl.region.Abandon()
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
	sl.gone = true
	if err := vfs.RemoveDir(s.Dir.FS, s.path(dirName(sl.info))); err != nil {
		return nil, err
	}
	return &peerpb.DropRegionResponse{}, s.Dir.FS.SyncDir(s.path(""))
}
