// Package querysvc is the query daemon: it plans from the catalog, pushes
// filters and projections to the stores, and merges their answers.
//
// It is not for use outside this module: run a daemon with package services.
package querysvc

import (
	"cmp"
	"context"
	"errors"
	"io"

	"google.golang.org/grpc"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/cluster"
	"github.com/sluicedb/sluice/internal/daemon"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/peerpb"
)

type server struct {
	pb.UnimplementedQueryServiceServer
	network cluster.Network
	heat    *heat
	tags    *tags
}

// New starts a query daemon and registers its gRPC services.
func New(c daemon.QueryConfig, r grpc.ServiceRegistrar) daemon.Running {
	s := &server{network: c.Network}
	pb.RegisterQueryServiceServer(r, s)
	tables := &tables{network: c.Network}
	pb.RegisterTableServiceServer(r, tables)
	s.tags = startTags(c, tables, r)
	if c.CompactHot != 0 {
		s.heat = newHeat(c)
	}
	return s
}

// Close stops any compaction that the daemon has begun.
func (s *server) Close() {
	if s.heat != nil {
		s.heat.close()
	}
	s.tags.close()
}

// receive passes each message of a stream to use.
func receive[T any](stream grpc.ServerStreamingClient[T], use func(*T) error) error {
	for {
		m, err := stream.Recv()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		if err := use(m); err != nil {
			return err
		}
	}
}

// eachEpoch goes on where it was if the reneg daemon that leads changes meanwhile.
func (s *server) eachEpoch(ctx context.Context, dataset string, epochs *pb.EpochRange, use func(*peerpb.Epoch) error) error {
	var last *pb.EpochInfo
	var own error
	err := cluster.Patiently(ctx, s.network, func(conn grpc.ClientConnInterface) error {
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		stream, err := peerpb.NewRenegServiceClient(conn).Lookup(ctx, &peerpb.LookupRequest{Dataset: dataset, Epochs: epochs})
		if err != nil {
			return err
		}
		err = receive(stream, func(m *peerpb.LookupResponse) error {
			if info := m.Epoch.Info; last == nil || cmp.Or(cmp.Compare(info.Dataset, last.Dataset), cmp.Compare(info.Epoch, last.Epoch)) > 0 {
				last, own = info, use(m.Epoch)
			}
			return own
		})
		if own != nil {
			return nil
		}
		return err
	})
	return cmp.Or(own, err)
}

// epochs returns at least one epoch of a dataset, and only those that match all tags.
func (s *server) epochs(ctx context.Context, dataset string, epochs *pb.EpochRange, tags []string) (out []*peerpb.Epoch, err error) {
	if dataset == "" {
		return nil, fault.Invalid.Errorf("no dataset was named")
	}
	err = s.eachEpoch(ctx, dataset, epochs, func(e *peerpb.Epoch) error {
		out = append(out, e)
		return nil
	})
	if err != nil {
		return nil, err
	}
	return s.tags.choose(ctx, out, tags)
}

// epoch returns what the catalog now says of one epoch.
func (s *server) epoch(ctx context.Context, dataset string, n int64) (*peerpb.Epoch, error) {
	epochs, err := s.epochs(ctx, dataset, &pb.EpochRange{First: &n, Last: &n}, nil)
	if err != nil {
		return nil, err
	}
	return epochs[0], nil
}

func (s *server) List(req *pb.ListRequest, stream pb.QueryService_ListServer) error {
	send := func(e *peerpb.Epoch) error { return stream.Send(&pb.ListResponse{Epoch: e.Info}) }
	if len(req.Tags) == 0 {
		return s.eachEpoch(stream.Context(), req.Dataset, req.Epochs, send)
	}
	epochs, err := s.epochs(stream.Context(), req.Dataset, req.Epochs, req.Tags)
	for i := 0; i < len(epochs) && err == nil; i++ {
		err = send(epochs[i])
	}
	return err
}
