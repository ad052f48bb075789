package trp

import (
	"math/bits"
	"slices"
	"sync"

	"github.com/sluicedb/sluice/internal/order"
)

// histogram describes the keys that a leaf has seen since its last report: an
// exact count for each partition, and a sample that gives the shape within
// each. The paper interpolates there instead, which fails on long tails.
type histogram struct {
	counts []int64 // by partition; the last is for keys out of bounds
	keys   []uint64
	bins   []uint32
	stride uint64
	next   uint64 // keys to pass over before the next sample
	jitter uint32
}

// reset prepares to keep about size samples of the next expected keys.
func (h *histogram) reset(expected int64, size int) {
	clear(h.counts)
	h.keys, h.bins, h.next = h.keys[:0], h.bins[:0], 0
	h.stride = uint64(max(1, expected/int64(size)))
}

func (h *histogram) add(keys []uint64, bins []uint32) {
	for _, bin := range bins {
		h.counts[bin]++
	}
	for h.next < uint64(len(keys)) {
		h.keys, h.bins = append(h.keys, keys[h.next]), append(h.bins, bins[h.next])
		// An even stride could fall in step with a lattice.
		h.jitter += goldenRatio
		offset, _ := bits.Mul64(h.stride, uint64(h.jitter)<<32)
		h.next += h.stride - h.stride/2 + offset
	}
	h.next -= uint64(len(keys))
}

// goldenRatio steps a uint32 through its range as evenly as any sequence can.
const goldenRatio = 0x9e37_79b9

// scratch is shared, since a process may simulate thousands of leaves.
type scratch struct {
	weights []float64
	sorter  order.Sorter
}

var scratches = sync.Pool{New: func() any { return new(scratch) }}

// pivots is the paper's histogram sampling: it returns k pivots and their mass.
func (h *histogram) pivots(k int) ([]uint64, int64) {
	sampled := make([]int64, len(h.counts))
	for _, bin := range h.bins {
		sampled[bin]++
	}
	scratch := scratches.Get().(*scratch)
	defer scratches.Put(scratch)
	scratch.weights = slices.Grow(scratch.weights[:0], len(h.bins))
	weights := scratch.weights[:len(h.bins)]
	for i, bin := range h.bins {
		weights[i] = float64(h.counts[bin]) / float64(sampled[bin])
	}
	var mass int64
	for _, n := range h.counts {
		mass += n
	}
	return resample(&scratch.sorter, h.keys, weights, k), mass
}
