// Package client is the Go SDK of Sluice.
//
// [Open] runs Sluice inside the calling process on a data directory, and [Dial]
// connects to a cluster; a [Client] is the same either way. Write Go structs
// with [NewWriter] and read them back with [Rows]. [Client.NewBatchWriter] and
// [Client.Query] do the same for packed rows whose columns are known only at run time.
package client

import (
	"cmp"
	"context"
	"log/slog"
	"slices"
	"sync"
	"time"

	"google.golang.org/grpc"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/cluster"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/rpc"
	"github.com/sluicedb/sluice/internal/vfs"
	"github.com/sluicedb/sluice/services/embedded"
	"github.com/sluicedb/sluice/storesvc"
)

// Kinds of error, to be tested for with [errors.Is].
var (
	// ErrInvalid means that the request or its rows are wrong.
	ErrInvalid error = fault.Invalid
	// ErrNotFound means that there is no such dataset or epoch.
	ErrNotFound error = fault.NotFound
	// ErrExists means that the epoch is committed already; see [Epoch.Replace].
	ErrExists error = fault.Exists
	// ErrConflict means that something else is in the way, such as another
	// process that is writing the same epoch.
	ErrConflict error = fault.Conflict
	// ErrCorrupt means that stored bytes are damaged or missing.
	ErrCorrupt error = fault.Corrupt
	// ErrExhausted means that a disk is full or a limit is reached.
	ErrExhausted error = fault.Exhausted
	// ErrAborted means that the call was cut short through no fault of its own,
	// as when another writer of the epoch failed. Trying again is safe.
	ErrAborted error = fault.Aborted
	// ErrUnavailable means that a daemon that is needed cannot be reached.
	ErrUnavailable error = fault.Unavailable
)

// An Option configures [Open] or [Dial].
type Option func(*options)

type options struct {
	fs        vfs.FS
	memory    int64
	writeRate int64
	log       *slog.Logger
}

// WithMemory sets the budget of [Open] for rows being written. The default is
// 256 MiB; more makes queries read fewer runs.
func WithMemory(bytes int64) Option { return func(o *options) { o.memory = bytes } }

// WithWriteRate limits the bytes a second that [Open] writes, to spare a shared file system.
func WithWriteRate(bytes int64) Option { return func(o *options) { o.writeRate = bytes } }

// WithLogger sets where [Open] reports what no call returns. The default is nowhere.
func WithLogger(log *slog.Logger) Option { return func(o *options) { o.log = log } }

// Client is a connection to Sluice. It is safe for concurrent use.
type Client struct {
	close func()
	local grpc.ClientConnInterface // if embedded

	addr          string
	control, data rpc.Conns
	mu            sync.Mutex
	view          *pb.StatusResponse
	viewed        time.Time
}

// Open runs Sluice in this process on a data directory, which the first write
// creates. Reading takes no lock and writes nothing. Several processes may open
// one directory, but all writers of one epoch must share one Client.
func Open(dir string, opts ...Option) (*Client, error) {
	if dir == "" {
		return nil, fault.Invalid.Errorf("no data directory was named")
	}
	o := options{fs: vfs.OS}
	for _, opt := range opts {
		opt(&o)
	}
	store := storesvc.Config{FS: vfs.Throttle(o.fs, o.writeRate), Dir: dir, Memory: o.memory}
	conn, stop, err := embedded.Start(store, cmp.Or(o.log, slog.New(slog.DiscardHandler)))
	if err != nil {
		return nil, err
	}
	return &Client{local: conn, close: sync.OnceFunc(stop)}, nil
}

// Dial connects to the daemon at HOST:PORT and learns the others from it. Where
// that daemon can serve a call itself it does, so a writer should dial the
// shuffle daemon on its own node.
func Dial(ctx context.Context, addr string, _ ...Option) (*Client, error) {
	c := &Client{addr: addr}
	c.close = func() { c.control.Close(); c.data.Close() }
	if _, err := c.status(ctx, 0); err != nil {
		c.close()
		return nil, err
	}
	return c, nil
}

// Close releases the client, and aborts epochs that its writers have not finished.
func (c *Client) Close() error {
	c.close()
	return nil
}

// viewLife is how long the list of daemons is used before it is asked for again.
const viewLife = time.Second

func (c *Client) status(ctx context.Context, maxAge time.Duration) (*pb.StatusResponse, error) {
	c.mu.Lock()
	view, age := c.view, time.Since(c.viewed)
	c.mu.Unlock()
	if age < maxAge {
		return view, nil
	}
	view, err := pb.NewClusterServiceClient(c.control.To(c.addr)).Status(ctx, &pb.StatusRequest{})
	if err == nil {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.view, c.viewed = view, time.Now()
	}
	return view, err
}

// conn reaches a daemon of a role; different turns spread over several.
func (c *Client) conn(ctx context.Context, role string, turn int) (grpc.ClientConnInterface, error) {
	if c.local != nil {
		return c.local, nil
	}
	conns := &c.data
	if role == cluster.Reneg {
		conns = &c.control
	}
	for _, maxAge := range []time.Duration{viewLife, 0} {
		view, err := c.status(ctx, maxAge)
		if err != nil {
			return nil, err
		}
		var addrs []string
		for _, m := range view.Members {
			if m.Role == role && m.State == "alive" {
				addrs = append(addrs, m.Addr)
			}
		}
		if slices.Contains(addrs, view.Addr) {
			return conns.To(c.addr), nil
		} else if len(addrs) > 0 {
			return conns.To(addrs[max(turn, 0)%len(addrs)]), nil
		}
	}
	return nil, fault.Unavailable.Errorf("no %s daemon is alive", role)
}

// Status is the state of a cluster.
type Status struct {
	// Ready is true once an ingest can start; until then Missing says why not.
	Ready   bool     `json:"ready"`
	Missing []string `json:"missing"`
	Members []Member `json:"members"`
}

// Member is one role of one process.
type Member struct {
	// Role is "shuffle", "reneg", "store" or "query".
	Role string `json:"role"`
	// Addr is "embedded" for the daemons of [Open].
	Addr string `json:"addr"`
	// State is "alive" or "dead".
	State string `json:"state"`
	// Volume identifies a store's data directory.
	Volume string `json:"volume,omitempty"`
}

// Status describes the cluster as the daemon that was dialled sees it.
func (c *Client) Status(ctx context.Context) (Status, error) {
	s := Status{Ready: true, Missing: []string{}}
	if c.local != nil {
		for _, role := range []string{cluster.Query, cluster.Reneg, cluster.Shuffle, cluster.Store} {
			s.Members = append(s.Members, Member{Role: role, Addr: "embedded", State: "alive"})
		}
		return s, nil
	}
	view, err := c.status(ctx, 0)
	s.Ready, s.Missing = view.GetReady(), append(s.Missing, view.GetMissing()...)
	for _, m := range view.GetMembers() {
		s.Members = append(s.Members, Member{m.Role, m.Addr, m.State, m.Volume})
	}
	return s, err
}
