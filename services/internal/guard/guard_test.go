package guard

import (
	"context"
	"errors"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/tap"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/rpc"
	"github.com/sluicedb/sluice/internal/testnet"
)

func ok(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestUnknownMethodsNeedTheMost(t *testing.T) {
	for method, want := range map[string]Rights{
		"/sluice.v1.QueryService/Query": Read, "/sluice.v1.QueryService/New": Write, "/sluice.v1.NewService/Query": Write,
		"/sluice.peer.v1.StoreService/Scan": Daemon, "/QueryService/Query": Daemon, "/grpc.health.v1.Health/Check": None, "": Daemon,
	} {
		if got := Needs(method); got != want {
			t.Errorf("%q needs %d, want %d", method, got, want)
		}
	}
}

func TestBothEndsLetGoOfASilentPeer(t *testing.T) {
	for _, files := range []Files{{}, {SecretFile: testnet.File(t, "the-secret-that-all-daemons-share")}} {
		g, err := New(files, false)
		ok(t, err)
		ended, l := make(chan error, 2), testnet.Listen(t)
		server := grpc.NewServer(append(rpc.ServerOptions(nil, nil), grpc.Creds(g.Transport()),
			grpc.InTapHandle(func(ctx context.Context, info *tap.Info) (context.Context, error) {
				return g.Admit(ctx, info.FullMethodName, info.Header)
			}),
			grpc.UnknownServiceHandler(func(_ any, ss grpc.ServerStream) error {
				err := ss.SendMsg(new(pb.WriteResponse))
				for err == nil {
					if err = ss.RecvMsg(new(pb.WriteRequest)); err == nil {
						err = ss.SendMsg(new(pb.WriteResponse))
					}
				}
				ended <- err
				return err
			}))...)
		go func() { _ = server.Serve(l) }()
		t.Cleanup(server.Stop)
		open := func(daemon, addr string) (*rpc.Conns, pb.WriteService_WriteClient) {
			conns := &rpc.Conns{Identity: g.Identity(daemon)}
			t.Cleanup(conns.Close)
			stream, err := pb.NewWriteServiceClient(conns.To(addr)).Write(t.Context())
			ok(t, err)
			_, err = stream.Recv()
			ok(t, err)
			return conns, stream
		}
		proxy := testnet.NewProxy(t, l.Addr().String())
		conns, silent := open("silent:1", proxy.Addr)
		_, healthy := open("healthy:1", l.Addr().String())
		proxy.Freeze()

		g.Drop("silent:1")
		if err := <-ended; !errors.Is(err, fault.Canceled) {
			t.Errorf("the handler got %v", err)
		}
		ok(t, healthy.Send(new(pb.WriteRequest)))
		_, err = healthy.Recv()
		ok(t, err)

		busy := conns.Busy()
		conns.Drop(proxy.Addr)
		if _, err := silent.Recv(); !errors.Is(err, fault.Unavailable) || rpc.Unsent(err) || !busy {
			t.Errorf("the caller got %v, and was busy: %v", err, busy)
		}
	}
}
