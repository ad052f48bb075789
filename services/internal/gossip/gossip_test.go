package gossip

import (
	"bytes"
	"encoding/json"
	"errors"
	"log/slog"
	"math"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/hashicorp/memberlist"

	"github.com/sluicedb/sluice/internal/cluster"
	"github.com/sluicedb/sluice/internal/testnet"
)

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for giveUp := time.Now().Add(time.Minute); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(giveUp) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// wire is a network from which one daemon can be cut off.
type wire struct {
	isolated atomic.Value // its gossip address
	mu       sync.Mutex
	packets  []byte
}

type plug struct {
	memberlist.Transport
	*wire
	addr string
}

func (p plug) cut(to string) bool { return p.isolated.Load() == to || p.isolated.Load() == p.addr }

func (p plug) WriteTo(packet []byte, to string) (time.Time, error) {
	p.mu.Lock()
	p.packets = append(p.packets, packet...)
	p.mu.Unlock()
	if p.cut(to) {
		return time.Now(), nil
	}
	return p.Transport.WriteTo(packet, to)
}

func (p plug) DialTimeout(to string, timeout time.Duration) (net.Conn, error) {
	if p.cut(to) {
		return nil, errors.New("no route")
	}
	return p.Transport.DialTimeout(to, timeout)
}

type daemon struct {
	*Gossip
	cut  sync.Map // the addresses that Dead was called with
	stop func()
}

func (w *wire) start(t *testing.T, role string, c Config) *daemon {
	d := new(daemon)
	if c.Addr == "" {
		c.Addr = testnet.FreeAddr(t)
	}
	c.Log, c.Drain = slog.New(slog.DiscardHandler), time.Hour
	c.Returned, c.Changed, c.Dead = func(string) {}, func() {}, func(addr string) { d.cut.Store(addr, true) }
	transport, err := Listen(int(netip.MustParseAddrPort(c.Addr).Port()), net.IPv4(127, 0, 0, 1), c.Log)
	if err != nil {
		t.Fatal(err)
	}
	c.Transport = plug{transport, w, gossipAddr(c.Addr)}
	d.Gossip = New(c)
	d.forget, d.stop = time.Millisecond, sync.OnceFunc(d.Stop)
	if err := d.Start([]string{role}, "volume", "rack"); err != nil {
		t.Fatal(err)
	}
	d.Join()
	t.Cleanup(d.stop)
	return d
}

func (d *daemon) addr() string { return d.config.Addr }

func (d *daemon) awaitPeers(t *testing.T, n int) {
	t.Helper()
	eventually(t, "a daemon has so many peers", func() bool { return len(d.peers()) == n })
}

func TestPartitionPastMemoryHeals(t *testing.T) {
	t.Parallel()
	var w wire
	seed := w.start(t, cluster.Query, Config{})
	a, b := w.start(t, cluster.Store, Config{Seeds: []string{seed.addr()}}), w.start(t, cluster.Store, Config{Seeds: []string{seed.addr()}})
	a.awaitPeers(t, 2)
	b.awaitPeers(t, 2)
	// Without the seed, nothing but their own memory leads from one to the other.
	seed.stop()
	a.awaitPeers(t, 1)
	b.awaitPeers(t, 1)

	w.isolated.Store(gossipAddr(b.addr()))
	for d, other := range map[*daemon]*daemon{a: b, b: a} {
		eventually(t, "calls to the other are cut", func() bool { _, cut := d.cut.Load(other.addr()); return cut })
		if _, cut := d.cut.Load(seed.addr()); cut || len(d.Members(cluster.Store)) != 1 {
			t.Errorf("a daemon that left had no time to drain, or a dead one is among %v", d.Members(cluster.Store))
		}
	}
	time.Sleep(3 * probeEvery) // memberlist forgets when its round of probes is over
	w.isolated.Store("")
	a.awaitPeers(t, 1)
	b.awaitPeers(t, 1)
}

func TestSeedRestartsUnnoticed(t *testing.T) {
	t.Parallel()
	var w wire
	seed := w.start(t, cluster.Store, Config{})
	other := w.start(t, cluster.Query, Config{Seeds: []string{seed.addr()}})
	other.awaitPeers(t, 1)
	before := other.Members(cluster.Store)[0]
	w.isolated.Store(gossipAddr(seed.addr())) // so that it goes as if killed
	seed.Gossip.stop()
	_ = seed.list.Shutdown()
	seed.list = nil
	w.isolated.Store("")
	w.start(t, cluster.Store, Config{Addr: seed.addr()}).awaitPeers(t, 1)
	eventually(t, "the new life is known", func() bool {
		return slices.ContainsFunc(other.Members(cluster.Store), func(m cluster.Member) bool { return m.Started > before.Started && m.Zone == "rack" })
	})
}

func TestKeyAndLabelKeepOthersOut(t *testing.T) {
	t.Parallel()
	key := bytes.Repeat([]byte{1}, 32)
	var w wire
	seed := w.start(t, cluster.Store, Config{Key: key, Label: "ours"})
	for _, c := range []Config{{Label: "ours"}, {Label: "ours", Key: bytes.Repeat([]byte{2}, 32)}, {Label: "theirs", Key: key}} {
		if err := new(wire).start(t, cluster.Query, c).greet([]string{seed.addr()}); err == nil || len(seed.peers()) > 0 {
			t.Errorf("a daemon of cluster %q with key %x has joined", c.Label, c.Key)
		}
	}
	w.start(t, cluster.Query, Config{Key: key, Label: "ours", Seeds: []string{seed.addr()}}).awaitPeers(t, 1)
	eventually(t, "packets have passed", func() bool {
		w.mu.Lock()
		defer w.mu.Unlock()
		if bytes.Contains(w.packets, []byte("127.0.0.1")) {
			t.Fatal("gossip is readable")
		}
		return len(w.packets) > 1000
	})
}

func TestWhoLeads(t *testing.T) {
	leader := func(catalog string, term int64) node {
		return node{meta: meta{Roles: []string{cluster.Reneg}, Leads: true, Catalog: catalog, Term: term}}
	}
	follower, dead := node{meta: meta{Roles: []string{cluster.Reneg}}}, leader("x", 9)
	dead.died = time.Now()
	for _, test := range []struct {
		nodes          []node
		leads, missing string
	}{
		{[]node{leader("x", 4), leader("x", 5), follower}, "b", ""},
		{[]node{dead, follower, follower}, "", "no reneg daemon leads"},
		{[]node{dead}, "", "no reneg daemon is alive"},
		{[]node{leader("x", 4), leader("y", 5)}, "ab", "separate catalogs"},
		{[]node{leader("", 0), leader("", 0)}, "ab", "separate catalogs"},
	} {
		v, leads := newView(Config{}), ""
		v.set("z", node{meta: meta{Roles: []string{cluster.Shuffle, cluster.Store}}})
		for i, n := range test.nodes {
			v.set("abc"[i:i+1], n)
		}
		for _, m := range v.Members(cluster.Reneg) {
			leads += m.Addr
		}
		if missing := strings.Join(v.lacks(), ";"); leads != test.leads || !strings.Contains(missing, test.missing) || test.missing == "" && missing != "" {
			t.Errorf("%q leads and %q is missing, want %q and %q", leads, missing, test.leads, test.missing)
		}
	}
}

func TestRumourOfDeathCanBeDenied(t *testing.T) {
	v := newView(Config{Log: slog.New(slog.DiscardHandler), Returned: func(string) {}})
	store := &memberlist.Node{Name: "a", Meta: []byte(`{"roles":["store"],"started":1}`)}
	v.NotifyJoin(store)
	before := time.Now()
	v.NotifyLeave(store)
	cut := v.bury(before.Add(appeal / 2))
	v.NotifyJoin(store)
	if cut = append(cut, v.bury(time.Now().Add(2*appeal))...); len(cut) > 0 || len(v.Members(cluster.Store)) != 1 {
		t.Errorf("%v were cut", cut)
	}
	v.NotifyLeave(store)
	if cut = v.bury(time.Now().Add(appeal)); len(cut) != 1 || len(v.Members(cluster.Store)) != 0 {
		t.Errorf("without a denial, %v were cut", cut)
	}
}

func TestLargestMetadataFits(t *testing.T) {
	data, err := json.Marshal(meta{
		Roles: []string{cluster.Shuffle, cluster.Reneg, cluster.Store, cluster.Query}, Volume: strings.Repeat("v", 64), Zone: strings.Repeat("z", MaxZone),
		Started: math.MaxInt64, Leads: true, Catalog: strings.Repeat("c", 64), Term: math.MaxInt64, Follows: math.MaxInt64,
	})
	if err != nil || len(data) > memberlist.MetaMaxSize {
		t.Errorf("%d bytes (%v)", len(data), err)
	}
}
