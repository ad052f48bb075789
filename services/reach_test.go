package services_test

import (
	"context"
	"slices"
	"sync/atomic"
	"testing"

	"google.golang.org/grpc"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/client"
	"github.com/sluicedb/sluice/internal/rpc"
	"github.com/sluicedb/sluice/internal/testnet"
	"github.com/sluicedb/sluice/services"
)

// gateway is a published port: it leads to one daemon, and from outside it the
// advertised addresses lead elsewhere.
type gateway struct {
	pb.UnimplementedClusterServiceServer
	daemon  grpc.ClientConnInterface
	outside func(*pb.Member) string
	relayed atomic.Int64
	addr    string
}

func newGateway(t *testing.T, daemon string, outside func(*pb.Member) string) *gateway {
	conns, l := new(rpc.Conns), testnet.Listen(t)
	g := &gateway{daemon: conns.To(daemon), outside: outside, addr: l.Addr().String()}
	server := grpc.NewServer(append(rpc.ServerOptions(nil, nil), grpc.UnknownServiceHandler(func(_ any, ss grpc.ServerStream) error {
		g.relayed.Add(1)
		method, _ := grpc.MethodFromServerStream(ss)
		return rpc.Relay(ss.Context(), ss, g.daemon, method)
	}))...)
	pb.RegisterClusterServiceServer(server, g)
	go func() { _ = server.Serve(l) }()
	t.Cleanup(func() { server.Stop(); conns.Close() })
	return g
}

func (g *gateway) Status(ctx context.Context, req *pb.StatusRequest) (*pb.StatusResponse, error) {
	s, err := pb.NewClusterServiceClient(g.daemon).Status(ctx, req)
	for _, m := range s.GetMembers() {
		if m.Addr != s.Addr {
			m.Addr = g.outside(m)
		}
	}
	return s, err
}

func (c *testCluster) dialAt(addr string) *client.Client {
	conn, err := client.Dial(c.Context(), addr)
	ok(c.T, err)
	c.Cleanup(func() { _ = conn.Close() })
	return conn
}

func TestOnePortIsEnough(t *testing.T) {
	t.Parallel()
	c, stranger := newCluster(t, "query", "reneg", "shuffle", "store"), newCluster(t, "all")
	c.awaitReady("query", "store")
	// The addresses swallow calls, or are those of another cluster.
	for i, outside := range []string{testnet.Listen(t).Addr().String(), stranger.processes["all"].Addr()} {
		conn := c.dialAt(newGateway(t, c.processes["store"].Addr(), func(*pb.Member) string { return outside }).addr)
		const n = 300_000 // several windows' worth
		c.commit(conn, int64(i), n)
		next := int64(0)
		for r, err := range client.Rows[row](t.Context(), conn, client.Query{Dataset: "run", Epochs: client.Between(int64(i), int64(i))}) {
			if err != nil || r.Key != next {
				t.Fatalf("row %d is %v (%v)", next, r, err)
			}
			next++
		}
		ok(t, conn.Table("notes").Put(t.Context(), []byte("k"), []byte("v")))
		_, err := conn.Remove(t.Context(), "walk", client.Epochs{})
		if wantError(t, err, client.ErrNotFound, "the datasets are run"); next != n {
			t.Errorf("read %d rows of %d", next, n)
		}
	}
}

func TestCallsGoDirectlyWhereTheyCan(t *testing.T) {
	t.Parallel()
	c := newCluster(t, "query", "reneg", "shuffle", "store")
	c.awaitReady("query", "store")
	g := newGateway(t, c.processes["store"].Addr(), (*pb.Member).GetAddr)
	conn, epoch := c.dialAt(g.addr), int64(0)
	eventually(t, "no call is relayed", func() bool {
		before := g.relayed.Load()
		epoch++
		c.commit(conn, epoch, 10)
		c.wantRows(conn, 10*epoch)
		return g.relayed.Load() == before
	})
}

func TestClientOutlivesTheDaemonItDialled(t *testing.T) {
	t.Parallel()
	c := newCluster(t, "query", "query2", "reneg", "shuffle", "store")
	c.awaitReady("query", "query2")
	proxy := testnet.NewProxy(t, c.processes["query"].Addr())
	stopped, silenced := c.dial("query"), c.dialAt(proxy.Addr)
	c.commit(stopped, 0, 10)
	c.wantRows(silenced, 10)

	// This call goes into a connection that nothing will ever close.
	proxy.Freeze()
	failed := make(chan error)
	go func() {
		_, _, err := silenced.Count(t.Context(), client.Query{Dataset: "run"})
		failed <- err
	}()
	addr := c.processes["query"].Addr()
	c.stop("query")
	c.wantRows(stopped, 10)
	if err := <-failed; err != nil { // it may have been in time to choose the other
		wantError(t, err, client.ErrUnavailable, "has stopped answering")
	}
	c.wantRows(silenced, 10)

	for _, dud := range []string{addr, proxy.Addr} {
		c.wantRows(c.dialAt(dud+", "+c.processes["store"].Addr()), 10)
	}
}

func TestCallsWaitOutAnElection(t *testing.T) {
	t.Parallel()
	c := withPeers(t)
	c.start(slices.Concat(renegs, []string{"query", "shuffle", "store"})...)
	c.awaitReady(renegs...)
	conn := c.dial("store")
	leader, _ := c.awaitLeader(conn)
	c.commit(conn, 0, 10)
	c.processes[leader].Stop()
	if removed, err := conn.Remove(t.Context(), "run", client.Epochs{}); len(removed) != 1 || err != nil {
		t.Errorf("removed %v (%v)", removed, err)
	}
}

func TestDaemonsReturnAtNewAddresses(t *testing.T) {
	t.Parallel()
	c := newCluster(t, "query", "reneg", "shuffle", "store")
	c.awaitReady("query")
	conn := c.dial("query")
	c.commit(conn, 0, 10)
	for i, name := range []string{"store", "reneg", "shuffle"} {
		c.stop(name)
		c.configure(func(config *services.Config) { config.Listen = "127.0.0.2:0" }, name)
		c.start(name)
		c.awaitReady("query")
		c.commit(conn, int64(i+1), 10)
		c.wantRows(conn, int64(10*i+20))
	}
}
