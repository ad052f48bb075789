package order

import (
	"math"
	"math/bits"
	"slices"
)

const cellBits = 12

// Edges cuts the key space into bins and finds the bins of many keys at once.
//
// Keys arrive in random order, so mispredicted branches would cost several times
// the search. It therefore has none: a table over equal cells of the key space
// narrows it down, and a fixed number of halvings, mostly one, ends it.
type Edges struct {
	padded []uint64
	count  uint32
	lo, hi uint64
	shift  uint
	below  []uint32 // the edges below each cell
	top    uint64   // the first step within a cell
}

// NewEdges takes keys that do not descend; n of them make n+1 bins.
func NewEdges(edges []uint64) Edges {
	if len(edges) == 0 {
		return Edges{}
	}
	e := Edges{count: uint32(len(edges)), lo: edges[0], hi: edges[len(edges)-1]}
	e.shift = uint(max(0, bits.Len64(e.hi-e.lo)-cellBits))
	e.below = make([]uint32, (e.hi-e.lo)>>e.shift+1)
	for _, edge := range edges {
		e.below[(edge-e.lo)>>e.shift]++
	}
	e.top = 1 << (bits.Len32(slices.Max(e.below)) - 1)
	var sum uint32
	for cell, n := range e.below {
		e.below[cell], sum = sum, sum+n
	}
	e.padded = slices.Concat(edges, slices.Repeat([]uint64{math.MaxUint64}, 2*int(e.top)))
	return e
}

// Bins returns, in the memory of dst, how many edges are at or below each key.
func (e *Edges) Bins(dst []uint32, keys []uint64) []uint32 {
	dst = slices.Grow(dst[:0], len(keys))[:len(keys)]
	if e.count == 0 {
		clear(dst)
		return dst
	}
	e.findCells(dst, keys)
	for step := e.top; step > 0; step >>= 1 {
		advance(dst, keys, e.padded[step-1:], uint32(step), e.count)
	}
	return dst
}

func (e *Edges) findCells(dst []uint32, keys []uint64) {
	lo, span, shift, below := e.lo, e.hi-e.lo, e.shift&63, e.below
	for i, key := range keys[:len(dst)] {
		offset, under := bits.Sub64(key, lo, 0)
		_, over := bits.Sub64(span, offset, 0)
		offset ^= (offset ^ span) & -over
		dst[i] = below[offset&(under-1)>>shift]
	}
}

func advance(bins []uint32, keys, edges []uint64, step, most uint32) {
	for i, key := range keys[:len(bins)] {
		_, under := bits.Sub64(key, edges[bins[i]], 0)
		bins[i] = min(bins[i]+step&uint32(under-1), most) // the greatest key passes the padding too
	}
}
