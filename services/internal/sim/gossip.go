package sim

import (
	"cmp"
	"slices"
	"time"

	"google.golang.org/grpc"

	"github.com/sluicedb/sluice/internal/cluster"
)

// Self is part of cluster.Network, as are the next three.
func (n *Node) Self() string { return n.Addr }

// Control reaches another daemon.
func (n *Node) Control(addr string) grpc.ClientConnInterface { return link{n.cluster, n, addr} }

// Data does too.
func (n *Node) Data(addr string) grpc.ClientConnInterface { return n.Control(addr) }

// Members is this daemon's own view, which hears of bad news late.
func (n *Node) Members(role string) (members []cluster.Member) {
	c := n.cluster
	c.mu.Lock()
	defer c.mu.Unlock()
	noticed := func(t time.Time) bool { return !t.IsZero() && time.Since(t) >= n.lag }
	seen := map[string]bool{}
	for _, o := range slices.Backward(c.nodes) {
		if o.Role != role || seen[o.Addr] {
			continue
		}
		seen[o.Addr] = true
		if o != n && (noticed(o.died) || noticed(o.isolated) || noticed(n.isolated) || time.Now().Before(o.suspected)) {
			continue
		}
		if role != cluster.Reneg || members == nil { // the latest term wins
			members = append(members, cluster.Member{Addr: o.Addr, Volume: o.Volume, Zone: o.Zone, Full: o.full.Load(), Started: o.started.UnixNano() + int64(slices.Index(c.nodes, o))})
		}
	}
	slices.SortFunc(members, func(a, b cluster.Member) int { return cmp.Compare(a.Addr, b.Addr) })
	return members
}

// Suspect has gossip call a daemon dead for a while, though it works and can be reached.
func (c *Cluster) Suspect(n *Node, d time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	n.suspected = time.Now().Add(d)
}
