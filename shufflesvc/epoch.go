package shufflesvc

import (
	"context"
	"sync"

	"github.com/sluicedb/sluice/internal/cluster"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/record"
	"github.com/sluicedb/sluice/internal/tree"
	"github.com/sluicedb/sluice/internal/trp"
	"github.com/sluicedb/sluice/internal/wire"
)

// epoch is this daemon's part in one epoch, shared by its writers here.
type epoch struct {
	network cluster.Network
	ctx     context.Context
	abort   context.CancelCauseFunc
	schema  *record.Schema
	key     int
	shardOf []uint32 // by partition
	outlets []*outlet
	hub     *tree.Hub
	self    int // the leaf's number as the hub's child
	linked  chan struct{}

	// mu is never held while rows are sent, so a slow store delays no round.
	mu       sync.Mutex
	resumed  sync.Cond
	leaf     *trp.Leaf
	held     record.Batch // the out-of-bounds buffer
	released []routed     // left by a new table for the next writer to send
}

// routed is rows with their partitions.
type routed struct {
	rows  record.Batch
	parts []uint32
}

func newEpoch(s *server, joined *peerpb.JoinResponse) (*epoch, error) {
	schema, err := wire.Schema(joined.Spec.GetColumns())
	if err != nil {
		return nil, err
	}
	config := wire.Protocol(joined.Spec)
	e := &epoch{
		network: s.network, schema: schema, key: schema.Index(joined.Spec.Key), hub: tree.NewHub(),
		linked: make(chan struct{}), leaf: trp.NewLeaf(config), held: record.Batch{Schema: schema},
	}
	e.resumed.L = &e.mu
	e.ctx, e.abort = context.WithCancelCause(s.ctx)
	for p := range config.Partitions {
		e.shardOf = append(e.shardOf, uint32(trp.ShardOf(p, config.Partitions, len(joined.Stores))))
	}
	for shard := range joined.Stores {
		e.outlets = append(e.outlets, newOutlet(e, joined, shard))
	}
	return e, nil
}

// run carries the epoch's control messages until its parent ends it.
func (e *epoch) run(joined *peerpb.JoinResponse) {
	var wg sync.WaitGroup
	defer wg.Wait()
	defer func() {
		e.mu.Lock()
		defer e.mu.Unlock()
		e.resumed.Broadcast()
	}()
	var inbox *tree.Queue
	e.self, inbox = e.hub.Attach()
	wg.Go(func() { e.abort(inbox.Run(e.ctx, e.step)) })

	// The link outlives an abort just long enough to carry its cause.
	ctx, cancel := context.WithCancel(context.WithoutCancel(e.ctx))
	defer cancel()
	link, err := tree.Dial(ctx, e.network.Control(joined.Parent), joined.ParentIsRoot)
	if err != nil {
		e.abort(tree.Lost("another daemon", err))
		return
	}
	wg.Go(func() {
		// A failed send shows its cause in the receive below.
		_ = link.Send(&peerpb.LinkRequest{Commit: joined.Commit})
		cause := e.hub.Up.Run(e.ctx, func(m *peerpb.Message) error {
			_ = link.Send(&peerpb.LinkRequest{Message: m})
			return nil
		})
		_ = link.Send(&peerpb.LinkRequest{Failure: wire.Failure(cause)})
	})
	for first := true; ; first = false {
		resp, err := link.Recv()
		if err != nil {
			e.abort(tree.Lost("another daemon", err))
			return
		}
		if first {
			close(e.linked)
		}
		e.hub.Step(trp.Parent, resp.Message)
	}
}

// step gives the leaf a message from above.
func (e *epoch) step(m *peerpb.Message) error {
	e.mu.Lock()
	answer, installed := e.leaf.Step(m)
	draining := e.leaf.Draining()
	if (installed || draining) && e.held.Len() > 0 {
		e.released = append(e.released, routed{e.held, e.leaf.Release()})
		e.held = record.Batch{Schema: e.schema}
	}
	if installed {
		e.resumed.Broadcast()
	}
	if draining {
		answer = e.leaf.Report()
	}
	e.mu.Unlock()
	if draining {
		if err := e.drain(); err != nil {
			return err
		}
	}
	if answer != nil {
		e.hub.Step(e.self, answer)
	}
	return nil
}

// drain puts every row in a store's hands. All writers have finished.
func (e *epoch) drain() error {
	r := router{epoch: e}
	if err := r.sendReleased(); err != nil {
		return err
	}
	for _, o := range e.outlets {
		o.finish()
	}
	for _, o := range e.outlets {
		if err := o.confirm(); err != nil {
			return err
		}
	}
	return nil
}

// await returns, with mu held, once rows may be routed or the epoch has ended.
func (e *epoch) await() error {
	e.mu.Lock()
	for e.leaf.Paused() && e.ctx.Err() == nil {
		e.resumed.Wait()
	}
	return context.Cause(e.ctx)
}

func (e *epoch) signal() {
	if e.await() == nil {
		e.leaf.Signal()
	}
	e.mu.Unlock()
}
