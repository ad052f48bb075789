// Package locate holds the ways of finding an id's block that FilterKV compares:
// Sluice's cuckoo tables and three baselines.
package locate

import (
	"bytes"
	"encoding/binary"
	"math"
	"math/bits"
	"slices"

	"github.com/sluicedb/sluice/bench/internal/workload"
	"github.com/sluicedb/sluice/internal/cuckoo"
)

// Keys is ascending ids, whose rows lie anywhere among so many blocks.
type Keys struct {
	IDs    []uint64
	Blocks int
}

// BlockOf returns where the ith id's row was written. Rows are placed by their
// key or their writer, so the block says nothing about the id.
func (k Keys) BlockOf(i int) uint32 { return uint32(workload.Mix(uint64(i)) % uint64(k.Blocks)) }

// Index finds the blocks in which an id may be.
type Index struct {
	Name string
	// Bytes is the size as stored.
	Bytes int
	// Lookup may name a block more than once.
	Lookup func(id uint64) ([]uint32, error)
	// Home returns the block that really has the ith id.
	Home func(i int) uint32
}

// FullShuffle needs no index, since it moves every row to where its id hashes.
func FullShuffle(k Keys) Index {
	place := func(id uint64) uint32 { return cuckoo.HashOf(id).Shard(k.Blocks) }
	return Index{
		Name:   "full shuffle",
		Lookup: func(id uint64) ([]uint32, error) { return []uint32{place(id)}, nil },
		Home:   func(i int) uint32 { return place(k.IDs[i]) },
	}
}

// Pointers keeps a 4-byte block and an 8-byte offset for each id. As in the
// paper, the ids beside them are not counted.
func Pointers(k Keys) Index {
	const size = 12
	table, ends := make([]byte, 0, size*len(k.IDs)), make([]uint64, k.Blocks)
	for i := range k.IDs {
		block := k.BlockOf(i)
		table = binary.LittleEndian.AppendUint64(binary.LittleEndian.AppendUint32(table, block), ends[block])
		ends[block] += workload.Width
	}
	return Index{Name: "plain pointers", Bytes: len(table), Home: k.BlockOf, Lookup: func(id uint64) ([]uint32, error) {
		if i, ok := slices.BinarySearch(k.IDs, id); ok {
			return []uint32{binary.LittleEndian.Uint32(table[i*size:])}, nil
		}
		return nil, nil
	}}
}

// Bloom puts each pair of id and block in one filter of the given size, with the
// best number of hashes for it. A lookup must try the id with every block.
func Bloom(k Keys, size int) Index {
	words := make([]uint64, (size+7)/8)
	total := uint64(64 * len(words))
	hashes := max(1, int(math.Round(math.Ln2*float64(total)/float64(len(k.IDs)))))
	pair := func(id uint64, block uint32) uint64 { return workload.Mix(workload.Mix(id) + uint64(block)) }
	bit := func(pair uint64, n int) (word *uint64, mask uint64) {
		at, _ := bits.Mul64(workload.Mix(pair+uint64(n)), total)
		return &words[at/64], 1 << (at % 64)
	}
	for i, id := range k.IDs {
		p := pair(id, k.BlockOf(i))
		for n := range hashes {
			word, mask := bit(p, n)
			*word |= mask
		}
	}
	return Index{Name: "Bloom filter", Bytes: 8 * len(words), Home: k.BlockOf, Lookup: func(id uint64) (found []uint32, _ error) {
	blocks:
		for block := range uint32(k.Blocks) {
			p := pair(id, block)
			for n := range hashes {
				if word, mask := bit(p, n); *word&mask == 0 {
					continue blocks
				}
			}
			found = append(found, block)
		}
		return found, nil
	}}
}

type memoryFile struct{ *bytes.Reader }

func (memoryFile) Prefetch(_, _ int64) {}

// Cuckoo is Sluice's own index, checksums included, built in the most memory that it can use.
func Cuckoo(k Keys) (Index, error) {
	var file bytes.Buffer
	w, err := cuckoo.NewWriter(&file, cuckoo.MaxMemory)
	if err != nil {
		return Index{}, err
	}
	defer w.Close()
	pointer := make([]byte, cuckoo.PointerSize)
	for i, id := range k.IDs {
		cuckoo.HashOf(id).Put(pointer, k.BlockOf(i))
		if err := w.Add(pointer); err != nil {
			return Index{}, err
		}
	}
	tables, err := w.Finish()
	r := &cuckoo.Reader{File: memoryFile{bytes.NewReader(file.Bytes())}, Path: "the cuckoo tables", Tables: tables}
	return Index{Name: "cuckoo tables", Bytes: file.Len(), Home: k.BlockOf, Lookup: func(id uint64) (found []uint32, err error) {
		err = r.Lookup([]uint64{id}, func(_ int, block uint32) error {
			found = append(found, block)
			return nil
		})
		return found, err
	}}, err
}
