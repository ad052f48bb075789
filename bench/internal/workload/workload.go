// Package workload makes the benchmarks' 60-byte records and checks answers.
// A row is a function of its number alone, so any part of any size can be made
// again, in any order, without being stored.
package workload

import (
	"encoding/binary"
	"fmt"
	"math"
	"math/rand/v2"
	"runtime"
	"sync"

	"golang.org/x/sys/unix"
)

// The layout of a row.
const (
	Schema = "energy:f32,id:u64,a:f32,b:f32,c:f32,d:f32,e:f32,f:f32,g:f32,h:f32,i:f32,j:f32,k:f32,l:f32"
	Key    = "energy"
	ID     = "id"
	Width  = 60
	// IDOffset is where the id is in a row, after the key.
	IDOffset = 4
)

// BatchRows is the rows in about a mebibyte.
const BatchRows = 1 << 20 / Width

// version is part of every name, so that kept copies of older rows are not reused.
const version = 1

const rankBits = 10

var le = binary.LittleEndian

// Workload is one epoch's rows. Writers own equal, consecutive shares of them.
type Workload struct {
	// Name differs wherever the rows do.
	Name    string
	Rows    int
	Writers int
	seed    uint64
	key     func(row int) float32
}

// Skewed returns rows for one writer, with independent keys that follow Quantile.
func Skewed(rows int, seed uint64) Workload {
	w := Workload{Name: fmt.Sprintf("skewed-v%d-%d-%d", version, seed, rows), Rows: rows, Writers: 1, seed: Mix(seed)}
	w.key = func(row int) float32 { return Quantile(float64(w.word(row, 0)>>11) / (1 << 53)) }
	return w
}

// Quantile returns the key with a share u of the keys below it. The
// distribution is log-logistic: a median of 0.25 and, like particle energies, a
// power-law tail thousands of times as long.
func Quantile(u float64) float32 { return float32(0.25 * math.Sqrt(u/(1-u))) }

// Drifting scales each writer's keys steadily, from 1 at its first row to factor at its last.
func (w Workload) Drifting(factor float64) Workload {
	key, share := w.key, w.Rows/w.Writers
	w.Name += fmt.Sprintf("-drift%g", factor)
	w.key = func(row int) float32 { return key(row) * float32(1+(factor-1)*float64(row%share)/float64(share)) }
	return w
}

// Mix is SplitMix64's step and finaliser.
func Mix(x uint64) uint64 {
	x += 0x9e3779b97f4a7c15
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

func (w *Workload) word(row, n int) uint64 { return Mix(w.seed + uint64(row*8+n)*0x9e3779b97f4a7c15) }

// Bytes is the size of all rows.
func (w Workload) Bytes() int64 { return int64(w.Rows) * Width }

// IDOf returns a row's id: a rank in the top ten bits, so that half lie above
// 2^63, and a counter with gaps below. An id with its lowest bit flipped is absent.
func (w *Workload) IDOf(row int) uint64 {
	return uint64(row)<<(64-rankBits) | uint64(row)>>rankBits<<4 | w.word(row, 1)&15
}

// Put writes one row. The twelve values after the id are noise between -1 and 1.
func (w *Workload) Put(dst []byte, row int) {
	dst = dst[:Width]
	le.PutUint32(dst, math.Float32bits(w.key(row)))
	le.PutUint64(dst[IDOffset:], w.IDOf(row))
	for n := range 6 {
		bits := w.word(row, 2+n)
		le.PutUint32(dst[12+8*n:], math.Float32bits(float32(int32(bits))/(1<<31)))
		le.PutUint32(dst[16+8*n:], math.Float32bits(float32(int32(bits>>32))/(1<<31)))
	}
}

// Fill fills dst with the rows from first on.
func (w *Workload) Fill(dst []byte, first int) {
	for i := range len(dst) / Width {
		w.Put(dst[i*Width:], first+i)
	}
}

// Each makes all rows a batch at a time. A batch is borrowed until use returns.
func (w Workload) Each(use func(rows []byte) error) error {
	buf := make([]byte, BatchRows*Width)
	for first := 0; first < w.Rows; first += BatchRows {
		rows := buf[:min(BatchRows, w.Rows-first)*Width]
		w.Fill(rows, first)
		if err := use(rows); err != nil {
			return err
		}
	}
	return nil
}

// Resident makes all rows in page-aligned memory. That lies outside the Go heap,
// where it would spare an embedded Sluice nearly every garbage collection.
func (w Workload) Resident() (rows []byte, release func(), err error) {
	rows, err = unix.Mmap(-1, 0, int(w.Bytes()), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON)
	if err != nil {
		return nil, nil, fmt.Errorf("holding %d rows in memory: %w", w.Rows, err)
	}
	_ = unix.Madvise(rows, unix.MADV_HUGEPAGE)
	inParallel(w.Rows, func(from, to int) { w.Fill(rows[from*Width:to*Width], from) })
	return rows, sync.OnceFunc(func() { _ = unix.Munmap(rows) }), nil
}

// inParallel gives each core a share of 0 to n.
func inParallel(n int, do func(from, to int)) {
	var wg sync.WaitGroup
	for core, cores := 0, runtime.GOMAXPROCS(0); core < cores; core++ {
		wg.Go(func() { do(n*core/cores, n*(core+1)/cores) })
	}
	wg.Wait()
}

// Range is a closed range of keys.
type Range struct{ Min, Max float32 }

// Ranges returns n ranges that each hold about the given share of Skewed keys.
// One starts at a random place in each nth of the keys, so that even a few cover
// both the peak and the tail.
func Ranges(share float64, n int, seed uint64) []Range {
	rng := rand.New(rand.NewPCG(seed, math.Float64bits(share)))
	ranges := make([]Range, n)
	for i, stratum := range rng.Perm(n) {
		u := (float64(stratum) + rng.Float64()) / float64(n) * (1 - share)
		ranges[i] = Range{Quantile(u), Quantile(u + share)}
	}
	return ranges
}

// RangesOf returns n evenly spaced ranges that each hold a share of these very
// keys, however they are distributed. It sorts them all to find out.
func (w Workload) RangesOf(share float64, n int) []Range {
	order, width := w.sorted(), int(share*float64(w.Rows))
	key := func(i int) float32 { return math.Float32frombits(uint32(order[i] >> 32)) }
	ranges := make([]Range, n)
	for i := range ranges {
		first := (2*i + 1) * (w.Rows - width) / (2 * n)
		ranges[i] = Range{key(first), key(first + width)}
	}
	return ranges
}

// Sample returns the numbers of up to n different rows, one from each nth, in random order.
func (w Workload) Sample(n int, seed uint64) []int {
	n = min(n, w.Rows)
	rng := rand.New(rand.NewPCG(seed, uint64(n)))
	rows := rng.Perm(n)
	for i, stratum := range rows {
		rows[i] = stratum*w.Rows/n + rng.IntN(w.Rows/n)
	}
	return rows
}
