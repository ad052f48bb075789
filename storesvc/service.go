// Package storesvc is the store daemon: it sorts, writes and scans runs, and holds
// indexes and tables.
//
// It is not for use outside this module: run a daemon with package services.
package storesvc

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"sync"

	"google.golang.org/grpc"

	"github.com/sluicedb/sluice/internal/cluster"
	"github.com/sluicedb/sluice/internal/daemon"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/storesvc/internal/index"
	"github.com/sluicedb/sluice/storesvc/internal/koidb"
	"github.com/sluicedb/sluice/storesvc/internal/layout"
	"github.com/sluicedb/sluice/storesvc/internal/regions"
)

const defaultMemory = 256 << 20

type server struct {
	peerpb.UnimplementedStoreServiceServer
	dir     layout.Dir
	network cluster.Network
	// Flushing rows waits for their index entries to be taken, so these have
	// memory and flushers of their own.
	engine, indexEngine *koidb.Engine
	idBudget            *index.Budget
	regions             *regions.Server
	stopTags            func()
	// fileSize follows the memory, and is also the spare disk that a compaction needs.
	fileSize  int
	manifests manifestCache
	ctx       context.Context
	stop      context.CancelCauseFunc
	running   sync.WaitGroup // open shards, and watchRoom
	refusals  chan struct{}

	mu   sync.Mutex
	open map[shardName]*stage
}

// New starts a store and registers its gRPC service.
func New(c daemon.StoreConfig, r grpc.ServiceRegistrar) (daemon.Store, error) {
	c.Log = cmp.Or(c.Log, slog.Default())
	memory := cmp.Or(c.Memory, defaultMemory)
	if memory < koidb.MinMemory {
		return nil, fault.Invalid.Errorf("a store needs at least %d bytes of memory, not %d", koidb.MinMemory, memory)
	}
	s := &server{
		dir: layout.Dir{FS: c.FS, Root: c.Dir}, network: c.Network, fileSize: int(min(memory/2, 1<<30)), open: map[shardName]*stage{},
		engine: koidb.NewEngine(int(memory)), indexEngine: koidb.NewEngine(max(int(memory/4), koidb.MinMemory)), idBudget: index.NewBudget(int(memory / 4)),
		refusals: make(chan struct{}, 1),
	}
	s.ctx, s.stop = context.WithCancelCause(context.Background())
	s.regions = regions.New(regions.Config{Dir: s.dir, Network: c.Network, Log: c.Log, Memory: memory / 4})
	peerpb.RegisterStoreServiceServer(r, s)
	peerpb.RegisterReplicaServiceServer(r, replicas{server: s})
	peerpb.RegisterRegionServiceServer(r, s.regions)
	s.stopTags = s.startTags(c, r)
	if c.Space != nil {
		s.running.Go(func() { s.watchRoom(c) })
	}
	return s, nil
}

func (s *server) Volume(ctx context.Context) (string, error) { return s.dir.Volume(ctx) }

// Close abandons open epochs and releases the store's memory.
func (s *server) Close() {
	s.mu.Lock()
	s.stop(fault.Unavailable.Errorf("the store is shutting down"))
	s.mu.Unlock()
	s.running.Wait()
	s.stopTags()
	s.regions.Close()
	s.engine.Close()
	s.indexEngine.Close()
}

// sign names the store in an error of its own disk, whose paths may be those of every
// store, and notes if that is full.
func (s *server) sign(err *error) {
	if _, own := errors.AsType[*fs.PathError](*err); own && s.network.Self() != "" {
		if *err = fmt.Errorf("the store at %s: %w", s.network.Self(), *err); fault.KindOf(*err) == fault.Exhausted {
			s.noteRefusal()
		}
	}
}

func (s *server) Identify(ctx context.Context, _ *peerpb.IdentifyRequest) (*peerpb.IdentifyResponse, error) {
	volume, err := s.dir.Volume(ctx)
	return &peerpb.IdentifyResponse{Volume: volume, FileSize: int64(s.fileSize)}, err
}

func (s *server) ListStaged(context.Context, *peerpb.ListStagedRequest) (*peerpb.ListStagedResponse, error) {
	volume, err := s.dir.ExistingVolume()
	if err != nil {
		return nil, err
	}
	commits, err := s.dir.ListStaged()
	return &peerpb.ListStagedResponse{Volume: volume, Commits: commits}, err
}
