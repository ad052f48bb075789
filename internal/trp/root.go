package trp

import (
	"math"

	"github.com/sluicedb/sluice/internal/peerpb"
)

// Config is what the machines of one epoch agree on.
type Config struct {
	Partitions int
	Pivots     int
	// Interval is the rows between rounds, or 0 to let it grow with the epoch.
	Interval int64
	// Static keeps the first table for good.
	Static bool
}

const (
	// An epoch's size is not known until it ends, so a round comes whenever it
	// has grown by a twelfth. Rounds are then logarithmic in the rows, and a
	// bad last table can unbalance only a thirteenth of them.
	growth = 12
	// No partition shrinks below this share of the mean, however far ahead it is.
	leastShare = 0.05
	// No shuffle asks for a round after fewer rows than this.
	leastQuota = 512
)

// sampleRows is how many keys make a table worth having.
func (c Config) sampleRows() int64 { return max(4096, 16*int64(c.Partitions)) }

// Root is the parent of the topmost Node. It runs one round at a time.
type Root struct {
	config  Config
	round   int32
	waiting bool
	sealing bool
	final   bool
	table   *peerpb.Table
	loads   []int64
}

// NewRoot returns a root that has no table yet.
func NewRoot(c Config) *Root { return &Root{config: c} }

// Step takes a message from below and returns those to send down.
func (r *Root) Step(m *peerpb.Message) []*peerpb.Message {
	report := m.GetReport()
	switch {
	case m.GetTrigger().GetRound() > r.round && !r.waiting && !r.sealing:
		return r.begin()
	case !r.waiting || report.GetRound() != r.round:
		return nil
	}
	r.waiting = false
	loads := make([]int64, r.config.Partitions)
	copy(loads, report.Loads)
	if r.final {
		r.loads = loads
		return nil
	}
	r.table = r.plan(report, loads)
	out := []*peerpb.Message{{Table: r.table}}
	if r.sealing {
		out = append(out, r.begin()...)
	}
	return out
}

// Seal says that all writers have finished. It leads to the final round, after
// any round in progress, and after a first one if rows still wait for a table.
func (r *Root) Seal() []*peerpb.Message {
	busy := r.waiting || r.sealing
	r.sealing = true
	if busy {
		return nil
	}
	return r.begin()
}

// Loads returns the rows routed to each partition, or nil until the final round has ended.
func (r *Root) Loads() []int64 { return r.loads }

// Tables returns how many tables have been made.
func (r *Root) Tables() int { return int(r.table.GetRound()) }

func (r *Root) begin() []*peerpb.Message {
	r.round++
	r.waiting, r.final = true, r.sealing && r.table != nil
	return []*peerpb.Message{{Begin: &peerpb.Begin{Round: r.round, Final: r.final}}}
}

// plan sizes each partition by what it lacks of the load that all should have
// at the next round. The paper's equal masses would let every error stand.
func (r *Root) plan(report *peerpb.Report, loads []int64) *peerpb.Table {
	c, leaves := r.config, int64(max(1, report.Leaves))
	var total int64
	for _, load := range loads {
		total += load
	}
	interval := c.Interval
	if interval == 0 {
		interval = max(total/growth, 2*c.sampleRows())
	}
	t := &peerpb.Table{
		Round: r.round, MinKey: report.MinKey, MaxKey: report.MaxKey, Quota: max(interval/leaves, leastQuota),
		Bounds: make([]uint64, c.Partitions-1), Fractions: make([]uint32, c.Partitions-1),
	}
	if c.Static {
		t.MinKey, t.MaxKey, t.Quota = 0, math.MaxUint64, math.MaxInt64
	}
	if len(report.Pivots) == 0 {
		copy(t.Bounds, r.table.GetBounds())
		copy(t.Fractions, r.table.GetFractions())
		return t
	}

	mean := float64(max(interval, leastQuota*leaves)) / float64(c.Partitions)
	goal := float64(total)/float64(c.Partitions) + mean
	upTo := make([]float64, c.Partitions)
	sum := 0.0
	for p, load := range loads {
		sum += max(goal-float64(load), leastShare*mean)
		upTo[p] = sum
	}
	for p := range t.Bounds {
		t.Bounds[p], t.Fractions[p] = cut(report.Pivots, upTo[p]/sum)
	}
	return t
}

// ShardOf returns the shard that stores a partition. Each shard has a stretch
// of neighbours, so most moves of a boundary make no stray keys.
func ShardOf(partition, partitions, shards int) int { return partition * shards / partitions }

// Deviation returns the standard deviation of loads over their mean.
func Deviation(loads []int64) float64 {
	var mean, squares float64
	for _, load := range loads {
		mean += float64(load)
	}
	if mean == 0 {
		return 0
	}
	mean /= float64(len(loads))
	for _, load := range loads {
		squares += (float64(load) - mean) * (float64(load) - mean)
	}
	return math.Sqrt(squares/float64(len(loads))) / mean
}
