package sim

import (
	"cmp"
	"context"
	"errors"
	"io"
	"slices"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"

	"github.com/sluicedb/sluice/internal/fault"
)

// Cut fails the calls that one daemon makes to another, without gossip noticing.
func (c *Cluster) Cut(from, to *Node) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.cuts[[2]string{from.Addr, to.Addr}] = true
	c.sever()
}

// Isolate cuts a daemon off from all others and from the catalog, but not from clients.
func (c *Cluster) Isolate(n *Node) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if n.isolated.IsZero() {
		n.isolated = time.Now()
	}
	c.sever()
}

// Flaky gives each message between daemons a chance to break its call. A request
// may then be lost, lose its reply, or arrive seconds after its caller gave up.
func (c *Cluster) Flaky(chance float64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.flaky = chance
}

// Heal undoes Cut, Isolate, Flaky and Suspect, and cancels what After has not yet run.
func (c *Cluster) Heal() {
	c.mu.Lock()
	defer c.mu.Unlock()
	clear(c.cuts)
	clear(c.alarms)
	c.flaky = 0
	for _, n := range c.nodes {
		n.isolated, n.suspected = time.Time{}, time.Time{}
	}
}

// After runs strike, which must not wait, when so many more messages have been sent.
func (c *Cluster) After(messages int, strike func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	at := c.messages + 1 + messages
	c.alarms[at] = append(c.alarms[at], strike)
}

// Messages is how many have been sent.
func (c *Cluster) Messages() int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.messages
}

func (c *Cluster) count() {
	c.mu.Lock()
	c.messages++
	due := c.alarms[c.messages]
	delete(c.alarms, c.messages)
	c.mu.Unlock()
	for _, strike := range due {
		strike()
	}
}

// link is a connection. from is nil for a client.
type link struct {
	cluster *Cluster
	from    *Node
	addr    string
}

// call is one in flight. Its context ends if the link breaks.
type call struct {
	link
	to     *Node
	ctx    context.Context
	cancel context.CancelCauseFunc
}

var errBroken = errors.New("broken")

// up and sever are called with the cluster's lock held.
func (k *call) up() bool {
	if k.to == nil || !k.to.died.IsZero() {
		return false
	}
	return k.from == nil || k.from == k.to || k.from.died.IsZero() && k.from.isolated.IsZero() && k.to.isolated.IsZero() && !k.cluster.cuts[[2]string{k.from.Addr, k.addr}]
}

func (c *Cluster) sever() {
	for k := range c.calls {
		if !k.up() {
			k.cancel(errBroken)
		}
	}
}

func (l link) begin(ctx context.Context) *call {
	c, k := l.cluster, &call{link: l}
	c.count()
	k.ctx, k.cancel = context.WithCancelCause(ctx)
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, n := range slices.Backward(c.nodes) {
		if n.Addr == l.addr {
			k.to = n
			break
		}
	}
	if c.calls[k] = true; !k.up() {
		k.cancel(errBroken)
	}
	context.AfterFunc(k.ctx, func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		delete(c.calls, k)
	})
	return k
}

// mishap returns 0, or now and then a number from 1 to 3.
func (k *call) mishap() int {
	c := k.cluster
	c.mu.Lock()
	defer c.mu.Unlock()
	if k.from == nil || k.from == k.to || c.rand.Float64() >= c.flaky {
		return 0
	}
	return 1 + c.rand.IntN(3)
}

// failure is the error of a call whose link has broken, or nil.
func (k *call) failure(caller context.Context) error {
	if !errors.Is(context.Cause(k.ctx), errBroken) {
		return nil
	}
	if k.cluster.config.Silent && k.from != nil {
		select {
		case <-caller.Done():
			return fault.Flatten(caller.Err())
		case <-k.cluster.ctx.Done():
		case <-time.After(k.from.lag):
		}
	}
	return fault.Unavailable.Errorf("%s: the connection broke", k.addr)
}

func (l link) Invoke(ctx context.Context, method string, req, resp any, _ ...grpc.CallOption) error {
	c, k := l.cluster, l.begin(ctx)
	defer k.cancel(nil)
	in, out := proto.Clone(req.(proto.Message)), resp.(proto.Message).ProtoReflect().New().Interface()
	mishap, done := k.mishap(), make(chan error, 1)
	switch {
	case k.ctx.Err() != nil:
	case mishap == 1:
		k.cancel(errBroken)
	case mishap == 2:
		k.cancel(errBroken)
		c.running.Go(func() {
			if c.sleep(time.Duration(c.Messages()%9000) * time.Millisecond) {
				late, cancel := context.WithTimeout(c.ctx, time.Second)
				defer cancel()
				_ = link{c, nil, l.addr}.Invoke(late, method, in, out)
			}
		})
	default:
		c.running.Go(func() { done <- k.to.local.Invoke(k.ctx, method, in, out) })
	}
	select {
	case err := <-done:
		if c.count(); mishap == 3 {
			k.cancel(errBroken)
		}
		if err = cmp.Or(k.failure(ctx), err); err == nil {
			proto.Merge(resp.(proto.Message), out)
		}
		return err
	case <-k.ctx.Done():
		return cmp.Or(k.failure(ctx), fault.Flatten(ctx.Err()))
	}
}

func (l link) NewStream(ctx context.Context, desc *grpc.StreamDesc, method string, _ ...grpc.CallOption) (grpc.ClientStream, error) {
	k := l.begin(ctx)
	if k.ctx.Err() == nil {
		if s, err := k.to.local.NewStream(k.ctx, desc, method); err == nil {
			return &stream{s, k, ctx, !desc.ClientStreams, !desc.ServerStreams}, nil
		}
	}
	return nil, cmp.Or(k.failure(ctx), fault.Flatten(ctx.Err()))
}

type stream struct {
	grpc.ClientStream
	call                 *call
	caller               context.Context
	oneRequest, oneReply bool
}

func (s *stream) pass() {
	if s.call.cluster.count(); s.call.mishap() != 0 {
		s.call.cancel(errBroken)
	}
}

// SendMsg leaves the cause of a failure to RecvMsg, as gRPC's does.
func (s *stream) SendMsg(m any) error {
	if s.pass(); s.call.ctx.Err() != nil && s.oneRequest {
		return nil
	} else if s.call.ctx.Err() != nil {
		return io.EOF
	}
	return s.ClientStream.SendMsg(m)
}

func (s *stream) RecvMsg(m any) error {
	err := s.ClientStream.RecvMsg(m)
	s.pass()
	if err = cmp.Or(s.call.failure(s.caller), err); err != nil || s.oneReply {
		s.call.cancel(nil)
	}
	return err
}
