package rpc_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"syscall"
	"testing"

	"go.uber.org/goleak"
	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/rpc"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type server struct {
	pb.UnimplementedWriteServiceServer
	pb.UnimplementedEpochServiceServer
	write func(pb.WriteService_WriteServer) error
}

func (s server) Write(stream pb.WriteService_WriteServer) error { return s.write(stream) }

func (s server) Await(context.Context, *pb.AwaitRequest) (*pb.AwaitResponse, error) {
	return nil, s.write(nil)
}

func ok(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// both runs a test by direct calls and over gRPC, which must behave alike.
func both(t *testing.T, write func(pb.WriteService_WriteServer) error, test func(*testing.T, grpc.ClientConnInterface)) {
	local, remote := new(rpc.Local), grpc.NewServer(rpc.ServerOptions(nil, nil)...)
	for _, r := range []grpc.ServiceRegistrar{local, remote} {
		pb.RegisterWriteServiceServer(r, server{write: write})
		pb.RegisterEpochServiceServer(r, server{write: write})
	}
	l, err := net.Listen("tcp", "127.0.0.1:0")
	ok(t, err)
	go func() { _ = remote.Serve(l) }()
	defer remote.Stop()
	var conns rpc.Conns
	defer conns.Close()
	t.Run("local", func(t *testing.T) { test(t, local) })
	t.Run("grpc", func(t *testing.T) { test(t, conns.To(l.Addr().String())) })
}

func TestSenderMayReuseItsBatch(t *testing.T) {
	message := func(i int, buf []byte) *pb.WriteRequest {
		for at := range buf {
			buf[at] = byte(i + at)
		}
		return []*pb.WriteRequest{
			{Batch: &pb.Batch{Data: buf[:1]}},
			{Batch: &pb.Batch{Data: buf[:70_000], Heap: buf[70_000:]}},
			{Batch: &pb.Batch{Data: buf[:2000]}, Renegotiate: true},
			{Batch: &pb.Batch{Heap: buf[:5]}},
			{Batch: &pb.Batch{}},
			{Finish: &pb.WriteRequest_Finish{Rows: int64(i)}},
		}[i%6]
	}
	const size, messages = 80_000, 18
	both(t, func(stream pb.WriteService_WriteServer) error {
		for i := 0; ; i++ {
			got, err := stream.Recv()
			if errors.Is(err, io.EOF) {
				return stream.Send(&pb.WriteResponse{Commit: fmt.Sprint(i)})
			} else if err != nil || !proto.Equal(got, message(i, make([]byte, size))) {
				return fmt.Errorf("message %d is wrong: %w", i, err)
			}
		}
	}, func(t *testing.T, conn grpc.ClientConnInterface) {
		stream, err := pb.NewWriteServiceClient(conn).Write(t.Context())
		ok(t, err)
		buf := bytes.Repeat([]byte{1}, size)
		for i := range messages {
			ok(t, stream.Send(message(i, buf)))
		}
		ok(t, stream.CloseSend())
		if resp, err := stream.Recv(); err != nil || resp.Commit != fmt.Sprint(messages) {
			t.Fatalf("got %v (%v)", resp, err)
		}
		if _, err := stream.Recv(); !errors.Is(err, io.EOF) {
			t.Fatalf("the stream ended with %v", err)
		}
	})
}

func TestRecvToWritesTheDataOfEachBatch(t *testing.T) {
	data := make([]byte, 100_000)
	for at := range data {
		data[at] = byte(at % 251)
	}
	var sent []*pb.WriteRequest
	// Messages of several frames, of just about one, and of more than data.
	for _, size := range []int{len(data), 1, 16370, 16371, 16372, 16373, 16374, 16375, 16384, 0} {
		sent = append(sent, &pb.WriteRequest{Batch: &pb.Batch{Data: data[:size]}}, &pb.WriteRequest{},
			&pb.WriteRequest{Batch: &pb.Batch{Data: data[:size], Heap: data[:9]}},
			&pb.WriteRequest{Batch: &pb.Batch{Data: data[:size]}, Renegotiate: true})
	}
	both(t, func(stream pb.WriteService_WriteServer) error {
		for i, want := range sent {
			var got bytes.Buffer
			req := new(pb.WriteRequest)
			if err := rpc.RecvTo(stream, req, &got); err != nil {
				return err
			} else if !bytes.Equal(got.Bytes(), want.Batch.GetData()) || req.Renegotiate != want.Renegotiate {
				return fmt.Errorf("message %d is wrong", i)
			}
		}
		_, closed := io.Pipe()
		_ = closed.Close()
		if err := rpc.RecvTo(stream, new(pb.WriteRequest), closed); !errors.Is(err, io.ErrClosedPipe) {
			return fmt.Errorf("a failed write gave %w", err)
		}
		return stream.Send(&pb.WriteResponse{})
	}, func(t *testing.T, conn grpc.ClientConnInterface) {
		stream, err := pb.NewWriteServiceClient(conn).Write(t.Context())
		ok(t, err)
		for _, req := range append(sent, sent[0]) {
			_ = stream.Send(req) // the receive has the reason
		}
		_, err = stream.Recv()
		ok(t, err)
	})
}

func TestErrorsKeepKindAndText(t *testing.T) {
	for kind, cause := range map[fault.Kind]error{
		fault.Corrupt:   fmt.Errorf("reading: %w", fault.Corrupt.Errorf("100%% é")),
		fault.Exhausted: fmt.Errorf("writing: %w", syscall.ENOSPC),
		fault.Unknown:   fmt.Errorf("reading: %w", io.EOF), // which is not the stream's end
	} {
		both(t, func(pb.WriteService_WriteServer) error { return cause }, func(t *testing.T, conn grpc.ClientConnInterface) {
			_, unary := pb.NewEpochServiceClient(conn).Await(t.Context(), &pb.AwaitRequest{})
			stream, err := pb.NewWriteServiceClient(conn).Write(t.Context())
			ok(t, err)
			// A sender is not left waiting for a handler that has gone.
			for err == nil {
				err = stream.Send(&pb.WriteRequest{Batch: &pb.Batch{Data: make([]byte, 1<<16)}})
			}
			_, streamed := stream.Recv()
			for _, err := range []error{unary, streamed} {
				if !errors.Is(err, kind) || err.Error() != cause.Error() || errors.Is(err, io.EOF) {
					t.Errorf("%v came as %v, of kind %v", cause, err, fault.KindOf(err))
				}
			}
		})
	}
}

func TestCancelReachesBothEnds(t *testing.T) {
	handled := make(chan error)
	both(t, func(stream pb.WriteService_WriteServer) error {
		_ = stream.Send(&pb.WriteResponse{})
		_, err := stream.Recv()
		handled <- err
		return err
	}, func(t *testing.T, conn grpc.ClientConnInterface) {
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		stream, err := pb.NewWriteServiceClient(conn).Write(ctx)
		ok(t, err)
		_, err = stream.Recv()
		ok(t, err)
		cancel()
		if _, err := stream.Recv(); !errors.Is(err, context.Canceled) {
			t.Errorf("the caller got %v", err)
		}
		if err := <-handled; !errors.Is(err, context.Canceled) {
			t.Errorf("the handler got %v", err)
		}
	})
}
