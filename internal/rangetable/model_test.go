package rangetable_test

import (
	"bytes"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"go.uber.org/goleak"

	"github.com/sluicedb/sluice/internal/rangetable"
	"github.com/sluicedb/sluice/internal/vfs"
	"github.com/sluicedb/sluice/internal/vfs/vfstest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var seed = flag.Uint64("seed", 1, "seed of the model and crash tests")

const dir = "/region"

// small makes a few hundred writes merge, split, fold and collect.
var small = rangetable.Options{Memory: 64 << 10, FileSize: 24 << 10, MaxRuns: 2}

func ok(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newDisk(t testing.TB) *vfstest.FS {
	disk := vfstest.New()
	ok(t, vfs.MakeDirs(disk, dir))
	ok(t, rangetable.Create(disk, dir))
	return disk
}

// writer is an open region with an engine of its own.
type writer struct {
	*rangetable.Region
	engine *rangetable.Engine
}

func open(disk vfs.FS, o rangetable.Options) (writer, error) {
	e := rangetable.NewEngine(o)
	r, err := e.Open(disk, dir)
	if err != nil {
		e.Close()
	}
	return writer{r, e}, err
}

func mustOpen(t testing.TB, disk vfs.FS, o rangetable.Options) writer {
	t.Helper()
	w, err := open(disk, o)
	ok(t, err)
	return w
}

func (w writer) stop() error {
	defer w.engine.Close()
	return w.Close()
}

// state is the model: a plain map.
type state map[string]string

func (s state) apply(ops []rangetable.Op) {
	for _, op := range ops {
		if s[string(op.Key)] = string(op.Value); op.Delete {
			delete(s, string(op.Key))
		}
	}
}

func scan(snap rangetable.Snapshot, from, to []byte, limit int64) (pairs []string, err error) {
	err = snap.Scan(from, to, limit, func(key, value []byte) error {
		pairs = append(pairs, string(key), string(value))
		return nil
	})
	return pairs, err
}

func (s state) scan(from, to []byte, limit int64) (pairs []string) {
	for _, key := range slices.Sorted(maps.Keys(s)) {
		if key >= string(from) && (to == nil || key < string(to)) && (limit == 0 || len(pairs) < 2*int(limit)) {
			pairs = append(pairs, key, s[key])
		}
	}
	return pairs
}

// content reads a whole region.
func content(r *rangetable.Region) ([]string, error) {
	snap, err := r.Snapshot()
	if err != nil {
		return nil, err
	}
	defer snap.Close()
	return scan(snap, nil, nil, 0)
}

// randomKey has hot keys, long common prefixes, prefixes of each other and extreme bytes.
func randomKey(r *rand.Rand) []byte {
	switch r.IntN(10) {
	case 0:
		return []byte{byte(r.IntN(2))}
	case 1:
		return bytes.Repeat([]byte{[]byte{0, 'k', 0xff}[r.IntN(3)]}, 1+r.IntN(8))
	case 2:
		return fmt.Append(nil, strings.Repeat("long/", 40), r.IntN(100))
	}
	return fmt.Appendf(nil, "key%d", r.IntN(1500))
}

func randomBatch(r *rand.Rand) (ops []rangetable.Op) {
	for range 1 + r.IntN(12) {
		op := rangetable.Op{Key: randomKey(r), Delete: r.IntN(6) == 0}
		if !op.Delete {
			op.Value = make([]byte, []int{0, 8, 30, 99, 100, 300, 999, 1000, 2500}[r.IntN(9)])
			copy(op.Value, fmt.Sprint(r.Uint64()))
		}
		ops = append(ops, op)
	}
	return ops
}

func check(t *testing.T, r *rand.Rand, snap rangetable.Snapshot, want state) {
	t.Helper()
	for range 10 {
		key := randomKey(r)
		value, found, err := snap.Get(key)
		if expected, has := want[string(key)]; err != nil || found != has || string(value) != expected {
			t.Fatalf("%q is %.20q (%v, %v), want %.20q (%v)", key, value, found, err, expected, has)
		}
	}
	from, to, limit := randomKey(r), randomKey(r), []int64{0, 1, 40}[r.IntN(3)]
	if r.IntN(2) == 0 {
		from, to = from[:r.IntN(2)], nil
	}
	if got, err := scan(snap, from, to, limit); err != nil || !slices.Equal(got, want.scan(from, to, limit)) {
		t.Fatalf("from %q to %q, limit %d: %d pairs (%v), want %d others", from, to, limit, len(got)/2, err, len(want.scan(from, to, limit))/2)
	}
}

func TestModel(t *testing.T) {
	for i, o := range []rangetable.Options{small, {Memory: 32 << 10, Medium: 1 << 30, Large: 1 << 30}, {Memory: 256 << 10, Large: 1}} {
		t.Run(fmt.Sprint(i), func(t *testing.T) {
			t.Parallel()
			r, disk, want := rand.New(rand.NewPCG(*seed, uint64(i))), newDisk(t), state{}
			w := mustOpen(t, disk, o)
			old, _ := w.Snapshot()
			var oldWant state
			var limit []byte
			for step := range 1500 {
				ops := slices.DeleteFunc(randomBatch(r), func(op rangetable.Op) bool { return limit != nil && bytes.Compare(op.Key, limit) >= 0 })
				ok(t, w.Apply(ops...))
				want.apply(ops)
				switch r.IntN(60) {
				case 0:
					ok(t, w.stop())
					w = mustOpen(t, disk, o)
				case 1: // a kill
					after := disk.AfterPowerLoss(r)
					ok(t, w.stop())
					disk, w = after, mustOpen(t, after, o)
				case 2: // another process reads while this one merges
					view, err := rangetable.Read(disk, dir)
					ok(t, err)
					snap, _ := view.Snapshot()
					ok(t, view.Close())
					check(t, r, snap, want)
					snap.Close()
				case 3, 4: // a snapshot outlives merges, collections and its region
					check(t, r, old, oldWant)
					old.Close()
					old, _ = w.Snapshot()
					oldWant = maps.Clone(want)
				case 5, 6, 7, 8:
					snap, _ := w.Snapshot()
					check(t, r, snap, want)
					snap.Close()
				}
				if step == 1000 || step == 1300 {
					w.engine.Settle()
					var err error
					if limit, err = w.Middle(); err != nil || len(limit) == 0 {
						t.Fatalf("the middle is %q (%v)", limit, err)
					}
					ok(t, w.Trim(limit))
					maps.DeleteFunc(want, func(key, _ string) bool { return key >= string(limit) })
				}
			}
			old.Close()
			if got, err := content(w.Region); err != nil || !slices.Equal(got, want.scan(nil, nil, 0)) {
				t.Errorf("%d pairs at the end (%v), want %d", len(got)/2, err, len(want))
			}
			ok(t, w.stop())
		})
	}
}

// The last range that a trim leaves was made for keys with a common prefix, yet now has no end.
func TestNothingLiesBeyondATrim(t *testing.T) {
	w := mustOpen(t, newDisk(t), small)
	for i := range 2000 {
		ok(t, w.Apply(rangetable.Op{Key: fmt.Appendf(nil, "key%04d", i), Value: make([]byte, 90)}))
	}
	w.engine.Settle()
	ok(t, w.Trim([]byte("key1000")))
	ok(t, w.Apply(rangetable.Op{Key: []byte("key0999")}))
	snap, _ := w.Snapshot()
	for from, want := range map[string][]string{"key0999": {"key0999", ""}, "key1": nil, "l": nil} {
		if got, err := scan(snap, []byte(from), nil, 0); err != nil || !slices.Equal(got, want) {
			t.Errorf("from %q: %q (%v), want %q", from, got, err, want)
		}
	}
	snap.Close()
	ok(t, w.stop())
}

func TestAFewLargeValuesHaveAMiddle(t *testing.T) {
	disk := newDisk(t)
	w := mustOpen(t, disk, small)
	for i := range 9 {
		ok(t, w.Apply(rangetable.Op{Key: fmt.Append(nil, i), Value: make([]byte, 5000)}))
	}
	ok(t, w.stop()) // which merges
	w = mustOpen(t, disk, small)
	if middle, err := w.Middle(); err != nil || string(middle) != "4" {
		t.Errorf("the middle is %q (%v), want 4", middle, err)
	}
	ok(t, w.stop())
}
