// Package storesvc is the store daemon: it sorts, writes and scans runs.
package storesvc

import (
	"cmp"
	"context"
	"sync"

	"google.golang.org/grpc"

	"github.com/sluicedb/sluice/internal/cluster"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/vfs"
	"github.com/sluicedb/sluice/storesvc/internal/index"
	"github.com/sluicedb/sluice/storesvc/internal/koidb"
	"github.com/sluicedb/sluice/storesvc/internal/layout"
)

const defaultMemory = 256 << 20

// Config configures a store.
type Config struct {
	Network cluster.Network
	FS      vfs.FS
	// Dir is the data directory. Nothing is written there until an epoch is.
	Dir string
	// Memory is the budget in bytes for the rows of all open epochs; 0 means
	// 256 MiB. Id indexes and secondary indexes each take up to a quarter more.
	Memory int64
}

// Service is a running store.
type Service struct{ server *server }

type server struct {
	peerpb.UnimplementedStoreServiceServer
	dir     layout.Dir
	network cluster.Network
	// Flushing rows waits for their index entries to be taken, so these have
	// memory and flushers of their own.
	engine, indexEngine *koidb.Engine
	idBudget            *index.Budget
	manifests           manifestCache
	ctx                 context.Context
	stop                context.CancelCauseFunc
	stages              sync.WaitGroup

	mu   sync.Mutex
	open map[shardName]*stage
}

// New starts a store and registers its gRPC service.
func New(c Config, r grpc.ServiceRegistrar) (*Service, error) {
	memory := cmp.Or(c.Memory, defaultMemory)
	if memory < koidb.MinMemory {
		return nil, fault.Invalid.Errorf("a store needs at least %d bytes of memory, not %d", koidb.MinMemory, memory)
	}
	s := &server{
		dir: layout.Dir{FS: c.FS, Root: c.Dir}, network: c.Network, open: map[shardName]*stage{},
		engine: koidb.NewEngine(int(memory)), indexEngine: koidb.NewEngine(max(int(memory/4), koidb.MinMemory)), idBudget: index.NewBudget(int(memory / 4)),
	}
	s.ctx, s.stop = context.WithCancelCause(context.Background())
	peerpb.RegisterStoreServiceServer(r, s)
	return &Service{s}, nil
}

// Volume returns the identity of the data directory, creating both if need be.
func (s *Service) Volume(ctx context.Context) (string, error) { return s.server.dir.Volume(ctx) }

// Close abandons open epochs and releases the store's memory. Call it once.
func (s *Service) Close() {
	s.server.mu.Lock()
	s.server.stop(fault.Unavailable.Errorf("the store is shutting down"))
	s.server.mu.Unlock()
	s.server.stages.Wait()
	s.server.engine.Close()
	s.server.indexEngine.Close()
}

func (s *server) Settle(_ context.Context, req *peerpb.SettleRequest) (*peerpb.SettleResponse, error) {
	for _, id := range append([]string{cmp.Or(req.Keep.GetId(), "none")}, req.Drop...) {
		if err := layout.Check(&peerpb.Commit{Dataset: req.Keep.GetDataset(), Id: id}); err != nil {
			return nil, err
		}
	}
	if err := s.checkVolume(req.Volume); err != nil {
		return nil, err
	}
	return &peerpb.SettleResponse{}, s.dir.Settle(req.Keep, req.Drop)
}

func (s *server) checkVolume(want string) error {
	have, err := s.dir.ExistingVolume()
	if err == nil && have != want {
		return fault.Unavailable.Errorf("part of the epoch is not in %s but in another store's data directory, with identity %s", s.dir.Root, want)
	}
	return err
}

func (s *server) ListStaged(context.Context, *peerpb.ListStagedRequest) (*peerpb.ListStagedResponse, error) {
	volume, err := s.dir.ExistingVolume()
	if err != nil {
		return nil, err
	}
	commits, err := s.dir.ListStaged()
	return &peerpb.ListStagedResponse{Volume: volume, Commits: commits}, err
}
