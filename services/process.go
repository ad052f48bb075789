// Package services assembles daemons into a process: a gRPC server with
// logging, metrics and recovery, gossip, health, and an orderly start and stop.
package services

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/health"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/reflection"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/catalog"
	"github.com/sluicedb/sluice/internal/cluster"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/rpc"
	"github.com/sluicedb/sluice/internal/vfs"
	"github.com/sluicedb/sluice/querysvc"
	"github.com/sluicedb/sluice/renegsvc"
	"github.com/sluicedb/sluice/services/internal/gossip"
	"github.com/sluicedb/sluice/shufflesvc"
	"github.com/sluicedb/sluice/storesvc"
)

// Config configures a process.
type Config struct {
	// Role is "shuffle", "reneg", "store", "query" or "all".
	Role string
	// Listen is the HOST:PORT for gRPC. Gossip uses TCP and UDP on the port 50
	// above. Port 0 picks a free pair.
	Listen string
	// Advertise is the host by which other daemons reach this one. By default it
	// is that of Listen or, if that is a wildcard, the machine's name.
	Advertise string
	// Insecure allows addresses other than loopback, although nothing is
	// authenticated or encrypted.
	Insecure bool
	// Join lists the Listen addresses of other daemons. They need not be up yet.
	Join []string
	// Cluster keeps apart clusters whose addresses may be reused; "" means "sluice".
	Cluster string
	// Data is the directory of a store's files and of a reneg daemon's catalog.
	Data string
	// Memory is a store's budget in bytes for rows being written; 0 means 256 MiB.
	Memory int64
	// WriteRate limits the bytes a second that a store writes; 0 is no limit.
	WriteRate int64
	// CompactHot, unless it is 0, makes a query daemon have the ranges that its
	// queries hit most compacted, at so many bytes a second.
	CompactHot int64
	// HTTP is the HOST:PORT for /metrics and /ready; "" serves neither.
	HTTP string
	// Log defaults to slog.Default.
	Log *slog.Logger
}

const (
	// Calls still running this long after the daemons have stopped are cut off.
	drainTime = 5 * time.Second
	tidyEvery = time.Minute
)

// Process is a running set of daemons.
type Process struct {
	network *network
	stops   []func() // in order of starting
	once    sync.Once
}

// Start returns once the process is serving; it may not have found its peers yet.
func Start(ctx context.Context, c Config) (_ *Process, err error) {
	roles := []string{cluster.Shuffle, cluster.Reneg, cluster.Store, cluster.Query}
	if slices.Contains(roles, c.Role) {
		roles = []string{c.Role}
	} else if c.Role != "all" {
		return nil, fault.Invalid.Errorf("there is no role %q; the roles are %s and all", c.Role, strings.Join(roles, ", "))
	}
	c.Log = cmp.Or(c.Log, slog.Default())
	p := &Process{network: new(network)}
	defer func() {
		if err != nil {
			p.Stop()
		}
	}()
	p.onStop(p.network.close)

	sockets, err := listen(ctx, c)
	if err != nil {
		return nil, err
	}
	p.onStop(sockets.close)
	p.network.self = sockets.addr
	p.network.gossip = gossip.New(gossip.Config{
		Transport: sockets.gossip, Addr: sockets.addr, Seeds: c.Join, Label: cmp.Or(c.Cluster, "sluice"), Log: c.Log,
		Returned: p.network.retry,
	})
	server, metrics := newServer(c.Log)
	p.onStop(func() {
		defer time.AfterFunc(drainTime, server.Stop).Stop()
		server.GracefulStop()
	})
	p.onStop(p.network.gossip.Stop)
	volume, tidy, err := p.startRoles(ctx, c, roles, registrars{server, &p.network.local})
	if err != nil {
		return nil, err
	}
	checks := health.NewServer()
	healthpb.RegisterHealthServer(server, checks)
	pb.RegisterClusterServiceServer(server, statusServer{gossip: p.network.gossip})
	reflection.Register(server)
	p.onStop(checks.Shutdown)

	if err := p.network.gossip.Start(roles, volume); err != nil {
		return nil, err
	}
	go serve(c.Log, server.Serve, sockets.grpc)
	if sockets.http != nil {
		web := &http.Server{Handler: newHandler(metrics, p.network.gossip), ReadHeaderTimeout: 10 * time.Second}
		p.onStop(func() { _ = web.Close() })
		go serve(c.Log, web.Serve, sockets.http)
	}
	if tidy != nil {
		p.keepTidy(tidy, c.Log)
	}
	c.Log.Info("serving", "role", c.Role, "addr", sockets.addr)
	return p, nil
}

// startRoles starts daemons so that each stops before those it depends on.
func (p *Process) startRoles(ctx context.Context, c Config, roles []string, r grpc.ServiceRegistrar) (volume string, tidy func(context.Context) error, err error) {
	if slices.Contains(roles, cluster.Store) {
		store, err := storesvc.New(storesvc.Config{Network: p.network, FS: vfs.Throttle(vfs.OS, c.WriteRate), Dir: c.Data, Memory: c.Memory, Log: c.Log}, r)
		if err != nil {
			return "", nil, err
		}
		p.onStop(store.Close)
		if volume, err = store.Volume(ctx); err != nil {
			return "", nil, err
		}
	}
	if slices.Contains(roles, cluster.Shuffle) {
		p.onStop(shufflesvc.New(shufflesvc.Config{Network: p.network}, r).Close)
	}
	if slices.Contains(roles, cluster.Reneg) {
		reneg := renegsvc.New(renegsvc.Config{Network: p.network, Catalog: catalog.InDir(vfs.OS, c.Data), Log: c.Log}, r)
		p.onStop(reneg.Close)
		tidy = reneg.Tidy
	}
	if slices.Contains(roles, cluster.Query) {
		p.onStop(querysvc.New(querysvc.Config{Network: p.network, CompactHot: c.CompactHot, Log: c.Log}, r).Close)
	}
	return volume, tidy, nil
}

// keepTidy tidies whenever a store appears, since it may bring leftovers.
func (p *Process) keepTidy(tidy func(context.Context) error, log *slog.Logger) {
	ctx, cancel := context.WithCancel(context.Background())
	var wg sync.WaitGroup
	p.onStop(func() { cancel(); wg.Wait() })
	wg.Go(func() {
		for pause, retry := tidyEvery, time.Duration(0); ; {
			select {
			case <-ctx.Done():
				return
			case <-p.network.gossip.StoreAppeared():
				retry = 0
			case <-time.After(pause):
			}
			pause = tidyEvery
			// A store that has only just returned may not be reachable yet.
			if err := tidy(ctx); err != nil && ctx.Err() == nil {
				log.Warn("leftover files remain, to be tidied later", "error", err)
				retry = min(2*retry+200*time.Millisecond, tidyEvery)
				pause = retry
			}
		}
	})
}

func serve(log *slog.Logger, run func(net.Listener) error, l net.Listener) {
	if err := run(l); err != nil && !errors.Is(err, http.ErrServerClosed) && !errors.Is(err, grpc.ErrServerStopped) {
		log.Error("stopped serving", "addr", l.Addr(), "error", err)
	}
}

func (p *Process) onStop(stop func()) { p.stops = append(p.stops, stop) }

// Addr is the address that other daemons and clients use.
func (p *Process) Addr() string { return p.network.self }

// Stop lets epochs whose writers have all finished commit, aborts the others,
// leaves the cluster, and gives running queries a few seconds to end.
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

// network reaches other processes over gRPC, and daemons in this one directly.
type network struct {
	self          string
	gossip        *gossip.Gossip
	local         rpc.Local
	control, data rpc.Conns
}

func (n *network) Self() string                                 { return n.self }
func (n *network) Members(role string) []cluster.Member         { return n.gossip.Members(role) }
func (n *network) Control(addr string) grpc.ClientConnInterface { return n.conn(&n.control, addr) }
func (n *network) Data(addr string) grpc.ClientConnInterface    { return n.conn(&n.data, addr) }

func (n *network) conn(conns *rpc.Conns, addr string) grpc.ClientConnInterface {
	if addr == n.self {
		return &n.local
	}
	return conns.To(addr)
}

func (n *network) retry(addr string) { n.control.Retry(addr); n.data.Retry(addr) }
func (n *network) close()            { n.control.Close(); n.data.Close() }
