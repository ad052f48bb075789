// Package renegsvc is the reneg daemon: it opens epochs, roots their
// renegotiation trees, and commits, compacts and removes them. It also keeps
// the region maps of tables.
//
// A commit has three steps. The stores sync their files in a staging directory;
// one catalog write makes the epoch visible; the stores rename the directory to
// where outside readers look. Tidying finishes or undoes whatever a crash cut short.
// Compacting an epoch and moving its copies are committed in the same way.
//
// It is not for use outside this module: run a daemon with package services.
package renegsvc

import (
	"cmp"
	"context"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/grpc"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/daemon"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/latch"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/vfs"
)

type server struct {
	pb.UnimplementedEpochServiceServer
	pb.UnimplementedAdminServiceServer
	peerpb.UnimplementedRenegServiceServer
	peerpb.UnimplementedRootServiceServer
	daemon.RenegConfig
	ctx     context.Context
	stop    context.CancelCauseFunc
	running sync.WaitGroup
	roster  roster
	mender  tableMender
	life    string // names this daemon in its tickets
	tickets atomic.Int64

	// admin orders the taking of epochs' locks within this process.
	admin     latch.Mutex
	catalogID string
	tidied    bool

	mu         sync.Mutex
	open       map[epochName]*epoch
	byCommit   map[string]*epoch
	rebuilding map[string]*epoch // committed epochs whose indexes are being built anew
	moving     map[epochName]context.CancelFunc
	failures   []failure // the latest, oldest first
	health     daemon.Health
	// regionsHeld is by volume, as of the latest of regionCounts rounds of maintenance.
	regionsHeld  map[string]int
	regionCounts int64
	// stuck is why the latest pass over the epochs left some unmended, or nil.
	stuck error
}

type epochName struct {
	dataset string
	number  int64
}

// failure lets latecomers to an aborted epoch learn why it ended.
type failure struct {
	name            epochName
	commit, attempt string
	err             error
}

const keptFailures = 1024

// New starts a reneg daemon and registers its gRPC services.
func New(c daemon.RenegConfig, r grpc.ServiceRegistrar) daemon.Reneg {
	c.IdleTimeout = cmp.Or(c.IdleTimeout, 10*time.Minute)
	c.RebuildAfter = cmp.Or(c.RebuildAfter, time.Minute)
	s := &server{RenegConfig: c, life: vfs.RandomName(), open: map[epochName]*epoch{}, byCommit: map[string]*epoch{}, rebuilding: map[string]*epoch{}, moving: map[epochName]context.CancelFunc{}}
	s.roster.began, s.roster.seen = time.Now(), map[string]sighting{}
	s.ctx, s.stop = context.WithCancelCause(context.Background())
	pb.RegisterEpochServiceServer(r, s)
	peerpb.RegisterRenegServiceServer(r, s)
	peerpb.RegisterRootServiceServer(r, s)
	peerpb.RegisterRegionMapServiceServer(r, regionMaps{server: s})
	pb.RegisterAdminServiceServer(r, s)
	if c.Maintain {
		s.running.Go(s.maintainEpochs)
		s.running.Go(s.maintainTables)
	}
	return s
}

func (s *server) Health() daemon.Health {
	s.mu.Lock()
	defer s.mu.Unlock()
	health := s.health
	health.OpenEpochs = len(s.open)
	return health
}

// Close aborts the epochs that still lack writers and waits for the others to commit.
func (s *server) Close() {
	s.mu.Lock()
	s.stop(fault.Aborted.Errorf("Sluice was shut down, or its leader changed, before all writers had finished"))
	s.mu.Unlock()
	s.running.Wait()
}

// task makes a long call end when the daemon is closed, and Close wait for that.
// done says so in the call's error.
func (s *server) task(ctx context.Context) (_ context.Context, done func(*error), _ error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ctx.Err() != nil {
		return nil, nil, errClosing
	}
	s.running.Add(1)
	ctx, cancel := context.WithCancel(ctx)
	stop := context.AfterFunc(s.ctx, cancel)
	return ctx, func(err *error) {
		if closed := !stop(); closed && *err != nil {
			*err = errClosing
		}
		cancel()
		s.running.Done()
	}, nil
}

var errClosing = fault.Unavailable.Errorf("the reneg daemon is shutting down, or no longer leads")

func (s *server) Await(ctx context.Context, req *pb.AwaitRequest) (*pb.AwaitResponse, error) {
	e, err := s.find(req.Commit)
	if err != nil {
		return nil, err
	}
	if e != nil {
		select {
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-e.done:
			return &pb.AwaitResponse{Epoch: e.info}, e.err
		}
	}
	if err := checkName(req.Dataset, req.Epoch); err != nil {
		return nil, err
	}
	entry, err := s.Catalog.Entry(ctx, req.Dataset, req.Epoch)
	if err != nil {
		return nil, err
	}
	if info := entry.Epoch.GetInfo(); info != nil && info.Commit == req.Commit {
		return &pb.AwaitResponse{Epoch: info}, nil
	}
	return nil, fault.Aborted.Errorf("this writing of epoch %d of %s is not in the catalog: it was aborted, or has since been replaced or removed", req.Epoch, req.Dataset)
}

// find returns an open epoch, or why it failed, or neither.
func (s *server) find(commit string) (*epoch, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, f := range s.failures {
		if f.commit == commit {
			return nil, f.err
		}
	}
	return s.byCommit[commit], nil
}

func (s *server) Link(stream peerpb.RootService_LinkServer) error {
	first, err := stream.Recv()
	if err != nil {
		return err
	}
	e, err := s.find(first.Commit)
	s.mu.Lock()
	e = cmp.Or(s.rebuilding[first.Commit], e)
	s.mu.Unlock()
	if e == nil {
		return cmp.Or(err, fault.Aborted.Errorf("the epoch is no longer open"))
	}
	l := e.lanes[first.Lane]
	if l == nil {
		return fault.Invalid.Errorf("the epoch has no tree for lane %d", first.Lane)
	}
	return l.hub.Serve(l.ctx, l.end, stream)
}
