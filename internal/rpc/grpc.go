package rpc

import (
	"context"
	"errors"
	"io"
	"strings"
	"sync"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/experimental"
	"google.golang.org/grpc/keepalive"

	"github.com/sluicedb/sluice/internal/fault"
)

// MaxMessage is the size of the largest message.
const MaxMessage = 16 << 20

const (
	// A stream's window is the memory that one unread stream can pin.
	streamWindow = 2 << 20
	connWindow   = 16 << 20
	// System calls and wake-ups are most of a hop's cost. Idle connections hold no buffer.
	socketBuffer = 1 << 20
	pingAfter    = 10 * time.Second
	pingTimeout  = 20 * time.Second
)

// ServerOptions are those that match Conns. The given interceptors see errors
// as the caller will.
func ServerOptions(unary []grpc.UnaryServerInterceptor, stream []grpc.StreamServerInterceptor) []grpc.ServerOption {
	return []grpc.ServerOption{
		grpc.ForceServerCodecV2(codec{}), experimental.BufferPool(buffers),
		grpc.MaxRecvMsgSize(MaxMessage),
		grpc.StaticStreamWindowSize(streamWindow), grpc.StaticConnWindowSize(connWindow),
		grpc.ReadBufferSize(socketBuffer), grpc.WriteBufferSize(socketBuffer),
		grpc.KeepaliveParams(keepalive.ServerParameters{Time: pingAfter, Timeout: pingTimeout}),
		grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{MinTime: pingAfter / 2, PermitWithoutStream: true}),
		grpc.ChainUnaryInterceptor(unary...), grpc.ChainStreamInterceptor(stream...),
		grpc.ChainUnaryInterceptor(func(ctx context.Context, req any, _ *grpc.UnaryServerInfo, handle grpc.UnaryHandler) (any, error) {
			resp, err := handle(ctx, req)
			return resp, fault.Flatten(err)
		}),
		grpc.ChainStreamInterceptor(func(srv any, ss grpc.ServerStream, _ *grpc.StreamServerInfo, handle grpc.StreamHandler) error {
			return fault.Flatten(handle(srv, &serverStream{ServerStream: ss}))
		}),
	}
}

type serverStream struct {
	grpc.ServerStream
	buf []byte
}

func (s *serverStream) RecvMsg(m any) error { return tidy(s.ServerStream.RecvMsg(borrow(m, &s.buf))) }

type clientStream struct {
	grpc.ClientStream
	buf  []byte
	addr string
}

func (s *clientStream) SendMsg(m any) error { return from(s.addr, s.ClientStream.SendMsg(m)) }

func (s *clientStream) RecvMsg(m any) error {
	return from(s.addr, s.ClientStream.RecvMsg(borrow(m, &s.buf)))
}

func borrow(m any, buf *[]byte) any {
	if c, ok := m.(carrier); ok {
		return borrowed{c, buf}
	}
	return m
}

func tidy(err error) error {
	if errors.Is(err, io.EOF) {
		return io.EOF
	}
	return fault.Flatten(err)
}

// from names the peer in an error that may be the connection's.
func from(addr string, err error) error {
	if err = tidy(err); errors.Is(err, fault.Unavailable) {
		// grpc-go wraps the cause as: connection error: desc = "transport: CAUSE"
		text := err.Error()
		if _, cause, wrapped := strings.Cut(text, `desc = "transport: `); wrapped {
			text = strings.TrimPrefix(strings.TrimSuffix(cause, `"`), "Error while dialing: ")
		}
		return fault.Unavailable.Errorf("%s: %s", addr, text)
	}
	return err
}

// Conns keeps one connection to each address. The zero value is ready.
type Conns struct {
	mu     sync.Mutex
	conns  map[string]*grpc.ClientConn
	closed bool
}

// To returns the connection to an address, which is made when first used.
func (c *Conns) To(addr string) grpc.ClientConnInterface { return conn{c, addr} }

// Retry makes a connection that has failed try again at once.
func (c *Conns) Retry(addr string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if cc := c.conns[addr]; cc != nil {
		cc.ResetConnectBackoff()
	}
}

// Close ends all connections and their calls.
func (c *Conns) Close() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, cc := range c.conns {
		_ = cc.Close() // fails only if closed already
	}
	c.conns, c.closed = nil, true
}

func (c *Conns) dial(addr string) (*grpc.ClientConn, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if cc := c.conns[addr]; cc != nil {
		return cc, nil
	}
	if c.closed {
		return nil, fault.Canceled.Errorf("the client is closed")
	}
	cc, err := grpc.NewClient("passthrough:///"+addr,
		grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithNoProxy(), experimental.WithBufferPool(buffers),
		grpc.WithDefaultCallOptions(grpc.ForceCodecV2(codec{}), grpc.MaxCallRecvMsgSize(MaxMessage)),
		grpc.WithStaticStreamWindowSize(streamWindow), grpc.WithStaticConnWindowSize(connWindow),
		grpc.WithReadBufferSize(socketBuffer), grpc.WithWriteBufferSize(socketBuffer),
		grpc.WithKeepaliveParams(keepalive.ClientParameters{Time: pingAfter, Timeout: pingTimeout}),
		grpc.WithConnectParams(grpc.ConnectParams{
			Backoff:           backoff.Config{BaseDelay: 50 * time.Millisecond, Multiplier: 1.6, Jitter: 0.2, MaxDelay: time.Second},
			MinConnectTimeout: 10 * time.Second,
		}))
	if err != nil {
		return nil, fault.Invalid.Errorf("address %q: %w", addr, err)
	}
	if c.conns == nil {
		c.conns = map[string]*grpc.ClientConn{}
	}
	c.conns[addr] = cc
	return cc, nil
}

type conn struct {
	conns *Conns
	addr  string
}

func (c conn) Invoke(ctx context.Context, method string, req, resp any, opts ...grpc.CallOption) error {
	cc, err := c.conns.dial(c.addr)
	if err != nil {
		return err
	}
	return from(c.addr, cc.Invoke(ctx, method, req, resp, opts...))
}

func (c conn) NewStream(ctx context.Context, desc *grpc.StreamDesc, method string, opts ...grpc.CallOption) (grpc.ClientStream, error) {
	cc, err := c.conns.dial(c.addr)
	if err != nil {
		return nil, err
	}
	s, err := cc.NewStream(ctx, desc, method, opts...)
	if err != nil {
		return nil, from(c.addr, err)
	}
	return &clientStream{ClientStream: s, addr: c.addr}, nil
}
