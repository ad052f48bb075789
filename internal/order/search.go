package order

import (
	"math"
	"math/bits"
	"slices"
)

// Edges cuts the key space into bins and finds the bins of many keys at once.
type Edges struct {
	padded []uint64 // to one less than a power of two
	count  uint32
}

// NewEdges takes keys that do not descend; n of them make n+1 bins.
func NewEdges(edges []uint64) Edges {
	padded := slices.Repeat([]uint64{math.MaxUint64}, 1<<bits.Len(uint(len(edges)))-1)
	copy(padded, edges)
	return Edges{padded, uint32(len(edges))}
}

// Bins returns, in the memory of dst, how many edges are at or below each key.
//
// It is a binary search without branches on four keys at a time: keys arrive
// in random order, and mispredictions would cost several times the search.
func (e Edges) Bins(dst []uint32, keys []uint64) []uint32 {
	dst = slices.Grow(dst[:0], len(keys))[:len(keys)]
	edges, top := e.padded, uint64(len(e.padded)+1)/2
	i := 0
	for ; i+4 <= len(keys); i += 4 {
		k := (*[4]uint64)(keys[i:])
		var a, b, c, d uint64
		for step := top; step > 0; step >>= 1 {
			a = advance(edges, a, step, k[0])
			b = advance(edges, b, step, k[1])
			c = advance(edges, c, step, k[2])
			d = advance(edges, d, step, k[3])
		}
		*(*[4]uint32)(dst[i:]) = [4]uint32{min(uint32(a), e.count), min(uint32(b), e.count), min(uint32(c), e.count), min(uint32(d), e.count)}
	}
	for ; i < len(keys); i++ {
		var a uint64
		for step := top; step > 0; step >>= 1 {
			a = advance(edges, a, step, keys[i])
		}
		dst[i] = min(uint32(a), e.count)
	}
	return dst
}

func advance(edges []uint64, at, step, key uint64) uint64 {
	_, below := bits.Sub64(key, edges[at+step-1], 0)
	return at + step&(below-1)
}
