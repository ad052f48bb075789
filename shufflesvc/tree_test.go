package shufflesvc_test

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"testing"

	"go.uber.org/goleak"
	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/catalog"
	"github.com/sluicedb/sluice/internal/cluster"
	"github.com/sluicedb/sluice/internal/daemon"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/rpc"
	"github.com/sluicedb/sluice/internal/trp"
	"github.com/sluicedb/sluice/internal/vfs/vfstest"
	"github.com/sluicedb/sluice/querysvc"
	"github.com/sluicedb/sluice/renegsvc"
	"github.com/sluicedb/sluice/shufflesvc"
	"github.com/sluicedb/sluice/storesvc"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// The first shuffle has a full set of children, and the second a few.
const shuffles = 2*trp.Fanout + 3

// host is one process of a cluster whose network is direct calls. The other
// roles are at the address "core".
type host struct {
	self  string
	hosts map[string]*rpc.Local
}

func (h host) Self() string                                 { return h.self }
func (host) Members(string) []cluster.Member                { return []cluster.Member{{Addr: "core"}} }
func (h host) Control(addr string) grpc.ClientConnInterface { return h.hosts[addr] }
func (h host) Data(addr string) grpc.ClientConnInterface    { return h.hosts[addr] }

type testCluster struct {
	*testing.T
	hosts    map[string]*rpc.Local
	shuffles []daemon.Running
}

func start(t *testing.T) *testCluster {
	core, fsys := new(rpc.Local), vfstest.New()
	c := &testCluster{T: t, hosts: map[string]*rpc.Local{"core": core}}
	network := host{"core", c.hosts}
	store, err := storesvc.New(daemon.StoreConfig{Network: network, FS: fsys, Dir: "/data", Memory: 1 << 20}, core)
	c.ok(err)
	t.Cleanup(store.Close)
	for i := range shuffles {
		addr := fmt.Sprint(i)
		c.hosts[addr] = new(rpc.Local)
		c.shuffles = append(c.shuffles, shufflesvc.New(daemon.ShuffleConfig{Network: host{addr, c.hosts}}, c.hosts[addr]))
		t.Cleanup(c.shuffles[i].Close)
	}
	t.Cleanup(renegsvc.New(daemon.RenegConfig{Network: network, Catalog: catalog.InDir(fsys, "/data"), Log: slog.New(slog.DiscardHandler)}, core).Close)
	querysvc.New(daemon.QueryConfig{Network: network}, core)
	return c
}

func (c *testCluster) ok(err error) {
	c.Helper()
	if err != nil {
		c.Fatal(err)
	}
}

type writer struct {
	pb.WriteService_WriteClient
	commit string
}

// open joins an epoch through the shuffle with the writer's own number.
func (c *testCluster) open(rank int) (w writer, err error) {
	if w.WriteService_WriteClient, err = pb.NewWriteServiceClient(c.hosts[fmt.Sprint(rank)]).Write(c.Context()); err != nil {
		return w, err
	}
	spec := &pb.EpochSpec{
		Dataset: "run", Key: "k", Columns: []*pb.Column{{Name: "k", Type: pb.Type_TYPE_UINT32}},
		Writers: shuffles, Partitions: 8, Tuning: &pb.Tuning{Pivots: 64},
	}
	_ = w.Send(&pb.WriteRequest{Open: &pb.WriteRequest_Open{Spec: spec, Rank: int32(rank)}}) // Recv tells why it failed
	resp, err := w.Recv()
	w.commit = resp.GetCommit()
	return w, err
}

// send writes a rank's share of the keys from 0 to shuffles*rows-1, and finishes.
func (w writer) send(rank, rows int) error {
	var data []byte
	for i := range rows {
		data = binary.LittleEndian.AppendUint32(data, uint32(i*7919%rows*shuffles+rank))
	}
	_ = w.Send(&pb.WriteRequest{Batch: &pb.Batch{Data: data}})
	_ = w.Send(&pb.WriteRequest{Finish: &pb.WriteRequest_Finish{Rows: int64(rows)}})
	if _, err := w.Recv(); !errors.Is(err, io.EOF) {
		return err
	}
	return nil
}

func (c *testCluster) await(w writer) (*pb.EpochInfo, error) {
	resp, err := pb.NewEpochServiceClient(c.hosts["core"]).Await(c.Context(), &pb.AwaitRequest{Dataset: "run", Commit: w.commit})
	return resp.GetEpoch(), err
}

// All join at once, so children reach parents that have not yet heard of the
// epoch, and some join in the middle of a round.
func TestShufflesFormATree(t *testing.T) {
	const rows = 4500 // enough for each to ask for a table
	c, writers := start(t), make([]writer, shuffles)
	var g errgroup.Group
	for rank := range writers {
		g.Go(func() (err error) {
			if writers[rank], err = c.open(rank); err != nil {
				return err
			}
			return writers[rank].send(rank, rows)
		})
	}
	c.ok(g.Wait())
	info, err := c.await(writers[0])
	if err != nil || info.Rows != shuffles*rows || info.LoadStddev > 0.1 {
		t.Fatalf("committed %v (%v)", info, err)
	}

	stream, err := pb.NewQueryServiceClient(c.hosts["core"]).Query(t.Context(), &pb.QueryRequest{Selection: &pb.Selection{Dataset: "run"}, Columns: []string{"k"}, Packed: true})
	c.ok(err)
	next := uint32(0)
	for resp, err := stream.Recv(); !errors.Is(err, io.EOF); resp, err = stream.Recv() {
		c.ok(err)
		for data := resp.GetBatch().GetData(); len(data) > 0; data, next = data[4:], next+1 {
			if key := binary.LittleEndian.Uint32(data); key != next {
				t.Fatalf("got key %d, want %d", key, next)
			}
		}
	}
	if next != shuffles*rows {
		t.Errorf("got %d rows, want %d", next, shuffles*rows)
	}
}

// Its own writer has finished, but it still holds that writer's rows.
func TestLosingAnyShuffleAbortsTheEpoch(t *testing.T) {
	for name, lost := range map[string]int{"branch": 0, "leaf": shuffles - 1} {
		t.Run(name, func(t *testing.T) {
			c, writers := start(t), make([]writer, shuffles)
			for rank := range writers {
				var err error
				writers[rank], err = c.open(rank)
				c.ok(err)
			}
			c.ok(writers[lost].send(lost, 10))
			c.shuffles[lost].Close()
			if _, err := c.await(writers[lost]); !errors.Is(err, fault.Aborted) {
				t.Fatalf("got %v, want an abort", err)
			}
			for _, rank := range []int{1, trp.Fanout, shuffles - 2} {
				if err := writers[rank].send(rank, 5000); !errors.Is(err, fault.Aborted) {
					t.Errorf("writer %d got %v, want an abort", rank, err)
				}
			}
		})
	}
}
