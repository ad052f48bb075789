// Package tree carries the messages of package trp between processes.
package tree

import (
	"context"
	"sync"

	"google.golang.org/grpc"

	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/trp"
	"github.com/sluicedb/sluice/internal/wire"
)

// Queue is a mailbox that never blocks a sender. The protocol bounds it: a
// round cannot end until every receiver has taken its messages.
type Queue struct {
	mu       sync.Mutex
	messages []*peerpb.Message
	wake     chan struct{}
}

// NewQueue returns an empty queue.
func NewQueue() *Queue { return &Queue{wake: make(chan struct{}, 1)} }

// Push adds a message.
func (q *Queue) Push(m *peerpb.Message) {
	q.mu.Lock()
	q.messages = append(q.messages, m)
	q.mu.Unlock()
	select {
	case q.wake <- struct{}{}:
	default:
	}
}

// Run hands messages to deliver in order, until that fails or ctx ends.
func (q *Queue) Run(ctx context.Context, deliver func(*peerpb.Message) error) error {
	for {
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-q.wake:
		}
		q.mu.Lock()
		messages := q.messages
		q.messages = nil
		q.mu.Unlock()
		for _, m := range messages {
			if err := deliver(m); err != nil {
				return err
			}
		}
	}
}

// Hub is a trp.Node with a queue toward its parent and toward each child.
type Hub struct {
	Up *Queue

	mu       sync.Mutex
	node     trp.Node
	children []*Queue
}

// NewHub returns a hub without children.
func NewHub() *Hub { return &Hub{Up: NewQueue()} }

// Attach adds a child, and returns its number and the messages for it.
func (h *Hub) Attach() (int, *Queue) {
	h.mu.Lock()
	defer h.mu.Unlock()
	child, sends := h.node.Attach()
	h.children = append(h.children, NewQueue())
	h.post(sends)
	return child, h.children[child]
}

// Step takes a message from a child or from trp.Parent.
func (h *Hub) Step(from int, m *peerpb.Message) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.post(h.node.Step(from, m))
}

func (h *Hub) post(sends []trp.Send) {
	for _, s := range sends {
		if s.To == trp.Parent {
			h.Up.Push(s.Message)
		} else {
			h.children[s.To].Push(s.Message)
		}
	}
}

// Serve makes the far end of a stream a child until the epoch, whose context
// is given, ends. It calls abort if the child fails, and returns the cause of the end.
func (h *Hub) Serve(epoch context.Context, abort func(error), stream peerpb.RootService_LinkServer) error {
	child, queue := h.Attach()
	go func() {
		for {
			req, err := stream.Recv()
			switch {
			case err != nil:
				abort(Lost("a shuffle daemon", err))
				return
			case req.Failure != nil:
				abort(wire.ErrorOf(req.Failure))
				return
			}
			h.Step(child, req.Message)
		}
	}()
	// A send that fails ends the stream, which the receiver above reports.
	_ = stream.Send(&peerpb.LinkResponse{})
	return queue.Run(epoch, func(m *peerpb.Message) error {
		_ = stream.Send(&peerpb.LinkResponse{Message: m})
		return nil
	})
}

// Dial opens the stream to a parent.
func Dial(ctx context.Context, conn grpc.ClientConnInterface, root bool) (peerpb.RootService_LinkClient, error) {
	if root {
		return peerpb.NewRootServiceClient(conn).Link(ctx)
	}
	return peerpb.NewBranchServiceClient(conn).Link(ctx)
}

// Lost words the failure of a call to another daemon as the cause of an abort.
// A daemon's own account of what went wrong is kept as it is.
func Lost(whom string, err error) error {
	switch fault.KindOf(err) {
	case fault.Unavailable, fault.Canceled:
		return fault.Aborted.Errorf("lost contact with %s: %s", whom, err.Error())
	}
	return err
}
