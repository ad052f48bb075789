package catalog_test

import (
	"errors"
	"math"
	"slices"
	"sync"
	"testing"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/catalog"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/vfs"
	"github.com/sluicedb/sluice/internal/vfs/vfstest"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func want(t *testing.T, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Fatalf("got %v, want %v", got, want)
	}
}

func TestRacingWritersLoseNothing(t *testing.T) {
	ctx, dir := t.Context(), t.TempDir()
	ids := make([]string, 4)
	var wg sync.WaitGroup
	for i := range ids {
		wg.Go(func() {
			c := catalog.InDir(vfs.OS, dir)
			ids[i] = must(c.ID(ctx))
			for added := 0; added < 5; {
				old := must(c.Get(ctx, "a/b"))
				if err := c.Swap(ctx, "a/b", old, append(slices.Clone(old), 'x')); err == nil {
					added++
				} else if !errors.Is(err, catalog.ErrChanged) {
					t.Error(err)
					return
				}
			}
		})
	}
	wg.Wait()
	if got := must(catalog.InDir(vfs.OS, dir).Get(ctx, "a/b")); len(got) != 20 || len(slices.Compact(ids)) != 1 {
		t.Errorf("%d of 20 swaps took effect, in catalogs %v", len(got), ids)
	}
}

func TestEntries(t *testing.T) {
	ctx, fsys := t.Context(), vfstest.New()
	c := catalog.InDir(fsys, "/data")
	must(c.ID(ctx))
	stale := must(c.Entry(ctx, "run.1", 9))
	for _, n := range []int64{100, 9, 20} {
		e := must(c.Entry(ctx, "run.1", n))
		e.Epoch = &peerpb.Epoch{Info: &pb.EpochInfo{Epoch: n}}
		want(t, c.Put(ctx, e), nil)
	}
	want(t, c.Put(ctx, stale), catalog.ErrChanged)

	e := must(c.Entry(ctx, "run.1", 20))
	e.Epoch, e.Garbage = nil, []*peerpb.Garbage{{Commit: "old"}}
	want(t, c.Put(ctx, e), nil)
	if got := must(c.Untidy(ctx)); len(got) != 1 || got[0].Dataset != "run.1" || got[0].Epoch != 20 {
		t.Errorf("untidy: %v", got)
	}
	want(t, c.Tidied(ctx, e), nil)
	if got := must(c.Epochs(ctx, "run.1", 0, math.MaxInt64)); !slices.Equal(got, []int64{9, 100}) || len(must(c.Untidy(ctx))) > 0 {
		t.Errorf("epochs %v remain, and marks %v", got, must(c.Untidy(ctx)))
	}

	// An emptied entry is damage; taken for absence, it would hide an epoch.
	const path = "/data/_catalog/epochs/run.1/9"
	want(t, errors.Join(fsys.Remove(path), vfs.WriteFile(fsys, path, nil)), nil)
	_, err := c.Entry(ctx, "run.1", 9)
	want(t, err, fault.Corrupt)
}

func TestANewWriterLeavesHeldLocksAlone(t *testing.T) {
	ctx, dir := t.Context(), t.TempDir()
	a, b := catalog.InDir(vfs.OS, dir), catalog.InDir(vfs.OS, dir)
	must(a.ID(ctx))
	unlock := must(a.LockEpoch(ctx, "run", 1))
	must(b.ID(ctx))
	_, err := b.LockEpoch(ctx, "run", 1)
	want(t, err, catalog.ErrLocked)
	must(b.LockEpoch(ctx, "run", 2))()
	unlock()
	must(b.LockEpoch(ctx, "run", 1))()
}
