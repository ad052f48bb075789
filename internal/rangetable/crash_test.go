package rangetable_test

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/rangetable"
	"github.com/sluicedb/sluice/internal/vfs/vfstest"
)

var tiny = rangetable.Options{Memory: 24 << 10, FileSize: 12 << 10, MaxRuns: 1}

// workload writes until it fails. It returns what was acknowledged, and that with the batch that was not.
func workload(disk *vfstest.FS, start state, stream uint64, batches int) (acknowledged, attempted state) {
	acknowledged, attempted = maps.Clone(start), maps.Clone(start)
	w, err := open(disk, tiny)
	if err != nil {
		return acknowledged, attempted
	}
	r := rand.New(rand.NewPCG(*seed, stream))
	for range batches {
		ops := randomBatch(r)
		for i := range ops {
			ops[i].Key = fmt.Appendf(nil, "k%d", r.IntN(120))
		}
		if attempted.apply(ops); w.Apply(ops...) != nil {
			break
		}
		acknowledged.apply(ops)
		w.engine.Settle() // so that every run does the same
	}
	_ = w.stop()
	return acknowledged, attempted
}

// oneOf returns the state that the disk holds.
func oneOf(t *testing.T, what string, disk *vfstest.FS, states ...state) state {
	t.Helper()
	r, err := rangetable.Read(disk, dir)
	if err != nil {
		t.Fatalf("%s: %v", what, err)
	}
	defer r.Close()
	got, err := content(r)
	for _, s := range states {
		if err == nil && slices.Equal(got, s.scan(nil, nil, 0)) {
			return s
		}
	}
	t.Fatalf("%s: the region has %d pairs (%v), which are not the %d acknowledged", what, len(got)/2, err, len(states[0]))
	return nil
}

// After a fault at any write, and whatever follows it, nothing acknowledged is lost and no batch is torn.
func TestFaultAtEveryWrite(t *testing.T) {
	const batches = 36
	whole := newDisk(t)
	whole.Inject(vfstest.Fault{})
	workload(whole, state{}, 0, batches)
	ops := whole.Ops()
	for _, suffix := range []string{".log", ".range", ".run"} {
		if !slices.ContainsFunc(ops, func(op vfstest.Op) bool { return op.Kind == vfstest.Remove && strings.HasSuffix(op.Path, suffix) }) {
			t.Fatalf("the workload no longer deletes a %s file", suffix)
		}
	}
	for name, faultAt := range map[string]func(int) vfstest.Fault{
		"cut":  vfstest.CutAt,
		"full": vfstest.FullAt,
		"eio":  func(n int) vfstest.Fault { return vfstest.FailAt(n, syscall.EIO) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := rand.New(rand.NewPCG(*seed, 1))
			for n, op := range ops {
				what, disk := fmt.Sprintf("fault %d, about %v", n, op), newDisk(t)
				disk.Inject(faultAt(n))
				acknowledged, attempted := workload(disk, state{}, 0, batches)
				oneOf(t, what+", power loss", disk.AfterPowerLoss(nil), acknowledged, attempted)
				oneOf(t, what+", partial power loss", disk.AfterPowerLoss(r), acknowledged, attempted)

				// The next writer builds on what it finds, so that must last too.
				disk = disk.AfterKill()
				found := oneOf(t, what+", kill", disk, acknowledged, attempted)
				disk.Inject(vfstest.CutAt(12 + r.IntN(40)))
				acknowledged, attempted = workload(disk, found, 2, 8)
				oneOf(t, what+", kill and power loss", disk.AfterPowerLoss(nil), acknowledged, attempted)
			}
		})
	}
}

func TestAFlippedBitIsNeverData(t *testing.T) {
	disk := newDisk(t)
	want, _ := workload(disk, state{}, 0, 30)
	// These stay in the log alone.
	w := mustOpen(t, disk, rangetable.Options{})
	for _, key := range []string{"first", "last"} {
		ops := []rangetable.Op{{Key: []byte(key), Value: []byte(key)}}
		ok(t, w.Apply(ops...))
		want.apply(ops)
	}
	ok(t, w.stop())

	caught := map[string]int{}
	for name, size := range disk.Tree(dir) {
		for bit := 0; bit < 8*size; bit += 1 + size/12 {
			damaged := disk.AfterKill()
			damaged.FlipBit(filepath.Join(dir, name), bit)
			var got []string
			r, err := rangetable.Read(damaged, dir)
			if err == nil {
				got, err = content(r)
				ok(t, r.Close())
			}
			if errors.Is(err, fault.Corrupt) {
				caught[filepath.Ext(name)]++
			} else if err != nil || !slices.Equal(got, want.scan(nil, nil, 0)) {
				t.Fatalf("bit %d of %s: %d pairs (%v), want %d", bit, name, len(got)/2, err, len(want))
			}
		}
	}
	if caught[""] == 0 || caught[".log"] == 0 || caught[".range"] == 0 {
		t.Errorf("damage was found only in %v", caught)
	}
}
