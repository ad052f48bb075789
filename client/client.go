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
	"crypto/tls"
	"log/slog"
	"sync"

	"google.golang.org/grpc"

	"github.com/sluicedb/sluice/client/internal/embedded"
	"github.com/sluicedb/sluice/internal/daemon"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/vfs"
)

// Kinds of error, to be tested for with [errors.Is].
var (
	// ErrInvalid means that the request or its rows are wrong.
	ErrInvalid error = fault.Invalid
	// ErrNotFound means that there is no such dataset or epoch.
	ErrNotFound error = fault.NotFound
	// ErrExists means that the epoch is committed already; see [EpochSpec.Replace].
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
	// ErrUnauthenticated means that the cluster wants credentials, or other ones.
	ErrUnauthenticated error = fault.Unauthenticated
	// ErrDenied means that the token is read-only.
	ErrDenied error = fault.Denied
)

// An Option configures [Open] or [Dial].
type Option func(*options)

type options struct {
	fs        vfs.FS
	memory    int64
	writeRate int64
	log       *slog.Logger
	token     string
	tls       *tls.Config
	secret    []byte
}

// WithMemory sets the budget of [Open] for rows being written. The default is
// 256 MiB; more makes queries read fewer runs.
func WithMemory(bytes int64) Option { return func(o *options) { o.memory = bytes } }

// WithWriteRate limits the bytes a second that [Open] writes, to spare a shared file system.
func WithWriteRate(bytes int64) Option { return func(o *options) { o.writeRate = bytes } }

// WithLogger sets where [Open] reports what no call returns. The default is nowhere.
func WithLogger(log *slog.Logger) Option { return func(o *options) { o.log = log } }

// WithToken makes [Dial] present a token. Without TLS it crosses the network as plaintext.
func WithToken(token string) Option { return func(o *options) { o.token = token } }

// WithTLS makes [Dial] use TLS, for daemons that have certificates. Unless the
// config has a ServerName, every daemon's must be good for the host that was dialled.
func WithTLS(config *tls.Config) Option { return func(o *options) { o.tls = config } }

// WithClusterSecret makes [Dial] connect as the daemons do, by mutual TLS and
// with all rights. It overrides [WithToken] and [WithTLS].
func WithClusterSecret(secret []byte) Option {
	return func(o *options) { o.secret = append([]byte{}, secret...) }
}

// Client is a connection to Sluice. It is safe for concurrent use.
type Client struct {
	close  func()
	local  grpc.ClientConnInterface // if embedded
	remote *remote                  // if dialled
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
	store := daemon.StoreConfig{FS: vfs.Throttle(o.fs, o.writeRate), Dir: dir, Memory: o.memory}
	conn, stop, err := embedded.Start(store, cmp.Or(o.log, slog.New(slog.DiscardHandler)))
	if err != nil {
		return nil, err
	}
	return &Client{local: conn, close: sync.OnceFunc(stop)}, nil
}

// Dial connects to the daemon at HOST:PORT, or to the first that answers of
// several with commas between, and learns the others from it. Where that daemon
// can serve a call itself it does, so a writer should dial the shuffle daemon on
// its own node. Other daemons are called directly if they can be reached, and
// else through that one. If it dies, another takes its place.
func Dial(ctx context.Context, addr string, opts ...Option) (*Client, error) {
	r, err := newRemote(addr, opts)
	if err != nil {
		return nil, err
	}
	if err := r.connect(ctx); err != nil {
		r.close()
		return nil, err
	}
	return &Client{remote: r, close: r.close}, nil
}

// Close releases the client, and aborts epochs that its writers have not finished.
func (c *Client) Close() error {
	c.close()
	return nil
}

// conn reaches a daemon of a role; different turns spread over several.
func (c *Client) conn(ctx context.Context, role string, turn int) (grpc.ClientConnInterface, error) {
	if c.local != nil {
		return c.local, nil
	}
	return c.remote.conn(ctx, role, turn)
}
