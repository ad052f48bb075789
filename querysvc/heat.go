package querysvc

import (
	"context"
	"slices"
	"sync"

	"google.golang.org/protobuf/types/known/structpb"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/cluster"
	"github.com/sluicedb/sluice/internal/daemon"
	"github.com/sluicedb/sluice/internal/order"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/wire"
)

const (
	// A range is hot when this many of an epoch's latest range queries share a key.
	hotQueries    = 16
	recentQueries = 4 * hotQueries
	watchedEpochs = 1024
)

// heat compacts the ranges that queries hit most, one at a time. A nil one does nothing.
type heat struct {
	daemon.QueryConfig
	ctx     context.Context
	stop    context.CancelFunc
	running sync.WaitGroup

	mu     sync.Mutex
	recent map[string][]order.Range // by commit
	busy   bool
}

func newHeat(c daemon.QueryConfig) *heat {
	h := &heat{QueryConfig: c, recent: map[string][]order.Range{}}
	h.ctx, h.stop = context.WithCancel(context.Background())
	return h
}

func (h *heat) close() {
	h.mu.Lock()
	h.stop()
	h.mu.Unlock()
	h.running.Wait()
}

// note counts a query of a range of keys.
func (h *heat) note(e *peerpb.Epoch, keys order.Range) {
	if h == nil || keys.Empty() {
		return
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	if len(h.recent) >= watchedEpochs {
		clear(h.recent)
	}
	recent := h.recent[e.Info.Commit]
	recent = append(recent[max(0, len(recent)+1-recentQueries):], keys)
	h.recent[e.Info.Commit] = recent
	// Wherever the most ranges meet, one of them begins.
	for _, candidate := range recent {
		hits := slices.DeleteFunc(slices.Clone(recent), func(r order.Range) bool { return candidate.Min < r.Min || candidate.Min > r.Max })
		if len(hits) < hotQueries || h.busy || h.ctx.Err() != nil {
			continue
		}
		for _, r := range hits {
			candidate = candidate.Cover(r)
		}
		delete(h.recent, e.Info.Commit)
		h.busy = true
		h.running.Go(func() { h.compact(e, candidate) })
	}
}

func (h *heat) compact(e *peerpb.Epoch, keys order.Range) {
	defer func() {
		h.mu.Lock()
		defer h.mu.Unlock()
		h.busy = false
	}()
	stored := order.None
	for _, shard := range e.Shards {
		stored = stored.Cover(order.Range{Min: shard.MinKey, Max: shard.MaxKey})
	}
	if keys = keys.Intersect(stored); keys.Empty() {
		return
	}
	bound := func(key uint64) *structpb.Value { return wire.Readable(order.Value(wire.KeyType(e.Info), key)) }
	conn, err := cluster.RenegConn(h.Network)
	var stream pb.EpochService_CompactClient
	if err == nil {
		stream, err = pb.NewEpochServiceClient(conn).Compact(h.ctx, &pb.CompactRequest{
			Dataset: e.Info.Dataset, Epochs: &pb.EpochRange{First: &e.Info.Epoch, Last: &e.Info.Epoch}, Min: bound(keys.Min), Max: bound(keys.Max), WriteRate: h.CompactHot,
		})
	}
	if err == nil {
		err = receive(stream, func(*pb.CompactResponse) error { return nil })
	}
	if err != nil && h.ctx.Err() == nil {
		h.Log.Warn("cannot compact a hot range", "dataset", e.Info.Dataset, "epoch", e.Info.Epoch, "error", err)
	}
}
