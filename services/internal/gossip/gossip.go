// Package gossip finds the other daemons of a cluster with memberlist.
//
// A daemon's name there is its gRPC address, so a name never comes back with a
// new address. What must outlive an address, a store's volume, is in its metadata.
package gossip

import (
	"context"
	"log/slog"
	"net"
	"net/netip"
	"strconv"
	"sync"
	"time"

	"github.com/hashicorp/memberlist"

	"github.com/sluicedb/sluice/internal/fault"
)

// PortOffset leaves daemons clear of each other if their ports are 100 apart.
const PortOffset = 50

// A silent daemon is probed within about probeEvery and suspected one more later.
// It has suspicion times that to object, and then appeal: about 3.3 s in all,
// and no stall of less than 2.5 s is a death. Suspicion grows with log10 of the
// number of daemons, from ten on.
const (
	probeEvery = 400 * time.Millisecond
	suspicion  = 5
	// appeal is time for a daemon to deny a rumour of its death, which one that
	// was cut off spreads about all the others when it returns.
	appeal = 500 * time.Millisecond

	gossipEvery = 100 * time.Millisecond
	leaveTime   = 500 * time.Millisecond
)

// AddrOf returns the gossip address that belongs to a gRPC address.
func AddrOf(addr string) (string, error) {
	host, port, _ := net.SplitHostPort(addr)
	n, err := strconv.Atoi(port)
	if err != nil || n < 1 || n+PortOffset > 65535 {
		return "", fault.Invalid.Errorf("%q is not HOST:PORT with a port from 1 to %d", addr, 65535-PortOffset)
	}
	return net.JoinHostPort(host, strconv.Itoa(n+PortOffset)), nil
}

// Listen binds the gossip port that belongs to a gRPC port.
func Listen(grpcPort int, ip net.IP, log *slog.Logger) (memberlist.Transport, error) {
	t, err := memberlist.NewNetTransport(&memberlist.NetTransportConfig{
		BindAddrs: []string{ip.String()}, BindPort: grpcPort + PortOffset, Logger: slog.NewLogLogger(log.Handler(), slog.LevelDebug),
	})
	if err != nil {
		return nil, fault.Unavailable.Errorf("gossip needs the port %d above the listening one: %w", PortOffset, err)
	}
	return t, nil
}

// Config configures gossip.
type Config struct {
	Transport memberlist.Transport
	Addr      string // this daemon's, for gRPC
	Seeds     []string
	Label     string
	// Key, unless nil, encrypts gossip and keeps out whoever lacks it.
	Key []byte
	// Drain is how long the calls of a daemon that has said goodbye may go on.
	Drain time.Duration
	// DeadAfter lengthens the time that a silent daemon has to object.
	DeadAfter time.Duration
	Log       *slog.Logger
	// Returned is called with the address of each daemon that comes alive. It must not block.
	Returned func(addr string)
	// Dead is called with the address of a dead daemon, and again and again while it stays so.
	Dead func(addr string)
	// Changed is called after the status may have changed.
	Changed func()
}

// Gossip is one daemon's membership of a cluster.
type Gossip struct {
	*view
	list    *memberlist.Memberlist
	ctx     context.Context
	stop    context.CancelFunc
	running sync.WaitGroup
	forget  time.Duration // how long memberlist remembers the dead
}

// New returns gossip that knows nobody yet.
func New(c Config) *Gossip {
	g := &Gossip{view: newView(c), forget: 30 * time.Second}
	g.ctx, g.stop = context.WithCancel(context.Background())
	return g
}

// Start announces the daemon to whoever asks. Only a store has a volume and a zone.
func (g *Gossip) Start(roles []string, volume, zone string) (err error) {
	g.amend(func(m *meta) { m.Roles, m.Volume, m.Zone, m.Started = roles, volume, zone, time.Now().UnixNano() })
	addr := netip.MustParseAddrPort(g.config.Addr)
	c := memberlist.DefaultLANConfig()
	c.Name, c.Label, c.Transport, c.SecretKey = g.config.Addr, g.config.Label, g.config.Transport, g.config.Key
	c.AdvertiseAddr, c.AdvertisePort = addr.Addr().String(), int(addr.Port())+PortOffset
	c.GossipInterval, c.GossipToTheDeadTime, c.PushPullInterval, c.TCPTimeout = gossipEvery, g.forget, 10*time.Second, 3*time.Second
	// Waiting longer for want of witnesses would make the time to notice a death depend on chance.
	c.ProbeInterval, c.ProbeTimeout, c.SuspicionMult, c.SuspicionMaxTimeoutMult = probeEvery, probeEvery/2, max(suspicion, int(g.config.DeadAfter/probeEvery)), 1
	c.AwarenessMaxMultiplier = 3
	c.EnableCompression = false // which allocates more for each packet than the packet has
	c.Delegate, c.Events, c.Ping = g.view, g.view, g.view
	c.Logger = slog.NewLogLogger(g.config.Log.Handler(), slog.LevelDebug)
	if g.list, err = memberlist.Create(c); err != nil {
		return err
	}
	g.running.Go(g.announce)
	g.running.Go(g.watch)
	return nil
}

// SetFull says whether this store's disk is full.
func (g *Gossip) SetFull(full bool) { g.amend(func(m *meta) { m.Full = full }) }

// Lead says that this daemon leads a catalog. The directory has no name here, and the term 0.
func (g *Gossip) Lead(catalog string, term int64) {
	g.amend(func(m *meta) { m.Leads, m.Catalog, m.Term = true, catalog, term })
}

// Follow says that it does not, and what keeps it from standing, if anything.
func (g *Gossip) Follow(obstacle error) {
	g.mu.Lock()
	g.obstacle = obstacle
	g.mu.Unlock()
	g.amend(func(m *meta) { m.Leads, m.Term = false, 0 })
}

// Obstacle returns what Follow was last given.
func (g *Gossip) Obstacle() error {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.obstacle
}

// announce tells the others what has changed about this daemon.
func (g *Gossip) announce() {
	for {
		select {
		case <-g.ctx.Done():
			return
		case <-g.changed:
		}
		// An update is lost if it races with refuting this daemon's earlier life.
		for !g.announced() {
			_ = g.list.UpdateNode(time.Millisecond) // the broadcast goes on after the wait
		}
		g.config.Changed()
	}
}

func (g *Gossip) watch() {
	for tick := time.Tick(gossipEvery); ; {
		select {
		case <-g.ctx.Done():
			return
		case now := <-tick:
			for _, addr := range g.bury(now) {
				g.config.Dead(addr)
			}
		}
	}
}

// Stop leaves the cluster.
func (g *Gossip) Stop() {
	g.stop()
	if g.list != nil {
		// memberlist tells nobody whether a daemon left or died.
		for _, n := range g.list.Members() {
			if n.Name != g.config.Addr {
				_ = g.list.SendToAddress(memberlist.Address{Addr: gossipAddr(n.Name), Name: n.Name}, g.goodbye())
			}
		}
	}
	g.running.Wait()
	if g.list != nil {
		_ = g.list.Leave(leaveTime) // else the others notice the silence
		_ = g.list.Shutdown()
	}
}

func gossipAddr(checked string) string {
	addr, _ := AddrOf(checked)
	return addr
}
