package renegsvc

import (
	"context"
	"errors"
	"sync"

	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/tree"
	"github.com/sluicedb/sluice/internal/trp"
	"github.com/sluicedb/sluice/internal/wire"
)

// lane is the root of one renegotiation tree: that of an epoch's rows, whose
// leaves are shuffles, or that of a secondary index, whose leaves are the stores.
type lane struct {
	number int32
	hub    *tree.Hub
	// ctx ends when the lane fails or all its rows are with the stores.
	ctx context.Context
	end context.CancelCauseFunc

	mu   sync.Mutex
	root *trp.Root
}

// errDrained ends every link of a sound epoch. Without a kind it would be logged as a failure.
var errDrained = fault.Aborted.Errorf("the epoch is sealed")

func (e *epoch) addLane(number int32) {
	l := &lane{number: number, hub: tree.NewHub(), root: trp.NewRoot(wire.Protocol(e.spec, number, len(e.stores)))}
	l.ctx, l.end = context.WithCancelCause(e.ctx)
	e.lanes[number] = l
}

// run negotiates until the lane has drained, and passes each new table to use.
func (l *lane) run(use func(*peerpb.Table)) error {
	err := l.hub.Up.Run(l.ctx, func(m *peerpb.Message) error {
		out, drained := l.step(func() []*peerpb.Message { return l.root.Step(m) })
		if len(out) > 0 && out[0].Table != nil {
			use(out[0].Table)
		}
		if drained {
			return errDrained
		}
		return nil
	})
	l.end(err) // dismisses the leaves
	if errors.Is(err, errDrained) {
		return nil
	}
	return err
}

// seal says that no more rows will enter the lane.
func (l *lane) seal() { l.step(l.root.Seal) }

func (l *lane) step(do func() []*peerpb.Message) (out []*peerpb.Message, drained bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	out = do()
	for _, m := range out {
		l.hub.Step(trp.Parent, m)
	}
	return out, l.root.Loads() != nil
}

// sent returns the rows that a drained lane gave to each shard, and to all.
func (l *lane) sent(shards int) (each []int64, all int64) {
	each, loads := make([]int64, shards), l.root.Loads()
	for p, load := range loads {
		each[trp.ShardOf(p, len(loads), shards)] += load
		all += load
	}
	return each, all
}
