package gossip

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/memberlist"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/cluster"
)

// mourning is how long a dead daemon stays in the status.
const mourning = time.Hour

// meta is what a daemon says of itself. It is far below memberlist's 512 bytes.
type meta struct {
	Roles   []string `json:"roles"`
	Volume  string   `json:"volume,omitempty"`
	Started int64    `json:"started"` // makes a quick restart an event
	Found   bool     `json:"found"`   // it knows a daemon of each role that an ingest needs
}

type node struct {
	meta
	died time.Time // zero while alive
}

// view is a copy of memberlist's state, kept by its callbacks. These run under
// its lock, so they only copy and signal.
type view struct {
	config   Config
	changed  chan struct{}
	appeared chan struct{}

	mu    sync.Mutex
	self  meta
	nodes map[string]node
}

func newView(c Config) *view {
	return &view{config: c, changed: make(chan struct{}, 1), appeared: make(chan struct{}, 1), nodes: map[string]node{}}
}

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

func (v *view) NotifyJoin(n *memberlist.Node) { v.NotifyUpdate(n) }

func (v *view) NotifyUpdate(n *memberlist.Node) {
	var m meta
	if json.Unmarshal(n.Meta, &m) != nil {
		return
	}
	v.mu.Lock()
	old := v.nodes[n.Name]
	v.nodes[n.Name] = node{meta: m}
	v.mu.Unlock()
	if old.Started != m.Started || !old.died.IsZero() {
		v.config.Log.Info("daemon is alive", "addr", n.Name, "roles", m.Roles)
		v.config.Returned(n.Name)
		if m.Volume != "" {
			signal(v.appeared)
		}
	}
	signal(v.changed)
}

func (v *view) NotifyLeave(n *memberlist.Node) {
	v.mu.Lock()
	defer v.mu.Unlock()
	for addr, other := range v.nodes {
		if !other.died.IsZero() && time.Since(other.died) > mourning {
			delete(v.nodes, addr)
		}
	}
	if n.Name != v.config.Addr {
		v.config.Log.Info("daemon is gone", "addr", n.Name)
		v.nodes[n.Name] = node{v.nodes[n.Name].meta, time.Now()}
		signal(v.changed)
	}
}

func (v *view) NodeMeta(int) []byte {
	v.mu.Lock()
	defer v.mu.Unlock()
	data, _ := json.Marshal(v.self) // of plain fields
	return data
}

func (*view) NotifyMsg([]byte)                {}
func (*view) GetBroadcasts(_, _ int) [][]byte { return nil }
func (*view) LocalState(bool) []byte          { return nil }
func (*view) MergeRemoteState([]byte, bool)   {}

// announced sets what this daemon says of itself, and reports whether memberlist has that.
func (v *view) announced(found bool) bool {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.self.Found = found
	return v.nodes[v.config.Addr].Found == found
}

// StoreAppeared signals that a store has come alive since the last receive.
func (v *view) StoreAppeared() <-chan struct{} { return v.appeared }

// Members returns the live daemons of a role in order of address.
func (v *view) Members(role string) []cluster.Member {
	v.mu.Lock()
	defer v.mu.Unlock()
	var members []cluster.Member
	for addr, n := range v.nodes {
		if n.died.IsZero() && slices.Contains(n.Roles, role) {
			members = append(members, cluster.Member{Addr: addr, Volume: n.Volume})
		}
	}
	slices.SortFunc(members, func(a, b cluster.Member) int { return cmp.Compare(a.Addr, b.Addr) })
	return members
}

// peers returns the addresses of the other live daemons.
func (v *view) peers() (addrs []string) {
	v.mu.Lock()
	defer v.mu.Unlock()
	for addr, n := range v.nodes {
		if n.died.IsZero() && addr != v.config.Addr {
			addrs = append(addrs, addr)
		}
	}
	return addrs
}

// lacks says what this daemon has not found of what an ingest needs.
func (v *view) lacks() (missing []string) {
	for _, role := range []string{cluster.Shuffle, cluster.Reneg, cluster.Store} {
		if n := len(v.Members(role)); n == 0 {
			missing = append(missing, fmt.Sprintf("no %s daemon is alive", role))
		} else if n > 1 && role == cluster.Reneg {
			missing = append(missing, fmt.Sprintf("%d reneg daemons are alive; a cluster has one", n))
		}
	}
	return missing
}

// Status describes the cluster. It is ready only when the daemons that an
// ingest passes through have found each other, not just when this one has found them.
func (v *view) Status() *pb.StatusResponse {
	s := &pb.StatusResponse{Addr: v.config.Addr, Missing: v.lacks()}
	complete := len(s.Missing) == 0
	v.mu.Lock()
	defer v.mu.Unlock()
	for addr, n := range v.nodes {
		for _, role := range n.Roles {
			m := &pb.Member{Role: role, Addr: addr, State: "alive"}
			if role == cluster.Store {
				m.Volume = n.Volume
			}
			if !n.died.IsZero() {
				m.State = "dead"
			} else if complete && !n.Found && addr != s.Addr && role != cluster.Store {
				s.Missing = append(s.Missing, fmt.Sprintf("the %s daemon at %s has not found the others yet", role, addr))
			}
			s.Members = append(s.Members, m)
		}
	}
	slices.SortFunc(s.Members, func(a, b *pb.Member) int { return cmp.Or(cmp.Compare(a.Role, b.Role), cmp.Compare(a.Addr, b.Addr)) })
	s.Ready = len(s.Missing) == 0
	return s
}
