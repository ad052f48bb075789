package cuckoo

import (
	"hash/crc32"
	"math"
	"math/bits"
	"slices"

	"github.com/sluicedb/sluice/internal/peerpb"
)

const (
	// Building slows sharply beyond this share of full slots.
	load = 0.94
	// Slots are this wide where that leaves enough for the fingerprint.
	slotBits = 25
	// An insertion gives up after this many moves, and a table after this many
	// for each pointer; ids that repeat would otherwise be moved about in vain.
	movesEach, movesAll = 128, 2
)

// table builds one table at a time. An entry is a key or a fingerprint above a block.
type table struct {
	shape
	entries  [][slots]uint64
	counts   []uint8
	waiting  []uint64
	overflow []uint64
	moves    int
	random   uint32
}

// build places pointers in what will be the nth table of its chain.
func (t *table) build(pointers []uint64, nth int) *peerpb.CuckooTable {
	first, last := uint32(math.MaxUint32), uint32(0)
	for _, p := range pointers {
		first, last = min(first, uint32(p)), max(last, uint32(p))
	}
	t.buckets = uint32(float64(len(pointers))/(slots*load)) + 1
	t.blockBits = uint32(bits.Len32(last - first))
	// Every table of a chain can mislead a lookup, so later ones get longer
	// fingerprints: doubling a chain adds 0.06 false blocks at most.
	t.fingerprintBits = uint32(min(max(slotBits-int(t.blockBits), bits.Len(uint(nth))+6, 10), 16))
	t.entries = slices.Grow(t.entries[:0], int(t.buckets))[:t.buckets]
	t.counts = slices.Grow(t.counts[:0], int(t.buckets))[:t.buckets]
	clear(t.entries)
	clear(t.counts)
	t.waiting, t.overflow, t.moves = t.waiting[:0], t.overflow[:0], movesAll*len(pointers)+movesEach

	// Taking the emptier bucket leaves only a few pointers in a hundred to be fought over.
	s, entries, counts := t.shape, t.entries, t.counts
	for _, p := range pointers {
		a, fingerprint := s.place(uint32(p >> 32))
		b := s.other(a, fingerprint)
		a ^= (a ^ b) & uint32((int32(counts[b])-int32(counts[a]))>>31)
		if n := counts[a]; n < slots {
			entries[a][n], counts[a] = uint64(fingerprint)<<32|p&math.MaxUint32, n+1
		} else {
			t.waiting = append(t.waiting, p)
		}
	}
	for _, p := range t.waiting {
		bucket, fingerprint := s.place(uint32(p >> 32))
		t.insert(bucket, uint64(fingerprint)<<32|p&math.MaxUint32)
	}
	slices.Sort(t.overflow)
	t.overflow = slices.Compact(t.overflow)
	return &peerpb.CuckooTable{Buckets: t.buckets, FingerprintBits: t.fingerprintBits, BlockBits: t.blockBits, FirstBlock: first, Overflow: uint32(len(t.overflow))}
}

// insert puts an entry in a full bucket by moving others to their second ones.
func (t *table) insert(bucket uint32, entry uint64) {
	if slices.Contains(t.entries[bucket][:], entry) {
		return
	}
	for try := 0; try < movesEach && t.moves > 0; try++ {
		t.moves--
		residents := &t.entries[bucket]
		for i, resident := range residents {
			if to := t.other(bucket, uint32(resident>>32)); t.counts[to] < slots {
				t.entries[to][t.counts[to]], residents[i] = resident, entry
				t.counts[to]++
				return
			}
		}
		t.random = t.random*1664525 + 1013904223
		victim := &residents[t.random>>30]
		entry, *victim = *victim, entry
		bucket = t.other(bucket, uint32(entry>>32))
	}
	t.overflow = append(t.overflow, t.overflowKey(bucket, uint32(entry>>32))|entry)
}

// appendPages appends the table as it is stored.
func (t *table) appendPages(dst []byte, firstBlock uint32) []byte {
	width, shift := t.fingerprintBits+t.blockBits, t.blockBits&63
	for page := range slices.Chunk(t.entries, pageBuckets) {
		start, size := len(dst), t.bytes(uint32(len(page)))
		dst = slices.Grow(dst, size+8)
		out := dst[start : start+size+8]
		var pending uint64
		var at, held uint32
		for i := range page {
			for _, entry := range &page[i] {
				slot := entry>>32<<shift | uint64(uint32(entry)-firstBlock)
				if entry == 0 {
					slot = 0
				}
				pending |= slot << (held & 7)
				le.PutUint64(out[at:], pending)
				held += width
				pending, at, held = pending>>(held&56), at+held/8, held%8
			}
		}
		dst = le.AppendUint32(dst[:start+size], crc32.ChecksumIEEE(out[:size]))
	}
	for page := range slices.Chunk(t.overflow, pageOverflow) {
		start := len(dst)
		for _, entry := range page {
			dst = le.AppendUint64(dst, entry)
		}
		dst = le.AppendUint32(dst, crc32.ChecksumIEEE(dst[start:]))
	}
	return dst
}
