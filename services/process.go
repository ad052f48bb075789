// Package services assembles daemons into a process: a gRPC server that guards,
// counts and forwards calls, gossip, the catalog and its leader, health, and an
// orderly start and stop.
package services

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"sync"
	"time"

	"google.golang.org/grpc"

	"github.com/sluicedb/sluice/internal/cluster"
	"github.com/sluicedb/sluice/internal/daemon"
	"github.com/sluicedb/sluice/internal/vfs"
	"github.com/sluicedb/sluice/querysvc"
	"github.com/sluicedb/sluice/services/internal/gossip"
	"github.com/sluicedb/sluice/services/internal/guard"
	"github.com/sluicedb/sluice/shufflesvc"
	"github.com/sluicedb/sluice/storesvc"
)

// Calls still running this long after the daemons have stopped are cut off.
const drainTime = 5 * time.Second

// Process is a running set of daemons.
type Process struct {
	config  Config
	guard   *guard.Guard
	network *network
	failed  chan error
	stops   []func() // in order of starting
	once    sync.Once
}

// Start returns once the process is serving; it may not have found its peers
// yet. A reneg daemon that has the catalog to itself leads by then.
func Start(ctx context.Context, c Config) (_ *Process, err error) {
	whole := c.Role == "all" && len(c.Join)+len(c.Peers) == 0
	if err := c.settle(); err != nil {
		return nil, err
	}
	p := &Process{config: c, network: new(network), failed: make(chan error, 1)}
	if p.guard, err = guard.New(guard.Files(c.Credentials), whole); err != nil {
		return nil, err
	}
	if err := p.start(ctx); err != nil {
		p.Stop()
		return nil, err
	}
	c.Log.Info("serving", "role", c.Role, "addr", p.Addr())
	if p.guard.BareTokens() && !netip.MustParseAddrPort(p.Addr()).Addr().IsLoopback() {
		c.Log.Warn("clients' tokens and rows cross the network as plaintext; --tls-cert and --tls-key would encrypt them")
	}
	return p, nil
}

func (p *Process) start(ctx context.Context) error {
	c, n := &p.config, p.network
	p.onStop(n.close)
	sockets, err := listen(ctx, c)
	if err != nil {
		return err
	}
	p.onStop(sockets.close)
	n.self = sockets.addr
	n.control.Identity, n.data.Identity = p.guard.Identity(n.self), p.guard.Identity(n.self)
	checks := newHealth(n)
	membership := gossip.Config{
		Transport: sockets.gossip, Addr: n.self, Seeds: c.Join, Label: c.Cluster, Drain: drainTime, DeadAfter: c.DeadAfter, Log: c.Log,
		Returned: n.retry, Dead: func(addr string) { n.drop(addr); p.guard.Drop(addr) }, Changed: checks.update,
	}
	if p.guard.Keys != nil {
		membership.Key = p.guard.Keys.Gossip
	}
	n.gossip = gossip.New(membership)
	server, metrics := newServer(c, p.guard, n, checks)
	p.onStop(func() {
		defer time.AfterFunc(drainTime, func() {
			c.Log.Info("cutting off the calls that are still running")
			server.Stop()
		}).Stop()
		server.GracefulStop()
	})
	p.onStop(n.gossip.Stop)
	if err := p.startRoles(ctx, sockets, registrars{server, &n.local}); err != nil {
		return err
	}
	p.onStop(checks.Shutdown)
	go serve(c.Log, server.Serve, sockets.grpc)
	if sockets.http != nil {
		routes := newHandler(metrics, checks)
		if c.Page != nil {
			page := c.Page(sockets.grpc.Addr().String())
			routes.Handle("/{$}", page)
			routes.Handle("/ui/", page)
		}
		web := &http.Server{Handler: routes, ReadHeaderTimeout: 10 * time.Second, IdleTimeout: 5 * time.Minute}
		p.onStop(func() { _ = web.Close() })
		go serve(c.Log, web.Serve, sockets.http)
	}
	n.gossip.Join()
	return nil
}

// startRoles starts daemons so that each stops before those it depends on.
func (p *Process) startRoles(ctx context.Context, sockets *sockets, r grpc.ServiceRegistrar) error {
	c, volume, zone := &p.config, "", ""
	if c.has(cluster.Store) {
		store, err := storesvc.New(daemon.StoreConfig{
			Network: p.network, FS: vfs.Throttle(vfs.OS, c.WriteRate), Dir: c.Data, Memory: c.Memory, Log: c.Log,
			Space: func() (free, size int64, err error) { return vfs.Space(c.Data) }, Full: p.network.gossip.SetFull,
		}, r)
		if err != nil {
			return err
		}
		p.onStop(store.Close)
		if volume, err = store.Volume(ctx); err != nil {
			return err
		}
		zone = c.Zone
	}
	if c.has(cluster.Shuffle) {
		p.onStop(shufflesvc.New(daemon.ShuffleConfig{Network: p.network}, r).Close)
	}
	if c.has(cluster.Query) {
		// Before reneg, which calls it from the start of a term; but stopped before it too.
		defer p.onStop(querysvc.New(daemon.QueryConfig{Network: p.network, CompactHot: c.CompactHot, Log: c.Log}, r).Close)
	}
	if err := p.network.gossip.Start(c.roles(), volume, zone); err != nil || !c.has(cluster.Reneg) {
		return err
	}
	return p.startReneg(ctx, sockets)
}

func serve(log *slog.Logger, run func(net.Listener) error, l net.Listener) {
	if err := run(l); err != nil && !errors.Is(err, http.ErrServerClosed) && !errors.Is(err, grpc.ErrServerStopped) {
		log.Error("stopped serving", "addr", l.Addr(), "error", err)
	}
}

func (p *Process) onStop(stop func()) { p.stops = append(p.stops, stop) }

// Addr is the address that other daemons and clients use.
func (p *Process) Addr() string { return p.network.self }

// Failed yields an error if the process can no longer do its job, and should be stopped.
func (p *Process) Failed() <-chan error { return p.failed }

// Stop lets epochs whose writers have all finished commit, aborts the others,
// hands on the lead, leaves the cluster, and gives running queries a few seconds to end.
func (p *Process) Stop() {
	p.once.Do(func() {
		for _, stop := range slices.Backward(p.stops) {
			stop()
		}
	})
}

type registrars []grpc.ServiceRegistrar

func (rs registrars) RegisterService(desc *grpc.ServiceDesc, impl any) {
	for _, r := range rs {
		r.RegisterService(desc, impl)
	}
}
