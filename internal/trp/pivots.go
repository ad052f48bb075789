package trp

import (
	"math"
	"sort"

	"github.com/sluicedb/sluice/internal/order"
	"github.com/sluicedb/sluice/internal/peerpb"
)

// resample returns k keys that each stand for an equal share of weighted keys.
// Pivots are always keys that occurred, so a heavy key shows as a repeat and
// integers and infinities need no special care.
func resample(sorter *order.Sorter, keys []uint64, weights []float64, k int) []uint64 {
	if len(keys) == 0 {
		return nil
	}
	total := 0.0
	for _, w := range weights {
		total += w
	}
	perm := sorter.Sort(keys)
	pivots := make([]uint64, k)
	at, below := 0, 0.0
	for i := range pivots {
		target := (float64(i) + 0.5) * total / float64(k)
		for at < len(perm)-1 && below+weights[perm[at]] < target {
			below += weights[perm[at]]
			at++
		}
		pivots[i] = keys[perm[at]]
	}
	return pivots
}

// union merges the reports of one round into one of the same size.
func union(round int32, reports []*peerpb.Report) *peerpb.Report {
	if len(reports) == 1 {
		return reports[0]
	}
	sum := &peerpb.Report{Round: round, MinKey: math.MaxUint64}
	var keys []uint64
	var weights []float64
	k := 0
	for _, r := range reports {
		sum.Mass += r.Mass
		sum.Leaves += r.Leaves
		sum.MinKey, sum.MaxKey = min(sum.MinKey, r.MinKey), max(sum.MaxKey, r.MaxKey)
		if more := len(r.Loads) - len(sum.Loads); more > 0 {
			sum.Loads = append(sum.Loads, make([]int64, more)...)
		}
		for p, load := range r.Loads {
			sum.Loads[p] += load
		}
		keys = append(keys, r.Pivots...)
		for range r.Pivots {
			weights = append(weights, float64(r.Mass)/float64(len(r.Pivots)))
		}
		k = max(k, len(r.Pivots))
	}
	sum.Pivots = resample(new(order.Sorter), keys, weights, k)
	return sum
}

// fractionScale is the denominator of Table.Fractions.
const fractionScale = 1 << 16

// cut returns the place with a share q of the pivots' mass below it, as a key
// and the fraction of that key's rows that lie below.
func cut(pivots []uint64, q float64) (key uint64, fraction uint32) {
	at := q * float64(len(pivots))
	key = pivots[min(int(at), len(pivots)-1)]
	first := sort.Search(len(pivots), func(i int) bool { return pivots[i] >= key })
	end := sort.Search(len(pivots), func(i int) bool { return pivots[i] > key })
	within := min((at-float64(first))/float64(end-first), 1-1.0/fractionScale)

	// A pivot that does not repeat stands for the keys halfway to its neighbours.
	lo, hi := key, key
	if end-first == 1 {
		if first > 0 {
			lo -= (key - pivots[first-1] - 1) / 2
		}
		if end < len(pivots) {
			hi += (pivots[end] - key - 1) / 2
		}
	}
	whole, part := math.Modf(within * (float64(hi-lo) + 1))
	return lo + uint64(whole), uint32(part * fractionScale)
}
