package cuckoo

import (
	"cmp"
	"io"
	"slices"

	"github.com/sluicedb/sluice/internal/arena"
	"github.com/sluicedb/sluice/internal/peerpb"
)

const (
	// The chains' buffers are interleaved in stripes, so that a small epoch
	// touches little memory. The gap keeps their ends in different cache sets.
	stripe      = 256
	stripeWidth = stripe + 8
	stripeBytes = chains * stripeWidth * 8
	// A key has 16 bits with which to pick a bucket.
	maxTable = 64 * stripe
)

// The least memory that a Writer takes, and the most that it can use.
const (
	MinMemory = stripeBytes
	MaxMemory = maxTable / stripe * stripeBytes
)

// Writer builds an index. It is for one goroutine at a time.
type Writer struct {
	out      io.Writer
	arena    *arena.Arena
	buffered []uint64
	limit    int // pointers in one chain's buffer
	counts   [chains]int
	lengths  [chains]int // tables

	table    table
	pointers []uint64
	pages    []byte
	offset   int64
	tables   []*peerpb.CuckooTable
}

// NewWriter starts an index in about so many bytes of memory; the more, the
// shorter its chains. The caller must Close it.
func NewWriter(out io.Writer, memory int) (*Writer, error) {
	memory = min(max(memory, MinMemory), MaxMemory) / stripeBytes * stripeBytes
	a, err := arena.New(memory)
	if err != nil {
		return nil, err
	}
	return &Writer{out: out, arena: a, buffered: arena.Words[uint64](a, memory/8), limit: memory / stripeBytes * stripe}, nil
}

func position(chain uint32, i int) uint {
	return (uint(i)/stripe*chains+uint(chain))*stripeWidth + uint(i)%stripe
}

// Add takes pointers in the layout of Pointers.
func (w *Writer) Add(pointers []byte) error {
	for ; len(pointers) >= PointerSize; pointers = pointers[PointerSize:] {
		chain, key := HashAt(pointers).split()
		n := w.counts[chain]
		w.buffered[position(chain, n)] = uint64(key)<<32 | uint64(le.Uint32(pointers[BlockOffset:]))
		if w.counts[chain] = n + 1; n+1 == w.limit {
			if err := w.flush(chain); err != nil {
				return err
			}
		}
	}
	return nil
}

func (w *Writer) flush(chain uint32) error {
	w.pointers = w.pointers[:0]
	for i, n := 0, w.counts[chain]; i < n; i += stripe {
		w.pointers = append(w.pointers, w.buffered[position(chain, i):][:min(stripe, n-i)]...)
	}
	info := w.table.build(w.pointers, w.lengths[chain])
	info.Chain, info.Offset = chain, w.offset
	w.counts[chain], w.tables = 0, append(w.tables, info)
	w.lengths[chain]++
	w.pages = w.table.appendPages(w.pages[:0], info.FirstBlock)
	w.offset += int64(len(w.pages))
	_, err := w.out.Write(w.pages)
	return err
}

// Finish writes what is buffered, and returns the tables in order of chain.
func (w *Writer) Finish() ([]*peerpb.CuckooTable, error) {
	for chain, n := range w.counts {
		if n > 0 {
			if err := w.flush(uint32(chain)); err != nil {
				return nil, err
			}
		}
	}
	slices.SortStableFunc(w.tables, func(a, b *peerpb.CuckooTable) int { return cmp.Compare(a.Chain, b.Chain) })
	return w.tables, nil
}

// Close releases the memory; no other call may follow.
func (w *Writer) Close() { w.arena.Close() }
