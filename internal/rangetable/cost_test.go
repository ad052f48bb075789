package rangetable_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/rangetable"
	"github.com/sluicedb/sluice/internal/vfs"
	"github.com/sluicedb/sluice/internal/vfs/vfstest"
)

// watched counts reads, and can hold up the syncs of the log.
type watched struct {
	*vfstest.FS
	reads  atomic.Int64
	onSync func()
}

type watchedReader struct {
	vfs.Reader
	fs *watched
}

func (w *watched) Open(path string) (vfs.Reader, error) {
	r, err := w.FS.Open(path)
	return watchedReader{r, w}, err
}

func (r watchedReader) ReadAt(p []byte, offset int64) (int, error) {
	r.fs.reads.Add(1)
	return r.Reader.ReadAt(p, offset)
}

type watchedWriter struct {
	vfs.Writer
	fs *watched
}

func (w *watched) Create(path string, bulk bool) (vfs.Writer, error) {
	f, err := w.FS.Create(path, bulk)
	return watchedWriter{f, w}, err
}

func (w watchedWriter) Sync() error {
	if w.fs.onSync != nil {
		w.fs.onSync()
	}
	return w.Writer.Sync()
}

func key(i int) []byte { return fmt.Appendf(nil, "key%07d", i) }

func fill(t *testing.T, w writer, order []int, value []byte) {
	for len(order) > 0 {
		var ops []rangetable.Op
		for ; len(order) > 0 && len(ops) < 50; order = order[1:] {
			ops = append(ops, rangetable.Op{Key: key(order[0]), Value: value})
		}
		ok(t, w.Apply(ops...))
	}
	w.engine.Settle()
}

func TestOneReadForAGetOrAShortScan(t *testing.T) {
	disk, r := &watched{FS: newDisk(t)}, rand.New(rand.NewPCG(1, 1))
	w := mustOpen(t, disk, rangetable.Options{Memory: 512 << 10})
	defer w.stop() //nolint:errcheck // the reads are what is tested
	const keys, tries = 60_000, 500
	fill(t, w, r.Perm(keys), make([]byte, 30))
	snap, _ := w.Snapshot()
	defer snap.Close()
	for name, read := range map[string]func(i int) int{
		"get":  func(i int) int { v, _, _ := snap.Get(key(i)); return len(v) },
		"scan": func(i int) int { pairs, _ := scan(snap, key(i), nil, 15); return len(pairs) },
	} {
		disk.reads.Store(0)
		for range tries {
			if n := read(r.IntN(keys - 15)); n != 30 {
				t.Fatalf("a %s gave %d", name, n)
			}
		}
		// A scan now and then runs on into the next range.
		if reads := disk.reads.Load(); reads > tries+tries/50 || reads < tries/2 {
			t.Errorf("%d of %s took %d reads", tries, name, reads)
		}
	}
}

func TestGarbageIsCollected(t *testing.T) {
	for _, size := range []int{20, 300, 3000} {
		disk, r := newDisk(t), rand.New(rand.NewPCG(1, 1))
		w := mustOpen(t, disk, small)
		keys := 300_000 / size / 2
		// A tenth of the keys are never written again, and pin the segments that they are in.
		fill(t, w, r.Perm(keys), make([]byte, size))
		for round := range 40 {
			fill(t, w, r.Perm(keys-keys*(round+1)/400), make([]byte, size))
		}
		used := 0
		for _, n := range disk.Tree(dir) {
			used += n
		}
		// Four memories of log are unmerged, and the garbage that they make is not yet known.
		if live := keys * (size + 12); used > 2*live+13*int(small.Memory) {
			t.Errorf("values of %d bytes: %d bytes on disk for %d", size, used, live)
		}
		ok(t, w.stop())
	}
}

func TestValuesArePlacedBySize(t *testing.T) {
	for size, want := range map[int]string{50: ".range", 400: ".run", 4000: ".log"} {
		disk := newDisk(t)
		w := mustOpen(t, disk, rangetable.Options{Memory: 1 << 20})
		fill(t, w, rand.New(rand.NewPCG(1, 1)).Perm(200_000/size), []byte(strings.Repeat("v", size)))
		ok(t, w.stop())
		sizes := map[string]int{}
		for name, n := range disk.Tree(dir) {
			sizes[filepath.Ext(name)] += n
		}
		if sizes[want] < 200_000 || sizes[".range"]+sizes[".run"]+sizes[".log"]-sizes[want] > 20_000 {
			t.Errorf("values of %d bytes are in %v", size, sizes)
		}
	}
}

// While writers move a token from key to key in atomic batches, and merges run,
// every scan sees each token once. Batches that wait together share a sync.
func TestConcurrentBatchesAreAtomic(t *testing.T) {
	var syncs atomic.Int64
	disk := &watched{FS: newDisk(t), onSync: func() { syncs.Add(1) }}
	w := mustOpen(t, disk, small)
	const writers, moves = 8, 300
	value := make([]byte, 150)
	for token := range writers {
		ok(t, w.Apply(rangetable.Op{Key: key(token), Value: value}))
	}
	var wg sync.WaitGroup
	var done atomic.Int64
	for token := range writers {
		wg.Go(func() {
			defer done.Add(1)
			for i := range moves {
				from, to := key(token+writers*(i*7919%1009)), key(token+writers*((i+1)*7919%1009))
				if err := w.Apply(rangetable.Op{Key: from, Delete: true}, rangetable.Op{Key: to, Value: value}); err != nil {
					t.Error(err)
				}
			}
		})
	}
	for finished := false; !finished && !t.Failed(); {
		finished = done.Load() == writers
		if pairs, err := content(w.Region); err != nil || len(pairs) != 2*writers {
			t.Errorf("a scan saw %d tokens (%v)", len(pairs)/2, err)
		}
	}
	wg.Wait()
	ok(t, w.stop())
	if syncs.Load() >= writers*moves {
		t.Errorf("%d batches took %d syncs", writers*moves, syncs.Load())
	}
}

func TestLimits(t *testing.T) {
	w := mustOpen(t, newDisk(t), small)
	largest := rangetable.Op{Key: make([]byte, rangetable.MaxKey), Value: make([]byte, rangetable.MaxValue)}
	for phrase, ops := range map[string][]rangetable.Op{
		"1 to 4096 bytes":      {{Key: make([]byte, rangetable.MaxKey+1)}},
		"has 0":                {{Key: []byte("fine")}, {}},
		"the limit is 4194304": {{Key: []byte("k"), Value: make([]byte, rangetable.MaxValue+1)}},
		"a batch may have":     {largest, largest},
	} {
		if err := w.Apply(ops...); !errors.Is(err, fault.Invalid) || !strings.Contains(err.Error(), phrase) {
			t.Errorf("got %v, want %q", err, phrase)
		}
	}
	ok(t, w.Apply(largest))
	if pairs, err := content(w.Region); err != nil || len(pairs) != 2 || len(pairs[1]) != rangetable.MaxValue {
		t.Errorf("%d pairs (%v)", len(pairs)/2, err)
	}
	ok(t, w.stop())
}

func TestLiveSegmentsAreLeftAlone(t *testing.T) {
	disk := newDisk(t)
	w := mustOpen(t, disk, small)
	for i := range 300 {
		ok(t, w.Apply(rangetable.Op{Key: append(key(i), make([]byte, 2000)...), Value: make([]byte, 1000)}))
	}
	w.engine.Settle() // returns only if the keys count as live too
	if pairs, err := content(w.Region); err != nil || len(pairs) != 600 {
		t.Errorf("%d pairs (%v)", len(pairs)/2, err)
	}
	ok(t, w.stop())
}

func TestADamagedOldSegmentStopsNoWrite(t *testing.T) {
	disk, value := newDisk(t), make([]byte, 1000)
	w := mustOpen(t, disk, small)
	fill(t, w, rand.New(rand.NewPCG(1, 1)).Perm(100), value)
	ok(t, w.stop())
	disk.FlipBit(filepath.Join(dir, "00000001.log"), 8*500)
	w = mustOpen(t, disk, small)
	for range 8 {
		fill(t, w, rand.New(rand.NewPCG(2, 2)).Perm(100)[5:], value)
	}
	if _, kept := disk.Tree(dir)["00000001.log"]; !kept {
		t.Error("the damaged segment was deleted")
	}
	ok(t, w.stop())
}
