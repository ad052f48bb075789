package rpc

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/connectivity"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/experimental"
	"google.golang.org/grpc/keepalive"

	"github.com/sluicedb/sluice/internal/fault"
)

// DaemonAgent begins a daemon's user agent, and its address follows.
const DaemonAgent = "sluice-daemon/"

// Identity is how a caller presents itself. The zero value is anonymous plaintext.
type Identity struct {
	// TLS gives the settings for an address.
	TLS   func(addr string) *tls.Config
	Token string
	// Daemon is the caller's own address, if it is one.
	Daemon string
}

// Conns keeps one connection to each address. The zero value is ready.
type Conns struct {
	// Identity is set before the first call.
	Identity Identity

	calls  atomic.Int64
	mu     sync.Mutex
	lines  map[string]*line
	closed bool
}

// line is the connection to one address, which gRPC remakes when it breaks.
type line struct {
	*grpc.ClientConn
	addr    string
	ended   grpc.CallOption
	dropped atomic.Bool
	sockets Sockets
}

// To returns the connection to an address, which is made when first used.
func (c *Conns) To(addr string) grpc.ClientConnInterface { return conn{c, addr} }

// Busy reports whether a stream is open or a call is waiting.
func (c *Conns) Busy() bool { return c.calls.Load() > 0 }

// Reach reports whether an address is connected, or can be within a time. One
// that failed a moment ago is false at once.
func (c *Conns) Reach(ctx context.Context, addr string, within time.Duration) bool {
	l, err := c.line(addr)
	if err != nil || l.GetState() == connectivity.Ready {
		return err == nil
	}
	ctx, cancel := context.WithTimeout(ctx, within)
	defer cancel()
	for {
		state := l.GetState()
		if state == connectivity.Idle {
			l.Connect()
		} else if state != connectivity.Connecting {
			return state == connectivity.Ready
		}
		if !l.WaitForStateChange(ctx, state) {
			return false
		}
	}
}

// Retry forgets that an address has failed, so that the next call waits for a new connection.
func (c *Conns) Retry(addr string) {
	c.drop(addr, func(l *line) bool { return l.GetState() == connectivity.TransientFailure })
}

// Drop fails the calls in flight to an address as unavailable. Later ones connect anew.
func (c *Conns) Drop(addr string) { c.drop(addr, func(*line) bool { return true }) }

func (c *Conns) drop(addr string, when func(*line) bool) {
	c.mu.Lock()
	l := c.lines[addr]
	if l == nil || !when(l) {
		c.mu.Unlock()
		return
	}
	delete(c.lines, addr)
	c.mu.Unlock()
	l.dropped.Store(true)
	l.close()
}

// close starts with the sockets, or gRPC would wait for seconds on a peer that does not read.
func (l *line) close() {
	l.sockets.Close()
	_ = l.Close() // fails only if closed already
}

// Close ends all connections and their calls.
func (c *Conns) Close() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, l := range c.lines {
		_ = l.Close() // fails only if closed already
	}
	c.lines, c.closed = nil, true
}

func (c *Conns) line(addr string) (_ *line, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if l := c.lines[addr]; l != nil {
		return l, nil
	}
	if c.closed {
		return nil, fault.Canceled.Errorf("the client is closed")
	}
	l := &line{addr: addr, ended: grpc.OnFinish(func(error) { c.calls.Add(-1) })}
	l.ClientConn, err = grpc.NewClient("passthrough:///"+addr, append(c.Identity.options(addr),
		grpc.WithContextDialer(l.dial), grpc.WithNoProxy(), experimental.WithBufferPool(buffers),
		grpc.WithDefaultCallOptions(grpc.ForceCodecV2(codec{}), grpc.MaxCallRecvMsgSize(MaxMessage)),
		grpc.WithStaticStreamWindowSize(streamWindow), grpc.WithStaticConnWindowSize(connWindow),
		grpc.WithReadBufferSize(socketBuffer), grpc.WithWriteBufferSize(socketBuffer),
		grpc.WithKeepaliveParams(keepalive.ClientParameters{Time: pingAfter, Timeout: pingTimeout}),
		grpc.WithConnectParams(grpc.ConnectParams{
			Backoff:           backoff.Config{BaseDelay: 50 * time.Millisecond, Multiplier: 1.6, Jitter: 0.2, MaxDelay: time.Second},
			MinConnectTimeout: connectTime,
		}))...)
	if err != nil {
		return nil, fault.Invalid.Errorf("address %q: %w", addr, err)
	}
	if c.lines == nil {
		c.lines = map[string]*line{}
	}
	c.lines[addr] = l
	return l, nil
}

func (l *line) dial(ctx context.Context, addr string) (net.Conn, error) {
	socket, err := new(net.Dialer).DialContext(ctx, "tcp", addr)
	if err == nil {
		l.sockets.Add(socket)
	}
	return socket, err
}

func (id Identity) options(addr string) []grpc.DialOption {
	transport := insecure.NewCredentials()
	if id.TLS != nil {
		transport = credentials.NewTLS(id.TLS(addr))
	}
	options := []grpc.DialOption{grpc.WithTransportCredentials(Quick(transport))}
	if id.Token != "" {
		options = append(options, grpc.WithPerRPCCredentials(bearer{"authorization": "Bearer " + id.Token}))
	}
	if id.Daemon != "" {
		options = append(options, grpc.WithUserAgent(DaemonAgent+id.Daemon))
	}
	return options
}

type bearer map[string]string

func (b bearer) GetRequestMetadata(context.Context, ...string) (map[string]string, error) {
	return b, nil
}
func (bearer) RequireTransportSecurity() bool { return false }

type unsent string

func (u unsent) Error() string { return string(u) }

// Unsent reports whether a call failed for want of a connection, and so is safe to repeat whatever it does.
func Unsent(err error) bool {
	_, is := errors.AsType[unsent](err)
	return is
}

// explain names the peer in an error that may be the connection's.
func (l *line) explain(err error) error {
	switch err = tidy(err); {
	case err == nil:
	case l.dropped.Load() && (errors.Is(err, fault.Canceled) || errors.Is(err, fault.Unavailable)):
		return fault.Unavailable.Errorf("%s: the daemon has stopped answering", l.addr)
	case errors.Is(err, fault.Unavailable):
		// grpc-go wraps the cause as: connection error: desc = "transport: CAUSE"
		text := err.Error()
		if _, cause, wrapped := strings.Cut(text, `desc = "transport: `); wrapped {
			text = strings.TrimSuffix(cause, `"`)
			if cause, dialing := strings.CutPrefix(text, "Error while dialing: "); dialing {
				return fault.Unavailable.Errorf("%s: %w", l.addr, unsent(cause))
			}
		}
		return fault.Unavailable.Errorf("%s: %s", l.addr, text)
	}
	return err
}

type conn struct {
	conns *Conns
	addr  string
}

func (c conn) Invoke(ctx context.Context, method string, req, resp any, opts ...grpc.CallOption) error {
	l, err := c.conns.line(c.addr)
	if err != nil {
		return err
	}
	c.conns.calls.Add(1)
	defer c.conns.calls.Add(-1)
	return l.explain(l.Invoke(ctx, method, req, resp, opts...))
}

func (c conn) NewStream(ctx context.Context, desc *grpc.StreamDesc, method string, opts ...grpc.CallOption) (grpc.ClientStream, error) {
	l, err := c.conns.line(c.addr)
	if err != nil {
		return nil, err
	}
	c.conns.calls.Add(1)
	s, err := l.NewStream(ctx, desc, method, append([]grpc.CallOption{l.ended}, opts...)...)
	if err != nil {
		return nil, l.explain(err)
	}
	return &clientStream{ClientStream: s, line: l}, nil
}

type clientStream struct {
	grpc.ClientStream
	line *line
	buf  []byte
}

func (s *clientStream) SendMsg(m any) error { return s.line.explain(s.ClientStream.SendMsg(m)) }

func (s *clientStream) RecvMsg(m any) error {
	return s.line.explain(s.ClientStream.RecvMsg(borrow(m, &s.buf)))
}
