package gossip

import (
	"encoding/json"
	"reflect"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/hashicorp/memberlist"

	"github.com/sluicedb/sluice/internal/cluster"
)

const (
	// mourning is how long a dead daemon stays in the status.
	mourning = time.Hour
	// cutEvery bounds a call to a daemon that was dead already.
	cutEvery = 2 * time.Second
)

// meta is what a daemon says of itself. With a zone of at most MaxZone plain
// characters it is far below the 512 bytes at which memberlist panics.
type meta struct {
	Roles   []string `json:"roles"`
	Volume  string   `json:"volume,omitempty"`
	Zone    string   `json:"zone,omitempty"`
	Full    bool     `json:"full,omitempty"`
	Started int64    `json:"started"` // makes a quick restart an event
	Leads   bool     `json:"leads,omitempty"`
	Catalog string   `json:"catalog,omitempty"`
	Term    int64    `json:"term,omitempty"`
	Found   bool     `json:"found"`             // it knows a daemon of each role that an ingest needs
	Follows int64    `json:"follows,omitempty"` // the term of the leader that it knows
}

// MaxZone is the length of the longest zone.
const MaxZone = 63

type node struct {
	meta
	accused  time.Time // when memberlist gave it up
	died     time.Time // zero while alive
	left     bool      // it said goodbye
	cutAgain time.Time
}

func (n node) alive() bool { return n.died.IsZero() }

// view is a copy of memberlist's state, kept by its callbacks. These run under
// its lock, so they only copy and signal.
type view struct {
	config    Config
	changed   chan struct{}
	restarted chan string

	mu       sync.Mutex
	self     meta
	told     meta  // what memberlist has of self
	obstacle error // to this reneg daemon's leading
	nodes    map[string]node
	members  map[string][]cluster.Member // by role; nil after a change
}

func newView(c Config) *view {
	return &view{config: c, changed: make(chan struct{}, 1), restarted: make(chan string, 1), nodes: map[string]node{}}
}

func signal[T any](c chan T, value T) {
	select {
	case c <- value:
	default:
	}
}

// set needs the lock.
func (v *view) set(addr string, n node) {
	v.nodes[addr], v.members = n, nil
	signal(v.changed, struct{}{})
}

// amend changes what this daemon says of itself. It knows that at once, and the others soon.
func (v *view) amend(change func(*meta)) {
	v.mu.Lock()
	defer v.mu.Unlock()
	change(&v.self)
	v.set(v.config.Addr, node{meta: v.self})
}

func (v *view) NotifyJoin(n *memberlist.Node) { v.NotifyUpdate(n) }

func (v *view) NotifyUpdate(n *memberlist.Node) {
	var m meta
	if json.Unmarshal(n.Meta, &m) != nil {
		return
	}
	v.mu.Lock()
	old := v.nodes[n.Name]
	if n.Name == v.config.Addr {
		v.told = m
	}
	ignored := n.Name == v.config.Addr || old.left && old.Started == m.Started
	if !ignored {
		v.set(n.Name, node{meta: m})
	}
	v.mu.Unlock()
	if !ignored && (old.Started != m.Started || !old.alive()) {
		v.config.Log.Info("daemon is alive", "addr", n.Name, "roles", m.Roles)
		v.config.Returned(n.Name)
	}
}

func (v *view) NotifyLeave(gone *memberlist.Node) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if n, known := v.nodes[gone.Name]; known && gone.Name != v.config.Addr {
		n.accused = time.Now()
		v.nodes[gone.Name] = n
	}
}

// bury gives up those whose appeal has run out, and returns all whose calls are to be cut.
func (v *view) bury(now time.Time) (dead []string) {
	v.mu.Lock()
	defer v.mu.Unlock()
	for addr, n := range v.nodes {
		if n.alive() && !n.accused.IsZero() && now.Sub(n.accused) >= appeal {
			v.config.Log.Warn("daemon is dead", "addr", addr, "roles", n.Roles)
			n.died = now
			v.set(addr, n)
		}
		switch since := now.Sub(n.died); {
		case n.alive(), n.left && since < v.config.Drain:
		case since > mourning:
			delete(v.nodes, addr)
		case now.After(n.cutAgain):
			// Seldom, so as not to keep failing a new life there that gossip has yet to tell of.
			dead, n.cutAgain = append(dead, addr), now.Add(cutEvery)
			v.nodes[addr] = n
		}
	}
	return dead
}

func (v *view) life() string {
	v.mu.Lock()
	defer v.mu.Unlock()
	return strconv.FormatInt(v.self.Started, 10)
}

func (v *view) goodbye() []byte { return []byte(v.config.Addr + " " + v.life()) }

// NotifyMsg takes a goodbye.
func (v *view) NotifyMsg(message []byte) {
	addr, life, _ := strings.Cut(string(message), " ")
	v.mu.Lock()
	defer v.mu.Unlock()
	if n := v.nodes[addr]; n.alive() && n.Started != 0 && strconv.FormatInt(n.Started, 10) == life {
		v.config.Log.Info("daemon has left", "addr", addr, "roles", n.Roles)
		n.died, n.left = time.Now(), true
		v.set(addr, n)
	}
}

func (v *view) AckPayload() []byte { return []byte(v.life()) }

// NotifyPingComplete notices a daemon that restarted before it was missed. If
// it has no seeds, it knows nobody until it is greeted.
func (v *view) NotifyPingComplete(n *memberlist.Node, _ time.Duration, life []byte) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if strconv.FormatInt(v.nodes[n.Name].Started, 10) != string(life) {
		signal(v.restarted, n.Name)
	}
}

func (v *view) NodeMeta(int) []byte {
	v.mu.Lock()
	defer v.mu.Unlock()
	data, _ := json.Marshal(v.self) // of plain fields
	return data
}

func (*view) GetBroadcasts(_, _ int) [][]byte { return nil }
func (*view) LocalState(bool) []byte          { return nil }
func (*view) MergeRemoteState([]byte, bool)   {}

// announced brings what this daemon says of itself up to date, and reports whether memberlist has that.
func (v *view) announced() bool {
	found := len(v.lacks()) == 0
	v.mu.Lock()
	defer v.mu.Unlock()
	v.self.Found, v.self.Follows = found, v.leaderTerm()
	return reflect.DeepEqual(v.told, v.self)
}

// peers returns the addresses of the other live daemons.
func (v *view) peers() []string { return v.others(node.alive) }

// silent returns those of the daemons that died without a goodbye.
func (v *view) silent() []string { return v.others(func(n node) bool { return !n.alive() && !n.left }) }

func (v *view) others(want func(node) bool) (addrs []string) {
	v.mu.Lock()
	defer v.mu.Unlock()
	for addr, n := range v.nodes {
		if want(n) && addr != v.config.Addr {
			addrs = append(addrs, addr)
		}
	}
	return addrs
}
