package cuckoo_test

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"testing"

	"github.com/sluicedb/sluice/internal/cuckoo"
	"github.com/sluicedb/sluice/internal/fault"
)

type memory struct{ *bytes.Reader }

func (memory) Prefetch(_, _ int64) {}

func pointers(ids []uint64, blockOf func(row int) uint32) []byte {
	data := make([]byte, len(ids)*cuckoo.PointerSize)
	for row, id := range ids {
		cuckoo.HashOf(id).Put(data[row*cuckoo.PointerSize:], blockOf(row))
	}
	return data
}

func build(t testing.TB, ids []uint64, blockOf func(int) uint32, budget int) (*cuckoo.Reader, []byte) {
	t.Helper()
	var file bytes.Buffer
	w, err := cuckoo.NewWriter(&file, budget)
	if err != nil {
		t.Fatal(err)
	}
	defer w.Close()
	if err := w.Add(pointers(ids, blockOf)); err != nil {
		t.Fatal(err)
	}
	tables, err := w.Finish()
	if err != nil {
		t.Fatal(err)
	}
	return &cuckoo.Reader{File: memory{bytes.NewReader(file.Bytes())}, Path: "index", Tables: tables}, file.Bytes()
}

type hit struct {
	id    uint64
	block uint32
}

func lookup(r *cuckoo.Reader, ids []uint64) (map[hit]bool, error) {
	hits := map[hit]bool{}
	return hits, r.Lookup(ids, func(i int, block uint32) error {
		hits[hit{ids[i], block}] = true
		return nil
	})
}

func series(n int, id func(row uint64) uint64) []uint64 {
	ids := make([]uint64, n)
	for row := range ids {
		ids[row] = id(uint64(row))
	}
	return ids
}

func byThousands(row int) uint32 { return uint32(row / 1024) }

// Indexes on disk were built so. A writer that places pointers otherwise is no harm
// in itself, but the reader must then be tested on a file with this checksum.
func TestTheLayoutNeverChanges(t *testing.T) {
	// These are the first 48 bits that SplitMix64 draws from the seed 0.
	if h := cuckoo.HashOf(0); h != 0xe220a8397b1d || h.Shard(1000) != 883 {
		t.Errorf("id 0 has the hash %x, and shard %d of 1000", h, h.Shard(1000))
	}
	_, file := build(t, series(81_000, func(row uint64) uint64 { return row % 9000 }), byThousands, cuckoo.MinMemory)
	if sum := fmt.Sprintf("%.8x", sha256.Sum256(file)); sum != "88c0d9c15590143e" {
		t.Errorf("the file has the checksum %s", sum)
	}
}

func TestNoIDIsEverMissed(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for name, id := range map[string]func(uint64) uint64{
		"counting":        func(row uint64) uint64 { return row },
		"rank above":      func(row uint64) uint64 { return row%512<<54 | row/512 },
		"negative":        func(row uint64) uint64 { return -row },
		"one id":          func(uint64) uint64 { return 7 },
		"each nine times": func(row uint64) uint64 { return row % 9000 },
		"a few hundred":   func(uint64) uint64 { return random.Uint64N(300) },
	} {
		for _, blockOf := range []func(int) uint32{byThousands, func(row int) uint32 { return ^uint32(row / 1024 * 50_000_000) }} {
			for _, n := range []int{0, 1, 700, 81_000} {
				ids := series(n, id)
				r, _ := build(t, ids, blockOf, cuckoo.MinMemory)
				distinct := map[uint64]bool{}
				var asked []uint64
				for _, id := range ids {
					if !distinct[id] {
						distinct[id], asked = true, append(asked, id)
					}
				}
				hits, err := lookup(r, asked)
				for row, id := range ids {
					if err != nil || !hits[hit{id, blockOf(row)}] {
						t.Fatalf("%s, %d rows: row %d with id %d is not found (%v)", name, n, row, id, err)
					}
				}
			}
		}
	}
}

func TestIndexIsSmallAndSharp(t *testing.T) {
	ids := series(1<<19, func(row uint64) uint64 { return row%512<<40 | row/512 })
	// Blocks of 16 rows make as many as a full-sized table sees.
	r, file := build(t, ids, func(row int) uint32 { return uint32(row / 16) }, 2*cuckoo.MinMemory)
	if perRow := float64(len(file)) / float64(len(ids)); perRow > 3.5 {
		t.Errorf("%.2f bytes a row", perRow)
	}
	if _, err := lookup(r, ids[:1]); err != nil || r.BytesRead > 5*2*512 {
		t.Errorf("one lookup in a chain of four or five tables read %d bytes (%v)", r.BytesRead, err)
	}
	hits, err := lookup(r, ids[:20_000])
	if perID := float64(len(hits)) / 20_000; err != nil || perID < 1 || perID > 1.02 {
		t.Errorf("%.3f blocks an id (%v)", perID, err)
	}
}

func TestEveryFlippedBitIsCaught(t *testing.T) {
	ids := series(120, func(row uint64) uint64 { return row % 4 })
	r, file := build(t, ids, func(row int) uint32 { return uint32(row) }, cuckoo.MinMemory)
	for bit := range 8 * len(file) {
		file[bit/8] ^= 1 << (bit % 8)
		if _, err := lookup(r, ids[:4]); !errors.Is(err, fault.Corrupt) {
			t.Fatalf("bit %d: %v", bit, err)
		}
		file[bit/8] ^= 1 << (bit % 8)
	}
}

// Stored indexes depend on these values.
func TestHashIsFixed(t *testing.T) {
	if got := cuckoo.HashOf(0); got != 0xe220a8397b1d {
		t.Errorf("HashOf(0) = %#x", got)
	}
}

func BenchmarkWriter(b *testing.B) {
	const n = 1 << 23
	data := pointers(series(n, func(row uint64) uint64 { return row }), byThousands)
	for b.Loop() {
		w, _ := cuckoo.NewWriter(io.Discard, cuckoo.MaxMemory)
		_ = w.Add(data)
		_, _ = w.Finish()
		w.Close()
	}
	b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N)/n, "ns/row")
}
