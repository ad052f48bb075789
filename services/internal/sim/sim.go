// Package sim runs whole clusters of the real daemons in one test, with disks in
// memory, a faulty network, and a stand-in for gossip and etcd. It is meant for
// a testing/synctest bubble, where minutes pass in no time.
//
// A seed fixes the workload and the faults. Goroutines still run in the order that
// the scheduler likes, so a seed that failed may need several runs to fail again.
package sim

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/grpc"

	"github.com/sluicedb/sluice/internal/catalog"
	"github.com/sluicedb/sluice/internal/cluster"
	"github.com/sluicedb/sluice/internal/daemon"
	"github.com/sluicedb/sluice/internal/rpc"
	"github.com/sluicedb/sluice/internal/vfs/vfstest"
	"github.com/sluicedb/sluice/querysvc"
	"github.com/sluicedb/sluice/renegsvc"
	"github.com/sluicedb/sluice/shufflesvc"
	"github.com/sluicedb/sluice/storesvc"
)

// Dir is the data directory on every disk.
const Dir = "/data"

// DiskSize is what every disk claims to hold.
const DiskSize = 1 << 30

// Config describes a cluster. It starts with two shuffles, one query daemon and a leader.
type Config struct {
	Seed   uint64
	Stores int
	// Reneg has the settings of every leader.
	Reneg daemon.RenegConfig
	// Silent makes a call over a link that is down hang for a few seconds before it
	// fails. The fake clock then stops if a sync.Mutex is held across such a call.
	Silent bool
	// Log gets every daemon's log; nil discards it.
	Log *slog.Logger
}

// Node is one life of a daemon.
type Node struct {
	Role, Addr string
	// Disk, Volume and Zone are a store's. After a kill, Disk is what a restart finds.
	Disk         *vfstest.FS
	Volume, Zone string
	// Used is how much of DiskSize the store is told is taken. It makes no write fail.
	Used atomic.Int64

	cluster *Cluster
	local   rpc.Local
	stop    func()
	started time.Time
	lag     time.Duration // by which its gossip is behind
	term    int64
	full    atomic.Bool
	// These are guarded by the cluster's lock, and zero while all is well.
	died, isolated, suspected time.Time
}

// Cluster is a running simulation. Its methods are safe for concurrent use, and
// none but Stop waits.
type Cluster struct {
	config  Config
	ctx     context.Context
	cancel  context.CancelFunc
	running sync.WaitGroup

	mu       sync.Mutex
	rand     *rand.Rand
	nodes    []*Node // every life so far
	leader   *Node
	etcd     etcd
	cuts     map[[2]string]bool
	calls    map[*call]bool
	flaky    float64
	messages int
	alarms   map[int][]func()
}

// Start starts a cluster, which the caller must Stop.
func Start(config Config) *Cluster {
	config.Log = cmp.Or(config.Log, slog.New(slog.DiscardHandler))
	c := &Cluster{config: config, rand: rand.New(rand.NewPCG(config.Seed, 1)), cuts: map[[2]string]bool{}, calls: map[*call]bool{}, alarms: map[int][]func(){}}
	c.ctx, c.cancel = context.WithCancel(context.Background())
	c.etcd.reset()
	for range config.Stores {
		c.AddStore("")
	}
	for _, role := range []string{cluster.Shuffle, cluster.Shuffle, cluster.Query} {
		c.start(&Node{Role: role})
	}
	c.Elect()
	c.running.Go(c.keepLeader)
	return c
}

// Stop ends every daemon and waits for them.
func (c *Cluster) Stop() {
	c.cancel()
	c.mu.Lock()
	nodes := slices.Clone(c.nodes)
	c.mu.Unlock()
	for _, n := range nodes {
		c.Kill(n)
	}
	c.running.Wait()
}

func (c *Cluster) start(n *Node) *Node {
	c.mu.Lock()
	n.cluster, n.started, n.lag = c, time.Now(), time.Second+time.Duration(c.rand.IntN(3000))*time.Millisecond
	n.Addr = cmp.Or(n.Addr, fmt.Sprintf("%s%d:%d", n.Role, len(c.nodes), c.rand.IntN(1<<16)))
	c.mu.Unlock()
	log := c.config.Log.With("daemon", n.Addr)
	switch n.Role {
	case cluster.Store:
		store, err := storesvc.New(daemon.StoreConfig{
			Network: n, FS: n.Disk, Dir: Dir, Memory: 1 << 20, Log: log, Full: n.full.Store,
			Space: func() (free, size int64, _ error) { return DiskSize - n.Used.Load(), DiskSize, nil },
		}, &n.local)
		if err == nil {
			n.stop = store.Close
			n.Volume, err = store.Volume(context.Background())
		}
		if err != nil {
			panic(err)
		}
	case cluster.Shuffle:
		n.stop = shufflesvc.New(daemon.ShuffleConfig{Network: n}, &n.local).Close
	case cluster.Query:
		n.stop = querysvc.New(daemon.QueryConfig{Network: n, Log: log}, &n.local).Close
	case cluster.Reneg:
		config := c.config.Reneg
		config.Network, config.Log, config.Term, config.Maintain = n, log, n.term, true
		config.Catalog = catalog.Catalog{Backend: &backend{node: n, locks: map[string]bool{}}}
		n.stop = renegsvc.New(config, &n.local).Close
	}
	c.mu.Lock()
	c.nodes = append(c.nodes, n)
	c.mu.Unlock()
	if c.ctx.Err() != nil {
		c.Kill(n)
	}
	return n
}

// AddStore starts a store with an empty disk.
func (c *Cluster) AddStore(zone string) *Node {
	return c.start(&Node{Role: cluster.Store, Disk: vfstest.New(), Zone: zone})
}

// Live returns the daemons of a role that have not been killed, oldest first.
func (c *Cluster) Live(role string) []*Node {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(c.nodes), func(n *Node) bool { return n.Role != role || !n.died.IsZero() })
}

// Kill ends a daemon at once. A store's power fails too, so it loses a random
// part of what was not synced. A leader is followed by another within seconds.
func (c *Cluster) Kill(n *Node) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !n.died.IsZero() {
		return
	}
	if n.died = time.Now(); n.Disk != nil && c.ctx.Err() == nil {
		n.Disk = n.Disk.AfterPowerLoss(c.rand)
	}
	c.sever()
	c.running.Go(n.stop)
}

// Restart kills a daemon that is not a reneg, if it lives, and returns its next life.
func (c *Cluster) Restart(n *Node, newAddr, emptyDisk bool) *Node {
	c.Kill(n)
	next := &Node{Role: n.Role, Zone: n.Zone, Disk: n.Disk}
	if !newAddr {
		next.Addr = n.Addr
	}
	if emptyDisk {
		next.Disk = vfstest.New()
	}
	return c.start(next)
}

// Conn is a client's connection to a daemon, which only that one's death breaks.
func (c *Cluster) Conn(n *Node) grpc.ClientConnInterface { return link{c, nil, n.Addr} }
