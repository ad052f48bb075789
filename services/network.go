package services

import (
	"context"
	"sync/atomic"

	"google.golang.org/grpc"

	"github.com/sluicedb/sluice/internal/cluster"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/rpc"
	"github.com/sluicedb/sluice/services/internal/gossip"
)

// network reaches other processes over gRPC, and daemons in this one directly.
type network struct {
	self          string
	gossip        *gossip.Gossip
	local         rpc.Local
	reign         atomic.Pointer[reign] // nil unless this process leads
	control, data rpc.Conns
}

func (n *network) Self() string                                 { return n.self }
func (n *network) Members(role string) []cluster.Member         { return n.gossip.Members(role) }
func (n *network) Control(addr string) grpc.ClientConnInterface { return n.conn(&n.control, addr) }
func (n *network) Data(addr string) grpc.ClientConnInterface    { return n.conn(&n.data, addr) }

func (n *network) conn(conns *rpc.Conns, addr string) grpc.ClientConnInterface {
	if addr == n.self {
		return selfConn{n}
	}
	return conns.To(addr)
}

func (n *network) retry(addr string) { n.control.Retry(addr); n.data.Retry(addr) }
func (n *network) drop(addr string)  { n.control.Drop(addr); n.data.Drop(addr) }
func (n *network) close()            { n.control.Close(); n.data.Close() }

// serving returns what in this process serves a method now.
func (n *network) serving(method string) (*rpc.Local, error) {
	if n.local.Has(method) {
		return &n.local, nil
	}
	if r := n.reign.Load(); r != nil && r.local.Has(method) {
		return &r.local, nil
	}
	// The caller's gossip is behind: the lead has moved, or another daemon has this address now.
	return nil, fault.Unavailable.Errorf("this daemon does not lead, or has no role that serves %s", method[1:])
}

type selfConn struct{ *network }

func (c selfConn) Invoke(ctx context.Context, method string, req, resp any, _ ...grpc.CallOption) error {
	local, err := c.serving(method)
	if err != nil {
		return err
	}
	return local.Invoke(ctx, method, req, resp)
}

func (c selfConn) NewStream(ctx context.Context, desc *grpc.StreamDesc, method string, _ ...grpc.CallOption) (grpc.ClientStream, error) {
	local, err := c.serving(method)
	if err != nil {
		return nil, err
	}
	return local.NewStream(ctx, desc, method)
}
