package renegsvc

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/cluster"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/vfs"
	"github.com/sluicedb/sluice/internal/wire"
	"github.com/sluicedb/sluice/renegsvc/internal/place"
)

// epoch is one attempt to write an epoch.
type epoch struct {
	server      *server
	spec        *pb.EpochSpec
	stores      []string // by shard
	backups     [][]place.Volume
	volumes     []string // of both
	candidates  int      // the stores that were alive
	first       *peerpb.JoinRequest
	firstParent string
	lanes       map[int32]*lane
	// ctx ends when the epoch is aborted or its files are ready.
	ctx   context.Context
	abort context.CancelCauseFunc

	// If set, no rows are written, and the indexes of these shards are built anew.
	reindex    []*peerpb.ShardRef
	generation string
	rate       int64

	commit *peerpb.Commit
	shards []*shard
	staged chan struct{} // closed once the two above are set and the stores are ready

	proposed bool // to the catalog, so that it may be visible whatever the error

	info *pb.EpochInfo
	err  error
	done chan struct{} // closed once the two above are set

	mu       sync.Mutex
	shuffles []string // in order of joining
	ranks    map[int32]bool
	finished int32
	rows     int64
	idle     *time.Timer
}

func newEpoch(s *server, spec *pb.EpochSpec, stores []cluster.Member, backups [][]place.Volume) *epoch {
	e := &epoch{
		server: s, spec: spec, backups: backups, candidates: len(stores), lanes: map[int32]*lane{},
		commit: &peerpb.Commit{Dataset: spec.Dataset, Epoch: spec.Epoch},
		ranks:  map[int32]bool{}, staged: make(chan struct{}), done: make(chan struct{}),
	}
	for i, m := range stores[:min(len(stores), int(spec.Partitions))] {
		e.stores, e.volumes = append(e.stores, m.Addr), append(e.volumes, m.Volume)
		for _, v := range backups[i] {
			e.volumes = append(e.volumes, v.ID)
		}
	}
	e.ctx, e.abort = context.WithCancelCause(context.Background())
	e.addLane(wire.RowLane)
	for i := range spec.Indexes {
		e.addLane(int32(wire.FirstIndexLane + i))
	}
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
	if e.err = e.write(); e.err != nil && e.ctx.Err() != nil && fault.KindOf(e.err) == fault.Canceled {
		e.err = context.Cause(e.ctx) // which tells the writers whether to try again
	}
	e.abort(e.err)
	e.idle.Stop()
	if errors.Is(e.err, fault.Exhausted) && s.Maintain && !e.proposed {
		e.err = e.explainExhaustion(e.err)
	}
	if e.err != nil {
		e.info = nil
		s.Log.Info("epoch failed", "dataset", e.spec.Dataset, "epoch", e.spec.Epoch, "error", e.err)
	} else {
		s.Log.Info("epoch committed", "dataset", e.spec.Dataset, "epoch", e.spec.Epoch, "rows", e.info.Rows, "bytes", e.info.Bytes, "replicas", e.info.Replicas)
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
	replaces := entry.Epoch != nil
	discard(entry)
	s.mu.Lock()
	// The prefix tells this catalog's leftovers from another's commits.
	e.commit.Id = s.catalogID + vfs.RandomName()
	s.byCommit[e.commit.Id] = e
	s.mu.Unlock()

	entry.Epoch, err = e.stage(entry.Garbage)
	staged := e.closeShards()
	for _, sh := range e.shards {
		// A store that runs out of room turns its senders away, and they may have told of that first.
		if err != nil && errors.Is(sh.err, fault.Exhausted) {
			err = sh.err
		}
	}
	// Untagging first leaves no old tags on the new epoch after a crash. A failure
	// is no reason to refuse its rows.
	tagged := err == nil && replaces && s.untag(ctx, e.spec.Dataset, e.spec.Epoch) != nil
	if e.proposed = err == nil; e.proposed {
		err = s.Catalog.Put(ctx, entry)
	}
	if err != nil {
		// A catalog write that failed may yet have landed, so the catalog is
		// asked again before anything is deleted.
		s.report(s.tidyAgain(ctx, e.commit, staged, unlock))
		if now, _ := s.Catalog.Entry(ctx, e.spec.Dataset, e.spec.Epoch); now.Epoch.GetInfo().GetCommit() == e.commit.Id {
			return fmt.Errorf("%s is visible but may not survive a crash, so write it again: %w", e, err)
		}
		return err
	}
	if e.info = entry.Epoch.Info; tagged {
		defer func() { s.report(s.untag(ctx, e.spec.Dataset, e.spec.Epoch)) }()
	}
	outcome, err := s.settle(ctx, e.commit, entry, nil)
	if !outcome.enough() {
		return fmt.Errorf("%s is committed and can be queried, but other Parquet readers will not see it until the next write: %w", e, err)
	}
	s.report(err)
	return nil
}
