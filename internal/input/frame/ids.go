package frame

import "math/bits"

// maxID bounds an IDSet at 2 MiB. Files that share atoms nearly always share some low ids.
const maxID = 1 << 24

// IDSet holds those ids that are from 1 to maxID. Atoms without ids all have 0.
type IDSet []uint64

// Add ignores an id that is out of range.
func (s *IDSet) Add(id int64) {
	if 0 < id && id < maxID {
		s.grow(int(id/64) + 1)
		(*s)[id/64] |= 1 << (id % 64)
	}
}

func (s *IDSet) grow(words int) {
	if n := words - len(*s); n > 0 {
		*s = append(*s, make([]uint64, n)...)
	}
}

// Merge adds the ids of another set, unless it finds one that both have, which it returns. Else it returns 0.
func (s *IDSet) Merge(other IDSet) (shared int64) {
	s.grow(len(other))
	for i, word := range other {
		if both := word & (*s)[i]; both != 0 {
			return int64(64*i + bits.TrailingZeros64(both))
		}
		(*s)[i] |= word
	}
	return 0
}
