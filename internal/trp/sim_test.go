package trp_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/trp"
)

// A world is one epoch's tree on a network that delays, reorders and repeats.
type world struct {
	t        *testing.T
	rand     *rand.Rand
	config   trp.Config
	root     *trp.Root
	top      node
	shuffles []*shuffle
	flying   []func()
	table    *peerpb.Table
	routed   []int64 // by partition
}

// node is a trp.Node with its ways up and down.
type node struct {
	trp.Node
	up       func(*peerpb.Message)
	children []func(*peerpb.Message)
}

type shuffle struct {
	node
	leaf       *trp.Leaf
	self       int
	sent, held int
	drained    bool
}

func newWorld(t *testing.T, seed uint64, c trp.Config) *world {
	w := &world{t: t, rand: rand.New(rand.NewPCG(seed, 0)), config: c, root: trp.NewRoot(c), routed: make([]int64, c.Partitions)}
	w.top.up = func(m *peerpb.Message) { w.fromRoot(w.root.Step(m)) }
	return w
}

func (w *world) post(deliver func()) {
	for w.flying = append(w.flying, deliver); w.rand.IntN(8) == 0; {
		w.flying = append(w.flying, deliver)
	}
}

// deliver hands over any one message, if there is one.
func (w *world) deliver() bool {
	n := len(w.flying)
	if n == 0 {
		return false
	}
	i := w.rand.IntN(n)
	next := w.flying[i]
	w.flying[i], w.flying = w.flying[n-1], w.flying[:n-1]
	next()
	return true
}

func (w *world) carry(n *node, sends []trp.Send) {
	for _, s := range sends {
		to := n.up
		if s.To != trp.Parent {
			to = n.children[s.To]
		}
		w.post(func() { to(s.Message) })
	}
}

func (w *world) attach(n *node, receive func(*peerpb.Message)) int {
	child, sends := n.Attach()
	n.children = append(n.children, receive)
	w.carry(n, sends)
	return child
}

func (w *world) fromRoot(messages []*peerpb.Message) {
	for _, m := range messages {
		if m.Table != nil {
			w.checkTable(m.Table)
		}
		w.post(func() { w.carry(&w.top, w.top.Step(trp.Parent, m)) })
	}
}

func (w *world) checkTable(t *peerpb.Table) {
	if t.Round != w.table.GetRound()+1 || len(t.Bounds) != w.config.Partitions-1 || !slices.IsSorted(t.Bounds) || t.Quota <= 0 {
		w.t.Fatalf("after round %d came %v", w.table.GetRound(), t)
	}
	for i, f := range t.Fractions {
		if f >= 1<<16 || i > 0 && t.Bounds[i] == t.Bounds[i-1] && f < t.Fractions[i-1] {
			w.t.Fatalf("fraction %d is out of order in %v", i, t)
		}
	}
	if w.table != nil && (t.MinKey > w.table.MinKey || t.MaxKey < w.table.MaxKey) {
		w.t.Fatalf("the keys in bounds shrank from %v to %v", w.table, t)
	}
	w.table = t
}

func (w *world) join() {
	s, parent := &shuffle{leaf: trp.NewLeaf(w.config)}, &w.top
	if p := trp.ParentOf(len(w.shuffles)); p != trp.Parent {
		parent = &w.shuffles[p].node
	}
	s.self = w.attach(&s.node, func(m *peerpb.Message) { w.toLeaf(s, m) })
	place := w.attach(parent, func(m *peerpb.Message) { w.carry(&s.node, s.Step(trp.Parent, m)) })
	s.up = func(m *peerpb.Message) { w.carry(parent, parent.Step(place, m)) }
	w.shuffles = append(w.shuffles, s)
}

func (w *world) fromLeaf(s *shuffle, m *peerpb.Message) {
	if m != nil {
		w.post(func() { w.carry(&s.node, s.Step(s.self, m)) })
	}
}

// toLeaf does what a shuffle daemon does with a message.
func (w *world) toLeaf(s *shuffle, m *peerpb.Message) {
	answer, installed := s.leaf.Step(m)
	if installed || s.leaf.Draining() {
		released := s.leaf.Release()
		if len(released) != s.held {
			w.t.Fatalf("%d rows were held, and %d released", s.held, len(released))
		}
		s.held = 0
		w.count(s, released)
	}
	if s.leaf.Draining() && !s.drained {
		answer, s.drained = s.leaf.Report(), true
	}
	w.fromLeaf(s, answer)
}

func (w *world) count(s *shuffle, partitions []uint32) {
	for _, p := range partitions {
		if p == trp.Held {
			s.held++
		} else {
			w.routed[p]++
		}
	}
}

type keyFunc func(r *rand.Rand, progress float64) uint64

// run sends rows through every leaf and seals. Half the leaves join when they
// happen to, which is often in the middle of a round.
func (w *world) run(leaves, rowsEach int, key keyFunc) {
	for range (leaves + 1) / 2 {
		w.join()
	}
	var keys []uint64
	var parts []uint32
	total := leaves * rowsEach
	for sent := 0; sent < total; {
		if len(w.shuffles) < leaves && w.rand.IntN(4) == 0 {
			w.join()
		}
		s := w.shuffles[w.rand.IntN(len(w.shuffles))]
		if w.rand.IntN(2) == 0 || s.leaf.Paused() {
			if !w.deliver() && s.leaf.Paused() {
				w.t.Fatalf("a leaf is paused for good after round %d", w.table.GetRound())
			}
			continue
		}
		keys = keys[:0]
		for range min(1+w.rand.IntN(512), rowsEach-s.sent) {
			keys, sent = append(keys, key(w.rand, float64(sent)/float64(total))), sent+1
		}
		s.sent += len(keys)
		parts = s.leaf.Route(parts, keys)
		if w.count(s, parts); s.held > 0 && w.rand.IntN(50) == 0 {
			s.leaf.Fill()
		}
		w.fromLeaf(s, s.leaf.Poll())
	}
	w.fromRoot(w.root.Seal())
	for steps := 0; w.deliver(); steps++ {
		if steps > 100*(leaves+1) {
			w.t.Fatal("the messages never end")
		}
	}
	var routed int64
	for _, load := range w.routed {
		routed += load
	}
	if routed != int64(total) || !slices.Equal(w.root.Loads(), w.routed) {
		w.t.Fatalf("of %d rows %d were routed, as %v; the root has %v", total, routed, w.routed, w.root.Loads())
	}
}

func skewed(r *rand.Rand, _ float64) uint64 { return math.Float64bits(math.Exp(4 * r.NormFloat64())) }

var distributions = []struct {
	name      string
	key       keyFunc
	deviation float64
}{
	{"skewed", skewed, 0.01},
	{"drifting", func(r *rand.Rand, at float64) uint64 { return uint64(1e9 * (1 + 3*at) * r.ExpFloat64()) }, 0.01},
	{"heavy", func(r *rand.Rand, _ float64) uint64 { return 1000 + r.Uint64N(10)/9*(r.Uint64N(2000)-1000) }, 0.01},
	{"extremes", func(r *rand.Rand, _ float64) uint64 { return r.Uint64N(4) - 2 }, 0.01},
	{"ascending", func(_ *rand.Rand, at float64) uint64 { return uint64(at * 1e15) }, 0.03},
	{"descending", func(_ *rand.Rand, at float64) uint64 { return uint64((1 - at) * 1e15) }, 0.03},
}

func TestAnyScheduleEndsWithEveryRow(t *testing.T) {
	for seed := range uint64(120) {
		r := rand.New(rand.NewPCG(seed, 1))
		c := trp.Config{Partitions: 1 + r.IntN(40), Pivots: 1 + r.IntN(64), Interval: r.Int64N(2) * 1000, Static: r.IntN(8) == 0}
		leaves, d := []int{1, 2, 5, 70}[r.IntN(4)], distributions[r.IntN(len(distributions))]
		t.Run(fmt.Sprint(seed), func(t *testing.T) { newWorld(t, seed, c).run(leaves, r.IntN(20_000/leaves)*min(1, r.IntN(10)), d.key) })
	}
}

func TestLoadsBalance(t *testing.T) {
	for _, d := range distributions {
		t.Run(d.name, func(t *testing.T) {
			w := newWorld(t, 1, trp.Config{Partitions: 32, Pivots: 512})
			w.run(4, 100_000, d.key)
			if got := trp.Deviation(w.routed); got > d.deviation || w.root.Tables() > 60 {
				t.Errorf("%d tables left a deviation of %.3f", w.root.Tables(), got)
			}
		})
	}
}

// Beyond 64 + 64² shuffles the tree has three levels of them.
func TestDeepTree(t *testing.T) {
	w := newWorld(t, 1, trp.Config{Partitions: 8, Pivots: 32})
	w.run(4300, 300, func(r *rand.Rand, _ float64) uint64 { return r.Uint64() >> r.IntN(40) })
	if got := trp.Deviation(w.routed); got > 0.05 {
		t.Errorf("%d tables left a deviation of %.3f", w.root.Tables(), got)
	}
	for _, s := range w.shuffles {
		if len(s.children) > 1+trp.Fanout {
			t.Fatalf("a shuffle has %d children beside its leaf", len(s.children)-1)
		}
	}
}
