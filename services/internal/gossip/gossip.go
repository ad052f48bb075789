// Package gossip finds the other daemons of a cluster with memberlist.
//
// A daemon's name there is its gRPC address, so a name never comes back with a
// new address. What must outlive an address, a store's volume, is in its metadata.
package gossip

import (
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/hashicorp/memberlist"

	"github.com/sluicedb/sluice/internal/fault"
)

// portOffset leaves daemons clear of each other if their ports are 100 apart, or consecutive.
const portOffset = 50

const (
	// A partition that outlasts memberlist's memory does not heal by itself, so
	// the seeds are joined again and again.
	rejoinEvery = 10 * time.Second
	retryEvery  = 250 * time.Millisecond
	// In a cluster no larger than this, a newcomer greets everyone at once.
	greetAll  = 32
	leaveTime = 500 * time.Millisecond
)

// AddrOf returns the gossip address that belongs to a gRPC address.
func AddrOf(addr string) (string, error) {
	host, port, _ := net.SplitHostPort(addr)
	n, err := strconv.Atoi(port)
	if err != nil || n < 1 || n+portOffset > 65535 {
		return "", fault.Invalid.Errorf("%q is not HOST:PORT with a port from 1 to %d", addr, 65535-portOffset)
	}
	return net.JoinHostPort(host, strconv.Itoa(n+portOffset)), nil
}

// Listen binds the gossip port that belongs to a gRPC port.
func Listen(grpcPort int, ip net.IP, log *slog.Logger) (memberlist.Transport, error) {
	t, err := memberlist.NewNetTransport(&memberlist.NetTransportConfig{
		BindAddrs: []string{ip.String()}, BindPort: grpcPort + portOffset, Logger: slog.NewLogLogger(log.Handler(), slog.LevelDebug),
	})
	if err != nil {
		return nil, fault.Unavailable.Errorf("gossip needs the port %d above the listening one: %w", portOffset, err)
	}
	return t, nil
}

// Config configures gossip.
type Config struct {
	Transport memberlist.Transport
	Addr      string // this daemon's, for gRPC
	Seeds     []string
	Label     string
	Log       *slog.Logger
	// Returned is called with the address of each daemon that comes alive. It must not block.
	Returned func(addr string)
}

// Gossip is one daemon's membership of a cluster.
type Gossip struct {
	*view
	list    *memberlist.Memberlist
	stop    chan struct{}
	running sync.WaitGroup
}

// New returns gossip that knows nobody yet.
func New(c Config) *Gossip { return &Gossip{view: newView(c), stop: make(chan struct{})} }

// Start announces the daemon and keeps looking for the seeds.
func (g *Gossip) Start(roles []string, volume string) (err error) {
	g.self = meta{Roles: roles, Volume: volume, Started: time.Now().UnixNano()}
	addr := netip.MustParseAddrPort(g.config.Addr)
	c := memberlist.DefaultLANConfig()
	c.Name, c.Label, c.Transport = g.config.Addr, g.config.Label, g.config.Transport
	c.AdvertiseAddr, c.AdvertisePort = addr.Addr().String(), int(addr.Port())+portOffset
	c.GossipInterval, c.TCPTimeout = 100*time.Millisecond, 3*time.Second
	c.Delegate, c.Events = g.view, g.view
	c.Logger = slog.NewLogLogger(g.config.Log.Handler(), slog.LevelDebug)
	if g.list, err = memberlist.Create(c); err != nil {
		return err
	}
	g.running.Go(g.join)
	g.running.Go(g.announce)
	return nil
}

func (g *Gossip) join() {
	for pause, alone := retryEvery, true; ; pause = min(2*pause, rejoinEvery) {
		// Names are resolved anew each time. A seed that is down is tried again.
		_, _ = g.list.Join(addrsOf(g.config.Seeds))
		if peers := g.peers(); alone && len(peers) > 0 && len(peers) <= greetAll {
			_, _ = g.list.Join(addrsOf(peers))
		}
		if alone = len(g.peers()) == 0; alone || len(g.lacks()) > 0 {
			pause = min(pause, time.Second)
		}
		select {
		case <-g.stop:
			return
		case <-time.After(pause):
		}
	}
}

func addrsOf(grpcAddrs []string) []string {
	addrs := slices.Clone(grpcAddrs)
	for i, addr := range addrs {
		addrs[i], _ = AddrOf(addr) // checked at the start
	}
	return addrs
}

// announce tells the others whether this daemon has found all that an ingest needs.
func (g *Gossip) announce() {
	for {
		select {
		case <-g.stop:
			return
		case <-g.changed:
		}
		// An update is lost if it races with refuting this daemon's earlier life.
		for !g.announced(len(g.lacks()) == 0) {
			_ = g.list.UpdateNode(time.Millisecond) // the broadcast goes on after the wait
		}
	}
}

// Stop leaves the cluster.
func (g *Gossip) Stop() {
	close(g.stop)
	g.running.Wait()
	if g.list != nil {
		_ = g.list.Leave(leaveTime) // else the others notice the silence
		_ = g.list.Shutdown()
	}
}
