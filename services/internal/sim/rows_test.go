package sim_test

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"time"

	"google.golang.org/grpc"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/cluster"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/services/internal/sim"
)

type row struct{ Key, ID, X uint32 }

const rowSize = 12

var columns = []*pb.Column{{Name: "key", Type: pb.Type_TYPE_UINT32}, {Name: "id", Type: pb.Type_TYPE_UINT32}, {Name: "x", Type: pb.Type_TYPE_UINT32}}

// someRows have ids from 0, and many equal keys.
func someRows(r *rand.Rand, n int) (rows []row) {
	for id := range uint32(n) {
		rows = append(rows, row{r.Uint32N(1 + uint32(n)/4), id, r.Uint32()})
	}
	return rows
}

// user makes the calls of a client on dataset "d".
type user struct{ *sim.Cluster }

// within fails a call that hangs.
func within(call func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Minute)
	defer cancel()
	err := call(ctx)
	if ctx.Err() != nil {
		panic(fmt.Sprint("a call hung: ", err))
	}
	return err
}

// of returns a connection to a live daemon of a role, or else to one that refuses all.
func (u user) of(role string, turn int) grpc.ClientConnInterface {
	if live := u.Live(role); role != cluster.Reneg && len(live) > 0 {
		return u.Conn(live[turn%len(live)])
	} else if role == cluster.Reneg {
		return u.Conn(u.Leader())
	}
	return u.Conn(&sim.Node{Addr: "nowhere"})
}

func (u user) queries() pb.QueryServiceClient {
	return pb.NewQueryServiceClient(u.of(cluster.Query, 0))
}
func (u user) epochs() pb.EpochServiceClient { return pb.NewEpochServiceClient(u.of(cluster.Reneg, 0)) }
func (u user) admin() pb.AdminServiceClient  { return pb.NewAdminServiceClient(u.of(cluster.Reneg, 0)) }

func only(epoch int64) *pb.EpochRange { return &pb.EpochRange{First: &epoch, Last: &epoch} }

// all passes the messages of a stream to use.
func all[T any](start func(context.Context) (grpc.ServerStreamingClient[T], error), use func(*T)) error {
	return within(func(ctx context.Context) error {
		stream, err := start(ctx)
		for err == nil {
			var m *T
			if m, err = stream.Recv(); err == nil && use != nil {
				use(m)
			}
		}
		if errors.Is(err, io.EOF) {
			return nil
		}
		return err
	})
}

// write stores rows from two writers. spec needs only what differs from the usual.
func (u user) write(spec *pb.EpochSpec, rows []row) error {
	spec.Dataset, spec.Columns, spec.Key, spec.Writers, spec.Replace = "d", columns, "key", 2, true
	spec.Partitions, spec.Attempt, spec.Tuning = cmp.Or(spec.Partitions, 6), fmt.Sprint(u.Messages()), &pb.Tuning{Pivots: 16, Interval: int64(len(rows))}
	return within(func(ctx context.Context) error {
		var wg sync.WaitGroup
		var commits [2]string
		var errs [2]error
		writing, abort := context.WithCancel(ctx)
		defer abort()
		for rank, share := range [][]row{rows[:len(rows)/2], rows[len(rows)/2:]} {
			wg.Go(func() {
				if commits[rank], errs[rank] = u.writeShare(writing, spec, rank, share); errs[rank] != nil {
					abort()
				}
			})
		}
		wg.Wait()
		if err := errors.Join(errs[:]...); err != nil {
			return err
		} else if commits[0] != commits[1] {
			return fault.Aborted.Errorf("the writers joined different leaders")
		}
		_, err := u.epochs().Await(ctx, &pb.AwaitRequest{Dataset: "d", Epoch: spec.Epoch, Commit: commits[0]})
		return err
	})
}

func (u user) writeShare(ctx context.Context, spec *pb.EpochSpec, rank int, rows []row) (commit string, _ error) {
	stream, err := pb.NewWriteServiceClient(u.of(cluster.Shuffle, rank)).Write(ctx)
	if err != nil {
		return "", err
	}
	_ = stream.Send(&pb.WriteRequest{Open: &pb.WriteRequest_Open{Spec: spec, Rank: int32(rank)}})
	opened, err := stream.Recv()
	if err != nil {
		return "", err
	}
	for some := range slices.Chunk(rows, 4096) {
		data, _ := binary.Append(nil, binary.LittleEndian, some)
		_ = stream.Send(&pb.WriteRequest{Batch: &pb.Batch{Data: data}})
	}
	_ = stream.Send(&pb.WriteRequest{Finish: &pb.WriteRequest_Finish{Rows: int64(len(rows))}})
	_ = stream.CloseSend()
	if _, err := stream.Recv(); !errors.Is(err, io.EOF) {
		return "", err
	}
	return opened.Commit, nil
}

func appendRows(rows []row, b *pb.Batch) []row {
	for data := range slices.Chunk(b.GetData(), rowSize) {
		le := binary.LittleEndian
		rows = append(rows, row{le.Uint32(data), le.Uint32(data[4:]), le.Uint32(data[8:])})
	}
	return rows
}

var stored = []string{"key", "id", "x"}

// query returns rows in order of id, after checking the order they came in.
// meanwhile, unless nil, is called after each batch.
func (u user) query(sel *pb.Selection, meanwhile func()) (rows []row, stats *pb.Stats, err error) {
	sel.Dataset = "d"
	err = all(func(ctx context.Context) (pb.QueryService_QueryClient, error) {
		return u.queries().Query(ctx, &pb.QueryRequest{Selection: sel, Columns: stored, Packed: true})
	}, func(m *pb.QueryResponse) {
		if rows, stats = appendRows(rows, m.Batch), m.Stats; m.Batch != nil && meanwhile != nil {
			meanwhile()
		}
	})
	if !slices.IsSortedFunc(rows, func(a, b row) int {
		return map[bool]int{true: cmp.Compare(a.X, b.X), false: cmp.Compare(a.Key, b.Key)}[sel.By != ""]
	}) {
		panic("rows came out of order")
	}
	slices.SortFunc(rows, func(a, b row) int { return cmp.Compare(a.ID, b.ID) })
	return rows, stats, err
}

// track asks for the ids below n.
func (u user) track(epoch int64, n int) (rows []row, err error) {
	req := &pb.TrackRequest{Dataset: "d", Epochs: only(epoch), Columns: stored, Packed: true}
	for id := range int64(n) {
		req.Ids = append(req.Ids, id)
	}
	err = all(func(ctx context.Context) (pb.QueryService_TrackClient, error) { return u.queries().Track(ctx, req) },
		func(m *pb.TrackResponse) { rows = appendRows(rows, m.Batch) })
	return rows, err
}

func (u user) compact(epoch int64) error {
	return all(func(ctx context.Context) (pb.EpochService_CompactClient, error) {
		return u.epochs().Compact(ctx, &pb.CompactRequest{Dataset: "d", Epochs: only(epoch)})
	}, nil)
}

func (u user) remove(epoch int64) error {
	return within(func(ctx context.Context) error {
		_, err := u.epochs().Remove(ctx, &pb.RemoveRequest{Dataset: "d", Epochs: only(epoch)})
		return err
	})
}

func (u user) drain(store string) error {
	return all(func(ctx context.Context) (pb.AdminService_DrainClient, error) {
		return u.admin().Drain(ctx, &pb.DrainRequest{Store: store})
	}, nil)
}

func (u user) verify(epoch int64, repair bool) (verdict *pb.VerifyResponse, err error) {
	err = all(func(ctx context.Context) (pb.QueryService_VerifyClient, error) {
		return u.queries().Verify(ctx, &pb.VerifyRequest{Dataset: "d", Epochs: only(epoch), Repair: repair})
	}, func(m *pb.VerifyResponse) { verdict = m })
	return verdict, err
}

func (u user) inspect(epoch int64) (layout *pb.InspectResponse, err error) {
	err = within(func(ctx context.Context) error {
		layout, err = u.queries().Inspect(ctx, &pb.InspectRequest{Dataset: "d", Epoch: epoch})
		return err
	})
	return layout, err
}

// settled says what keeps an epoch from being whole in so many copies, each on a
// live store, with every row once where outside readers look and nothing left over.
func (u user) settled(epoch int64, copies int) error {
	layout, err := u.inspect(epoch)
	if errors.Is(err, fault.NotFound) {
		layout, err = &pb.InspectResponse{}, nil
	} else if err == nil {
		var verdict *pb.VerifyResponse
		if verdict, err = u.verify(epoch, false); err == nil && len(verdict.Problems) > 0 {
			err = fmt.Errorf("epoch %d is damaged: %q", epoch, verdict.Problems)
		}
	}
	if err != nil {
		return err
	}
	for _, c := range layout.Copies {
		if len(c.Volumes) != copies || len(c.Absent) > 0 {
			return fmt.Errorf("epoch %d has the copies %v", epoch, layout.Copies)
		}
	}
	var primary, backup int64
	for _, store := range u.Live(cluster.Store) {
		for name, size := range store.Disk.Tree(sim.Dir) {
			switch here := strings.HasPrefix(name, fmt.Sprintf("d/epoch=%d", epoch)); {
			case strings.HasPrefix(name, "_staging/"), here && (layout.Epoch == nil || !strings.Contains(name, layout.Epoch.Commit)):
				return fmt.Errorf("%s still has %s", store.Addr, name)
			case here && strings.HasSuffix(name, ".parquet"):
				primary += int64(size)
			case here && strings.HasSuffix(name, ".backup"):
				backup += int64(size)
			}
		}
	}
	if want := layout.Epoch.GetBytes(); primary != want || backup != want*int64(copies-1) {
		return fmt.Errorf("epoch %d has %d bytes, but the disks have %d, and %d of backups", epoch, want, primary, backup)
	}
	return nil
}
