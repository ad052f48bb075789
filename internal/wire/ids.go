package wire

import (
	"math"
	"slices"
)

// MaxIDs is the most ids in one request.
const MaxIDs = 1 << 20

// IDs is a list of ids, which range from -2^63 to 2^64-1 and so fit no one Go type.
type IDs struct {
	Negative []int64 // only after Sorted must they all be
	Other    []uint64
}

// Len is the number of ids.
func (s IDs) Len() int { return len(s.Negative) + len(s.Other) }

// Add appends an id that was extended to 64 bits.
func (s *IDs) Add(bits uint64, signed bool) {
	if signed && int64(bits) < 0 {
		s.Negative = append(s.Negative, int64(bits))
	} else {
		s.Other = append(s.Other, bits)
	}
}

// Sorted returns the distinct ids in ascending order.
func (s IDs) Sorted() IDs {
	out := IDs{Other: slices.Clone(s.Other)}
	for _, id := range s.Negative {
		out.Add(uint64(id), true)
	}
	slices.Sort(out.Negative)
	slices.Sort(out.Other)
	return IDs{slices.Compact(out.Negative), slices.Compact(out.Other)}
}

// Chunks cuts sorted ids into at least one list of at most n.
func (s IDs) Chunks(n int) (chunks []IDs) {
	for len(chunks) == 0 || s.Len() > 0 {
		a := min(n, len(s.Negative))
		b := min(n-a, len(s.Other))
		chunks, s = append(chunks, IDs{s.Negative[:a], s.Other[:b]}), IDs{s.Negative[a:], s.Other[b:]}
	}
	return chunks
}

// Wire parts sorted ids as messages do: those that fit an int64, and the rest.
func (s IDs) Wire() (signed []int64, unsigned []uint64) {
	fit, _ := slices.BinarySearch(s.Other, math.MaxInt64+1)
	signed = slices.Clone(s.Negative)
	for _, id := range s.Other[:fit] {
		signed = append(signed, int64(id))
	}
	return signed, s.Other[fit:]
}
