package kv

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"math/rand/v2"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/sluicedb/sluice/bench/internal/measure"
	"github.com/sluicedb/sluice/internal/rangetable"
)

// Sizes is a mix of value sizes; a record has one of them by its number.
type Sizes struct {
	Name   string
	Values []int
}

// The mixes are those of the Anthus paper, with keys of 24 bytes.
var (
	Small  = Sizes{"small", []int{9}}
	Medium = Sizes{"medium", []int{104}}
	Large  = Sizes{"large", []int{1004}}
	Mixed  = Sizes{"mixed", []int{9, 9, 9, 104, 1004}}
)

const (
	keySize = 24
	// Batch is the records in one write of a load, and Loaders the goroutines that write.
	Batch, Loaders = 256, 4
	// Clients is the goroutines of the other workloads, which write one record at a time.
	Clients = 8
	// LongestScan is YCSB's.
	LongestScan = 100
)

// Records returns how many records have so many bytes.
func (s Sizes) Records(bytes int64) int {
	sum := 0
	for _, size := range s.Values {
		sum += keySize + size
	}
	return int(bytes * int64(len(s.Values)) / int64(sum))
}

func mix(x uint64) uint64 {
	x = (x ^ x>>33) * 0xff51afd7ed558ccd
	x = (x ^ x>>33) * 0xc4ceb9fe1a85ec53
	return x ^ x>>33
}

func appendKey(dst []byte, record int) []byte {
	var digits [20]byte
	number := strconv.AppendUint(digits[:0], mix(uint64(record)), 10)
	return append(append(dst, "user00000000000000000000"[:keySize-len(number)]...), number...)
}

// appendValue gives a record the same random bytes every time, so that a read knows what to expect.
func (s Sizes) appendValue(dst []byte, record int) []byte {
	end := len(dst) + s.Values[record%len(s.Values)]
	for x := mix(uint64(record)); len(dst) < end; x = x*6364136223846793005 + 1442695040888963407 {
		dst = binary.LittleEndian.AppendUint64(dst, x)
	}
	return dst[:end]
}

// batch makes records first to end-1 in memory that it reuses.
type batch struct {
	ops []rangetable.Op
	buf []byte
}

func (b *batch) of(s Sizes, first, end int) []rangetable.Op {
	b.ops, b.buf = b.ops[:0], b.buf[:0]
	for record := first; record < end; record++ {
		at := len(b.buf)
		b.buf = s.appendValue(appendKey(b.buf, record), record)
		b.ops = append(b.ops, rangetable.Op{Key: b.buf[at : at+keySize], Value: b.buf[at+keySize:]})
	}
	return b.ops
}

// Driver is an engine and what it holds.
type Driver struct {
	Engine
	Sizes   Sizes
	Records int
	next    atomic.Int64 // the record to insert next
}

// Load inserts the records, whose keys are in no order.
func (d *Driver) Load(ctx context.Context) error {
	d.next.Store(int64(d.Records))
	return measure.Parallel(ctx, Loaders, (d.Records+Batch-1)/Batch, func() func(int) error {
		var b batch
		return func(i int) error { return d.Write(b.of(d.Sizes, i*Batch, min((i+1)*Batch, d.Records))) }
	})
}

// Workload is one of YCSB's.
type Workload struct {
	Name string
	// Writes is the percentage of updates or, if the reads are scans, of inserts.
	Writes int
	Scans  bool
}

// Workloads are A, B, C and E.
var Workloads = []Workload{{"A", 50, false}, {"B", 5, false}, {"C", 0, false}, {"E", 5, true}}

// Run does n operations on records of Zipfian popularity. It checks each get and
// the first pair of each scan. An update writes the bytes that are there already, so a lost one is not seen.
func (d *Driver) Run(ctx context.Context, w Workload, n int) error {
	var clients atomic.Uint64
	return measure.Parallel(ctx, Clients, n, func() func(int) error {
		r := rand.New(rand.NewPCG(clients.Add(1), 1))
		popular := rand.NewZipf(r, 1.01, 1, uint64(d.Records-1))
		var b batch
		return func(int) error {
			record := int(popular.Uint64())
			switch write := r.IntN(100) < w.Writes; {
			case write && w.Scans:
				record = int(d.next.Add(1)) - 1
				fallthrough
			case write:
				return d.Write(b.of(d.Sizes, record, record+1))
			case w.Scans:
				return d.scan(&b, record, 1+r.IntN(LongestScan), nil)
			}
			return d.get(&b, record)
		}
	})
}

func (d *Driver) get(b *batch, record int) error {
	want, right := b.of(d.Sizes, record, record+1)[0], false
	if err := d.Get(want.Key, func(value []byte) { right = bytes.Equal(value, want.Value) }); err != nil || right {
		return err
	}
	return fmt.Errorf("wrong answer: the value of %s", want.Key)
}

// scan checks that the record itself comes first, and adds all pairs to sum unless that is nil.
func (d *Driver) scan(b *batch, record, n int, sum *uint32) error {
	want, pairs, right := b.of(d.Sizes, record, record+1)[0], 0, false
	if err := d.Scan(want.Key, n, func(key, value []byte) {
		if pairs++; pairs == 1 {
			right = bytes.Equal(key, want.Key) && bytes.Equal(value, want.Value)
		}
		if sum != nil {
			*sum = crc32.Update(crc32.Update(*sum, crc32.IEEETable, key), crc32.IEEETable, value)
		}
	}); err != nil || right && pairs <= n {
		return err
	}
	return fmt.Errorf("wrong answer: the scan from %s", want.Key)
}

// Sample does n gets, or n short scans, of records chosen evenly, and returns a checksum of the scans.
func (d *Driver) Sample(n int, scans bool) (sum uint32, err error) {
	r, b := rand.New(rand.NewPCG(1, 2)), new(batch)
	for i := 0; i < n && err == nil; i++ {
		if scans {
			err = d.scan(b, r.IntN(d.Records), 1+r.IntN(LongestScan), &sum)
		} else {
			err = d.get(b, r.IntN(d.Records))
		}
	}
	return sum, err
}

// ScanUnderInserts times one short scan after another while so many records are inserted at a steady rate a second.
func (d *Driver) ScanUnderInserts(ctx context.Context, records int, rate float64) (seconds measure.Sample, err error) {
	done, start := make(chan error, 1), time.Now()
	go func() {
		done <- measure.Parallel(ctx, Loaders, records/Batch, func() func(int) error {
			var b batch
			return func(i int) error {
				time.Sleep(time.Until(start.Add(time.Duration(float64(i*Batch) / rate * float64(time.Second)))))
				end := int(d.next.Add(Batch))
				return d.Write(b.of(d.Sizes, end-Batch, end))
			}
		})
	}()
	r, b := rand.New(rand.NewPCG(1, 3)), new(batch)
	for err == nil && (len(done) == 0 || seconds == nil) {
		began := time.Now()
		err = d.scan(b, r.IntN(d.Records), 1+r.IntN(LongestScan), nil)
		seconds = append(seconds, time.Since(began).Seconds())
	}
	return seconds, cmp.Or(<-done, err)
}
