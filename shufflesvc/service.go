// Package shufflesvc is the shuffle daemon: it takes writers' rows, routes them
// to stores by the partition table, and takes part in renegotiating that table.
//
// It is not for use outside this module: run a daemon with package services.
package shufflesvc

import (
	"context"
	"errors"
	"io"
	"sync"
	"time"

	"google.golang.org/grpc"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/cluster"
	"github.com/sluicedb/sluice/internal/daemon"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/record"
	"github.com/sluicedb/sluice/internal/route"
	"github.com/sluicedb/sluice/internal/tree"
	"github.com/sluicedb/sluice/internal/wire"
)

type server struct {
	pb.UnimplementedWriteServiceServer
	peerpb.UnimplementedBranchServiceServer
	network cluster.Network
	ctx     context.Context
	stop    context.CancelCauseFunc
	running sync.WaitGroup

	mu     sync.Mutex
	epochs map[string]*route.Lane // by commit
	added  chan struct{}          // closed and replaced when one is added
}

// New starts a shuffle daemon and registers its gRPC services.
func New(c daemon.ShuffleConfig, r grpc.ServiceRegistrar) daemon.Running {
	s := &server{network: c.Network, epochs: map[string]*route.Lane{}, added: make(chan struct{})}
	s.ctx, s.stop = context.WithCancelCause(context.Background())
	pb.RegisterWriteServiceServer(r, s)
	peerpb.RegisterBranchServiceServer(r, s)
	return s
}

// Close aborts the epochs that this daemon has a part in.
func (s *server) Close() {
	s.mu.Lock()
	s.stop(fault.Aborted.Errorf("a shuffle daemon was shut down"))
	s.mu.Unlock()
	s.running.Wait()
}

func (s *server) Write(stream pb.WriteService_WriteServer) error {
	first, err := stream.Recv()
	if err != nil {
		return err
	}
	if first.Open == nil || first.Batch != nil || first.Finish != nil {
		return fault.Invalid.Errorf("the first message of a write must be `open` alone")
	}
	reneg, err := cluster.RenegOf(s.network)
	if err != nil {
		return err
	}
	join, err := reneg.Join(stream.Context())
	if err != nil {
		return err
	}
	// Here and below, a failed send shows its cause in the next receive.
	_ = join.Send(&peerpb.JoinRequest{Spec: first.Open.Spec, Rank: first.Open.Rank, Shuffle: s.network.Self()})
	joined, err := join.Recv()
	if err != nil {
		return err
	}

	rows, failure := s.write(stream, joined)
	end := &peerpb.JoinRequest{Finish: &pb.WriteRequest_Finish{Rows: rows}}
	if failure != nil {
		end = &peerpb.JoinRequest{Failure: wire.Failure(failure)}
	}
	_ = join.Send(end)
	// Unless the writer is at fault, reneg knows best what went wrong first.
	if _, err = join.Recv(); errors.Is(err, io.EOF) || errors.Is(failure, fault.Invalid) {
		return failure
	}
	return tree.Lost("the reneg daemon", err)
}

// write routes a writer's rows and returns how many there were.
func (s *server) write(stream pb.WriteService_WriteServer, joined *peerpb.JoinResponse) (rows int64, err error) {
	schema, err := wire.Schema(joined.Spec.GetColumns())
	if err != nil {
		return 0, err
	}
	e, err := s.epochFor(joined, schema)
	if err != nil {
		return 0, err
	}
	if err := e.Linked(stream.Context()); err != nil {
		return 0, err
	}
	if err := stream.Send(&pb.WriteResponse{Commit: joined.Commit}); err != nil {
		return 0, err
	}
	r := e.NewRouter()
	for {
		req, err := receive(e.Context(), stream)
		switch {
		case errors.Is(err, io.EOF):
			return 0, fault.Aborted.Errorf("it was closed before it had finished")
		case err != nil:
			return 0, err
		case req.Open != nil:
			return 0, fault.Invalid.Errorf("a writer may send `open` only once")
		case req.Renegotiate:
			e.Signal()
		}
		batch, err := wire.BatchOf(schema, req.Batch)
		if err == nil && joined.Spec.Placement == pb.Placement_PLACEMENT_LOCAL {
			err = r.Place(&batch, int(joined.Nearest))
		} else if err == nil {
			err = r.Route(&batch)
		}
		if err != nil {
			return 0, err
		}
		if rows += int64(batch.Len()); req.Finish == nil {
			continue
		}
		if req.Finish.Rows != rows {
			return 0, fault.Invalid.Errorf("the writer says that it sent %d rows, but %d arrived", req.Finish.Rows, rows)
		}
		return rows, nil
	}
}

// receive gives up on a silent writer when its epoch ends, so that neither the epoch's
// buffers nor a daemon's stop wait for it. The stream is of no more use after that.
func receive(epoch context.Context, stream pb.WriteService_WriteServer) (*pb.WriteRequest, error) {
	var req *pb.WriteRequest
	received := make(chan error, 1)
	go func() {
		var err error
		req, err = stream.Recv()
		received <- err
	}()
	select {
	case err := <-received:
		return req, err
	case <-epoch.Done():
		return nil, context.Cause(epoch)
	}
}

func (s *server) epochFor(joined *peerpb.JoinResponse, schema *record.Schema) (*route.Lane, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if e := s.epochs[joined.Commit]; e != nil || s.ctx.Err() != nil {
		return e, context.Cause(s.ctx)
	}
	e := route.NewLane(s.ctx, route.Config{
		Destination: route.Destination{Network: s.network, Commit: joined.Commit, Schema: schema, Stores: joined.Stores},
		Key:         schema.Index(joined.Spec.Key), Protocol: wire.Protocol(joined.Spec, wire.RowLane, len(joined.Stores)),
		Parent: joined.Parent, ParentIsRoot: joined.ParentIsRoot,
	})
	s.epochs[joined.Commit] = e
	close(s.added)
	s.added = make(chan struct{})
	s.running.Go(func() {
		e.Run()
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.epochs, joined.Commit)
	})
	return e, nil
}

// linkPatience is how long a child waits for its parent to hear of their epoch.
const linkPatience = 30 * time.Second

func (s *server) Link(stream peerpb.BranchService_LinkServer) error {
	first, err := stream.Recv()
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(stream.Context(), linkPatience)
	defer cancel()
	for {
		s.mu.Lock()
		e, added := s.epochs[first.Commit], s.added
		s.mu.Unlock()
		if e != nil {
			return e.Adopt(stream)
		}
		select {
		case <-added:
		case <-ctx.Done():
			return fault.Aborted.Errorf("the epoch is not open at the parent shuffle daemon")
		}
	}
}
