package trp

import (
	"math"
	"slices"
	"sort"

	"github.com/sluicedb/sluice/internal/order"
	"github.com/sluicedb/sluice/internal/peerpb"
)

// Held stands in place of a partition for a row that the caller must keep in
// its out-of-bounds buffer until Release.
const Held = math.MaxUint32

// Rows that may go to any of several partitions go to each in stretches of this many.
const stretch = 32

// Leaf decides where one shuffle's rows go. It sees only their keys.
type Leaf struct {
	config Config
	table  *peerpb.Table
	edges  order.Edges
	round  int32 // the latest begun
	asked  int32 // the latest asked for
	final  bool

	hist   histogram
	bounds order.Range // of every key seen
	loads  []int64
	total  int64
	due    int64 // the total at which to ask for a round

	held []uint64
	full bool
	// early is set while the table comes from a round that a full buffer asked
	// for. Sorted input would ask for ever, so until the next periodic round
	// rows that find the buffer full are spread over all partitions instead.
	early     bool
	tied      uint32
	scattered int
}

// NewLeaf returns a leaf without a table, to which every key is out of bounds.
func NewLeaf(c Config) *Leaf {
	l := &Leaf{config: c, bounds: order.None, loads: make([]int64, c.Partitions)}
	l.hist.counts = make([]int64, c.Partitions+1)
	l.expect(c.sampleRows())
	return l
}

// expect starts a new histogram and sets the next round for rows from now.
func (l *Leaf) expect(rows int64) {
	l.due = l.total + min(rows, math.MaxInt64-l.total)
	l.hist.reset(rows, max(int(l.config.sampleRows()), 4*l.config.Pivots))
}

// Paused reports whether routing must wait for a table.
func (l *Leaf) Paused() bool { return max(l.round, l.asked) > l.table.GetRound() }

// Route returns, in the memory of dst, a partition or Held for each key. The
// leaf must not be paused. Call Poll afterwards.
func (l *Leaf) Route(dst []uint32, keys []uint64) []uint32 {
	seen := order.None
	for _, key := range keys {
		seen.Min, seen.Max = min(seen.Min, key), max(seen.Max, key)
	}
	l.bounds = l.bounds.Cover(seen)
	l.total += int64(len(keys))
	dst = l.locate(dst, keys)

	inside, outside := order.None, uint32(l.config.Partitions)
	if l.table != nil {
		inside = order.Range{Min: l.table.MinKey, Max: l.table.MaxKey}
	}
	if inside.Intersect(seen) == seen {
		l.hist.add(keys, dst)
		for _, p := range dst {
			l.loads[p]++
		}
		return dst
	}
	for i, key := range keys {
		if key < inside.Min || key > inside.Max {
			dst[i] = outside
		}
	}
	l.hist.add(keys, dst)
	for i, p := range dst {
		switch {
		case p != outside:
			l.loads[p]++
		case l.full:
			dst[i] = l.Scatter()
		default:
			dst[i], l.held = Held, append(l.held, keys[i])
		}
	}
	l.full = l.full || int64(len(l.held)) >= l.config.sampleRows()
	return dst
}

// locate finds partitions by the table, taking keys beyond its ends to the outermost.
func (l *Leaf) locate(dst []uint32, keys []uint64) []uint32 {
	dst = l.edges.Bins(dst, keys)
	bounds, fractions := l.table.GetBounds(), l.table.GetFractions()
	var last, choice uint32
	for i, p := range dst {
		if p == 0 || bounds[p-1] != keys[i] {
			continue
		}
		if l.tied++; p != last || l.tied%stretch == 0 {
			dither := l.tied / stretch * goldenRatio >> 16
			last, choice = p, uint32(sort.Search(int(p), func(j int) bool {
				return bounds[j] == keys[i] && fractions[j] > dither
			}))
		}
		dst[i] = choice
	}
	return dst
}

// Scatter returns a partition for a row that belongs to none, such as one without a key.
func (l *Leaf) Scatter() uint32 {
	p := l.scattered / stretch % l.config.Partitions
	l.scattered++
	l.loads[p]++
	return uint32(p)
}

// Place counts rows that the caller sends to a partition of its own choice.
func (l *Leaf) Place(partition, rows int) { l.loads[partition] += int64(rows) }

// Held returns how many rows are held.
func (l *Leaf) Held() int { return len(l.held) }

// Fill says that the out-of-bounds buffer is full by its size in bytes.
func (l *Leaf) Fill() { l.full = true }

// Signal says that the distribution has changed. What was seen so far is
// forgotten, and a round follows as soon as there is a sample of the new keys.
func (l *Leaf) Signal() {
	if !l.config.Static && l.table != nil {
		l.expect(l.config.sampleRows())
	}
}

// Poll returns a trigger to send up, and pauses, if a round is needed.
func (l *Leaf) Poll() *peerpb.Message {
	periodic := l.total >= l.due
	if l.Paused() || !periodic && (!l.full || l.early) {
		return nil
	}
	l.early = !periodic && l.table != nil
	l.asked = l.table.GetRound() + 1
	return &peerpb.Message{Trigger: &peerpb.Trigger{Round: l.asked}}
}

// Step takes a message from above and returns the answer, if there is one. If
// it installs a table the caller must call Release.
func (l *Leaf) Step(m *peerpb.Message) (answer *peerpb.Message, installed bool) {
	if b := m.GetBegin(); b.GetRound() > l.round {
		l.round, l.final = b.Round, b.Final
		if !l.final {
			return l.Report(), false
		}
	}
	t := m.GetTable()
	if t.GetRound() <= l.table.GetRound() {
		return nil, false
	}
	l.early = l.early && l.asked == t.Round
	l.table, l.edges = t, order.NewEdges(t.Bounds)
	quota := t.Quota
	if l.config.Interval == 0 {
		// Keeps rounds rare when one shuffle has most of the rows.
		quota = max(quota, l.total/growth)
	}
	l.expect(quota)
	return nil, true
}

// Release returns the partitions of the held rows, in the order they were held.
func (l *Leaf) Release() []uint32 {
	parts := l.locate(nil, l.held)
	for _, p := range parts {
		l.loads[p]++
	}
	l.held, l.full = l.held[:0], false
	return parts
}

// Draining reports whether the final round has come. The caller must then
// Release, deliver every row, and send Report up.
func (l *Leaf) Draining() bool { return l.final && l.table != nil }

// Report describes what the leaf has seen, for the round in progress.
func (l *Leaf) Report() *peerpb.Message {
	r := &peerpb.Report{Round: l.round, MinKey: l.bounds.Min, MaxKey: l.bounds.Max, Loads: slices.Clone(l.loads), Leaves: 1}
	if !l.final {
		r.Pivots, r.Mass = l.hist.pivots(l.config.Pivots)
	}
	return &peerpb.Message{Report: r}
}
