package order

import (
	"math/bits"
	"slices"
)

const (
	digitBits = 11
	digitMask = 1<<digitBits - 1
	// Below this many keys, clearing the radix counters costs more than comparing.
	radixFrom = 96
)

// Sorter is a radix sort that keeps its scratch memory between calls.
type Sorter struct {
	perm         []uint32
	items, spare []uint64
}

// Use gives the sorter its scratch memory, two words for each key.
func (s *Sorter) Use(scratch []uint64) {
	half := len(scratch) / 2
	s.items, s.spare = scratch[:0:half], scratch[half:half]
}

// Sort returns the positions of keys in ascending order of key, ties in order
// of position. The result is valid until the next call.
func (s *Sorter) Sort(keys []uint64) []uint32 {
	s.perm = slices.Grow(s.perm[:0], len(keys))[:len(keys)]
	for i := range s.perm {
		s.perm[i] = uint32(i)
	}
	s.SortPositions(keys, s.perm)
	return s.perm
}

// SortPositions puts some ascending positions of keys in that order.
func (s *Sorter) SortPositions(keys []uint64, positions []uint32) {
	n := len(positions)
	s.items, s.spare = slices.Grow(s.items[:0], n)[:n], slices.Grow(s.spare[:0], n)[:n]
	sortRange(keys, positions, s.items, s.spare)
}

// sortRange orders perm by the 22 highest bits in which its keys differ, then
// does the same within each group that ties. Keys that are sorted together
// come from a narrow range, so two passes nearly always finish the job.
func sortRange(keys []uint64, perm []uint32, items, spare []uint64) {
	r := None
	for _, p := range perm {
		r.Min, r.Max = min(r.Min, keys[p]), max(r.Max, keys[p])
	}
	if r.Min >= r.Max {
		return
	}
	shift := uint(max(0, bits.Len64(r.Max-r.Min)-2*digitBits)) & 63
	for i, p := range perm {
		items[i] = (keys[p]-r.Min)>>shift<<32 | uint64(p)
	}
	if len(perm) < radixFrom {
		slices.Sort(items)
	} else {
		radix(items, spare)
	}
	for i, item := range items {
		perm[i] = uint32(item)
	}
	if shift == 0 {
		return
	}
	for i := 0; i < len(items); {
		j := i + 1
		for j < len(items) && items[j]>>32 == items[i]>>32 {
			j++
		}
		if j-i > 1 {
			sortRange(keys, perm[i:j], items[i:j], spare[i:j])
		}
		i = j
	}
}

// radix sorts items by bits 32 to 53.
func radix(items, spare []uint64) {
	var low, high [digitMask + 1]uint32
	for _, item := range items {
		low[item>>32&digitMask]++
		high[item>>(32+digitBits)&digitMask]++
	}
	var lowSum, highSum uint32
	for d := range low {
		low[d], lowSum = lowSum, lowSum+low[d]
		high[d], highSum = highSum, highSum+high[d]
	}
	for _, item := range items {
		d := item >> 32 & digitMask
		spare[low[d]] = item
		low[d]++
	}
	for _, item := range spare {
		d := item >> (32 + digitBits) & digitMask
		items[high[d]] = item
		high[d]++
	}
}
