package rangetable_test

import (
	"errors"
	"fmt"
	"slices"
	"testing"

	"github.com/sluicedb/sluice/internal/rangetable"
	"github.com/sluicedb/sluice/internal/vfs"
	"github.com/sluicedb/sluice/internal/vfs/vfstest"
)

// No write is applied again, however many merges and restarts lie between: it is
// recognised or, once it is old, refused.
func TestAWriteIsAppliedOnce(t *testing.T) {
	disk := newDisk(t)
	w := mustOpen(t, disk, small)
	latest := 0
	put := func(n int) error {
		repeat, err := w.ApplyOnce(rangetable.WriteID{Stamp: int64(n), Nonce: 7}, rangetable.Op{Key: []byte("k"), Value: fmt.Append(nil, n)})
		if err == nil && repeat != (n <= latest) {
			t.Fatalf("write %d, after %d, is a repeat: %v", n, latest, repeat)
		}
		latest = max(latest, n)
		return err
	}
	const writes = 20_000
	for n := 1; n <= writes; n++ {
		if ok(t, put(n)); n%9_999 == 0 {
			ok(t, w.stop())
			w = mustOpen(t, disk, small)
		}
	}
	forgotten := 0
	for n := writes; n > 0; n-- {
		if old, is := errors.AsType[rangetable.Forgotten](put(n)); is && old.Latest == writes && n < writes-500 {
			forgotten++
		} else if applied, err := w.Applied(rangetable.WriteID{Stamp: int64(n), Nonce: 7}); !applied {
			t.Fatalf("write %d is not known (%v)", n, err)
		}
	}
	if got, err := content(w.Region); !slices.Equal(got, []string{"k", fmt.Sprint(writes)}) || forgotten == 0 {
		t.Errorf("the region has %q (%v), and has forgotten %d writes", got, err, forgotten)
	}
	if applied, err := w.Applied(rangetable.WriteID{Stamp: writes, Nonce: 8}); applied || err != nil {
		t.Errorf("a write that never came is applied: %v, %v", applied, err)
	}
	ok(t, w.stop())
}

func TestCutTailEndsTheLogAtAHole(t *testing.T) {
	disk := newDisk(t)
	w := mustOpen(t, disk, rangetable.Options{})
	var holed *vfstest.FS
	const segment = dir + "/00000001.log"
	var sizes []int
	for _, key := range []string{"a", "b", "c"} {
		ok(t, w.Apply(rangetable.Op{Key: []byte(key)}))
		data, err := vfs.ReadFile(disk, segment)
		ok(t, err)
		sizes, holed = append(sizes, len(data)), disk.AfterKill()
	}
	ok(t, w.stop())
	holed.FlipBit(segment, 8*sizes[0])
	if _, damage, err := rangetable.Verify(t.Context(), holed, dir, 0); err != nil || len(damage) != 1 {
		t.Fatalf("the damage is %v (%v)", damage, err)
	}
	ok(t, rangetable.CutTail(holed, dir))
	oneOf(t, "after the cut", holed.AfterPowerLoss(nil), state{"a": ""})
}
