package renegsvc

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/catalog"
	"github.com/sluicedb/sluice/internal/cluster"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/order"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/tree"
	"github.com/sluicedb/sluice/internal/trp"
	"github.com/sluicedb/sluice/internal/vfs"
	"github.com/sluicedb/sluice/internal/wire"
)

// epoch is one attempt to write an epoch.
type epoch struct {
	server      *server
	spec        *pb.EpochSpec
	stores      []string // by shard
	candidates  int      // the stores that were alive
	first       *peerpb.JoinRequest
	firstParent string
	hub         *tree.Hub
	// ctx ends when the epoch is aborted or every row is with a store.
	ctx   context.Context
	abort context.CancelCauseFunc

	commit *peerpb.Commit
	shards []*shard
	staged chan struct{} // closed once the two above are set and the stores are ready

	info *pb.EpochInfo
	err  error
	done chan struct{} // closed once the two above are set

	mu       sync.Mutex
	root     *trp.Root
	shuffles []string // in order of joining
	ranks    map[int32]bool
	finished int32
	rows     int64
	idle     *time.Timer
}

var errDrained = errors.New("the epoch is sealed")

func newEpoch(s *server, spec *pb.EpochSpec, stores []cluster.Member) *epoch {
	e := &epoch{
		server: s, spec: spec, candidates: len(stores), hub: tree.NewHub(), root: trp.NewRoot(wire.Protocol(spec)),
		commit: &peerpb.Commit{Dataset: spec.Dataset, Epoch: spec.Epoch},
		ranks:  map[int32]bool{}, staged: make(chan struct{}), done: make(chan struct{}),
	}
	for _, m := range stores[:min(len(stores), int(spec.Partitions))] {
		e.stores = append(e.stores, m.Addr)
	}
	e.ctx, e.abort = context.WithCancelCause(context.Background())
	e.idle = time.AfterFunc(s.IdleTimeout, func() {
		e.abortIfWaiting(fault.Aborted.Errorf("some of the epoch's %d writers did not come within %v", spec.Writers, s.IdleTimeout))
	})
	return e
}

func (e *epoch) String() string { return fmt.Sprintf("epoch %d of %s", e.spec.Epoch, e.spec.Dataset) }

func (e *epoch) abortIfWaiting(cause error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.finished < e.spec.Writers {
		e.abort(cause)
	}
}

func (e *epoch) run() {
	s := e.server
	defer context.AfterFunc(s.ctx, func() { e.abortIfWaiting(context.Cause(s.ctx)) })()
	e.err = e.write()
	e.abort(e.err)
	e.idle.Stop()
	if e.err != nil {
		e.info = nil
		s.Log.Warn("epoch failed", "dataset", e.spec.Dataset, "epoch", e.spec.Epoch, "error", e.err)
	} else {
		s.Log.Info("epoch committed", "dataset", e.spec.Dataset, "epoch", e.spec.Epoch, "rows", e.info.Rows, "bytes", e.info.Bytes)
	}
	s.retire(e)
	close(e.done)
}

func (e *epoch) write() error {
	// What follows the last writer is not interrupted by a shutdown.
	s, ctx := e.server, context.WithoutCancel(e.ctx)
	entry, unlock, err := s.claim(e.ctx, e.spec.Dataset, e.spec.Epoch)
	if err != nil {
		return err
	}
	defer unlock()
	if entry.Epoch != nil && !e.spec.Replace {
		return fault.Exists.Errorf("%s exists already", e)
	}
	discard(entry)
	s.mu.Lock()
	// The prefix tells this catalog's leftovers from another's commits.
	e.commit.Id = s.catalogID + vfs.RandomName()
	s.byCommit[e.commit.Id] = e
	s.mu.Unlock()

	entry.Epoch, err = e.stage(entry)
	staged := e.closeShards()
	if err == nil {
		err = s.Catalog.Put(ctx, entry)
	}
	if err != nil {
		// A catalog write that failed may yet have landed, so the catalog is
		// asked again before anything is deleted.
		e.abort(err)
		s.report(s.tidyAgain(ctx, e.commit, staged, unlock))
		if now, _ := s.Catalog.Entry(ctx, e.spec.Dataset, e.spec.Epoch); now.Epoch.GetInfo().GetCommit() == e.commit.Id {
			return fmt.Errorf("%s is visible but may not survive a crash, so write it again: %w", e, err)
		}
		return err
	}
	e.info = entry.Epoch.Info
	if published, err := s.settle(ctx, e.commit, entry, nil); !published {
		return fmt.Errorf("%s is committed and can be queried, but other Parquet readers will not see it until the next write: %w", e, err)
	} else if err != nil {
		s.report(err)
	}
	return nil
}

// stage takes the epoch from its opening to files that are synced and stamped.
func (e *epoch) stage(entry *catalog.Entry) (*peerpb.Epoch, error) {
	if err := e.openShards(entry.Garbage); err != nil {
		return nil, err
	}
	close(e.staged)
	if err := e.hub.Up.Run(e.ctx, e.negotiate); !errors.Is(err, errDrained) {
		return nil, err
	}
	e.mu.Lock()
	loads, rows, tables := e.root.Loads(), e.rows, e.root.Tables()
	e.mu.Unlock()

	sent, total := make([]int64, len(e.shards)), int64(0)
	for p, load := range loads {
		sent[trp.ShardOf(p, len(loads), len(sent))] += load
		total += load
	}
	if total != rows {
		return nil, fault.Aborted.Errorf("the writers of %s sent %d rows, but %d were routed", e, rows, total)
	}
	shards, err := e.askShards(func(i int) *peerpb.StageRequest {
		return &peerpb.StageRequest{Seal: &peerpb.StageRequest_Seal{Rows: sent[i], Placeholder: rows == 0 && i == 0}}
	})
	if err != nil {
		return nil, err
	}
	record := e.describe(shards, loads, tables)
	_, err = e.askShards(func(int) *peerpb.StageRequest { return &peerpb.StageRequest{Stamp: record} })
	return record, err
}

func (e *epoch) negotiate(m *peerpb.Message) error {
	e.mu.Lock()
	out := e.root.Step(m)
	e.broadcast(out)
	drained := e.root.Loads() != nil
	e.mu.Unlock()
	if drained {
		e.abort(errDrained) // dismisses the shuffles
		return errDrained
	}
	if len(out) > 0 && out[0].Table != nil {
		for _, sh := range e.shards {
			_ = sh.stream.Send(&peerpb.StageRequest{Table: out[0].Table}) // the shard's receiver reports failures
		}
	}
	return nil
}

func (e *epoch) broadcast(messages []*peerpb.Message) {
	for _, m := range messages {
		e.hub.Step(trp.Parent, m)
	}
}

func (e *epoch) describe(shards []*peerpb.Shard, loads []int64, tables int) *peerpb.Epoch {
	spec := e.spec
	info := &pb.EpochInfo{
		Dataset: spec.Dataset, Epoch: spec.Epoch, Commit: e.commit.Id, CommitTime: timestamppb.Now(),
		Columns: spec.Columns, Key: spec.Key, Id: spec.Id, Writers: spec.Writers, Partitions: spec.Partitions,
		Renegotiations: int32(tables), LoadStddev: trp.Deviation(loads),
	}
	keys := order.None
	for _, sh := range shards {
		info.Rows += sh.Rows
		info.KeylessRows += sh.KeylessRows
		info.Bytes += sh.Bytes
		info.IndexBytes += sh.IndexBytes
		keys = keys.Cover(order.Range{Min: sh.MinKey, Max: sh.MaxKey})
	}
	if t := wire.KeyType(info); !keys.Empty() {
		info.Min, info.Max = wire.Readable(order.Value(t, keys.Min)), wire.Readable(order.Value(t, keys.Max))
	}
	return &peerpb.Epoch{Info: info, Loads: loads, Shards: shards}
}
