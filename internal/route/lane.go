// Package route sends rows to the stores that have their partitions. Shuffle
// daemons use it for an epoch's rows, and stores for the entries of its indexes.
package route

import (
	"context"
	"sync"

	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/record"
	"github.com/sluicedb/sluice/internal/tree"
	"github.com/sluicedb/sluice/internal/trp"
	"github.com/sluicedb/sluice/internal/wire"
)

// Config describes a lane.
type Config struct {
	Destination
	Key      int
	Protocol trp.Config
	// Parent is the address of the node above in the lane's tree.
	Parent       string
	ParentIsRoot bool
}

// Lane is one daemon's part in range-partitioning a stream of rows, shared by
// all who route those rows there.
type Lane struct {
	config  Config
	ctx     context.Context
	abort   context.CancelCauseFunc
	shardOf []uint32 // by partition
	fan     *Fan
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

// NewLane returns a lane that is of use once Run is running. Ending ctx aborts the epoch.
func NewLane(ctx context.Context, c Config) *Lane {
	l := &Lane{config: c, hub: tree.NewHub(), linked: make(chan struct{}), leaf: trp.NewLeaf(c.Protocol), held: record.Batch{Schema: c.Schema}}
	l.resumed.L = &l.mu
	l.ctx, l.abort = context.WithCancelCause(ctx)
	l.fan = NewFan(l.ctx, c.Destination)
	for p := range c.Protocol.Partitions {
		l.shardOf = append(l.shardOf, uint32(trp.ShardOf(p, c.Protocol.Partitions, len(c.Stores))))
	}
	return l
}

// Context ends with the lane, and its cause says why.
func (l *Lane) Context() context.Context { return l.ctx }

// Linked waits until the lane is part of its tree. Before that, the root could
// seal without hearing of it.
func (l *Lane) Linked(ctx context.Context) error {
	select {
	case <-l.linked:
		return nil
	case <-l.ctx.Done():
		return context.Cause(l.ctx)
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Adopt makes the far end of a stream a child in the tree, until the lane ends.
func (l *Lane) Adopt(stream peerpb.BranchService_LinkServer) error {
	if err := l.Linked(stream.Context()); err != nil {
		return err
	}
	return l.hub.Serve(l.ctx, l.abort, stream)
}

// Run carries the lane's control messages until its parent ends it.
func (l *Lane) Run() {
	var wg sync.WaitGroup
	defer wg.Wait()
	defer func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		l.resumed.Broadcast()
	}()
	var inbox *tree.Queue
	l.self, inbox = l.hub.Attach()
	wg.Go(func() { l.abort(inbox.Run(l.ctx, l.step)) })

	// The link outlives an abort just long enough to carry its cause.
	ctx, cancel := context.WithCancel(context.WithoutCancel(l.ctx))
	defer cancel()
	link, err := tree.Dial(ctx, l.config.Network.Control(l.config.Parent), l.config.ParentIsRoot)
	if err != nil {
		l.abort(tree.Lost("another daemon", err))
		return
	}
	wg.Go(func() {
		// A failed send shows its cause in the receive below.
		_ = link.Send(&peerpb.LinkRequest{Commit: l.config.Commit, Lane: l.config.Lane})
		cause := l.hub.Up.Run(l.ctx, func(m *peerpb.Message) error {
			_ = link.Send(&peerpb.LinkRequest{Message: m})
			return nil
		})
		_ = link.Send(&peerpb.LinkRequest{Failure: wire.Failure(cause)})
	})
	for first := true; ; first = false {
		resp, err := link.Recv()
		if err != nil {
			l.abort(tree.Lost("another daemon", err))
			return
		}
		if first {
			close(l.linked)
		}
		l.hub.Step(trp.Parent, resp.Message)
	}
}

// step gives the leaf a message from above.
func (l *Lane) step(m *peerpb.Message) error {
	l.mu.Lock()
	answer, installed := l.leaf.Step(m)
	draining := l.leaf.Draining()
	if (installed || draining) && l.held.Len() > 0 {
		l.released = append(l.released, routed{l.held, l.leaf.Release()})
		l.held = record.Batch{Schema: l.config.Schema}
	}
	if installed {
		l.resumed.Broadcast()
	}
	if draining {
		answer = l.leaf.Report()
	}
	l.mu.Unlock()
	if draining {
		if err := l.drain(); err != nil {
			return err
		}
	}
	if answer != nil {
		l.hub.Step(l.self, answer)
	}
	return nil
}

// drain puts every row in a store's hands. All writers have finished.
func (l *Lane) drain() error {
	if err := l.NewRouter().sendReleased(); err != nil {
		return err
	}
	return l.fan.Finish()
}

// await returns, with mu held, once rows may be routed or the epoch has ended.
func (l *Lane) await() error {
	l.mu.Lock()
	for l.leaf.Paused() && l.ctx.Err() == nil {
		l.resumed.Wait()
	}
	return context.Cause(l.ctx)
}

// Signal says that the distribution of the keys has changed.
func (l *Lane) Signal() {
	if l.await() == nil {
		l.leaf.Signal()
	}
	l.mu.Unlock()
}
