package vfstest_test

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"syscall"
	"testing"

	"github.com/sluicedb/sluice/internal/vfs"
	"github.com/sluicedb/sluice/internal/vfs/vfstest"
)

func ok(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

func wantTree(t *testing.T, f *vfstest.FS, want map[string]int) {
	t.Helper()
	if got := f.Tree("/"); !maps.Equal(got, want) {
		t.Fatalf("got %v, want %v", got, want)
	}
}

func TestOnlyWhatIsSyncedSurvives(t *testing.T) {
	f := vfstest.New()
	w, err := f.Create("/a", false)
	ok(t, err)
	_, err = w.Write([]byte("abc"))
	ok(t, err, w.Sync())
	wantTree(t, f.AfterPowerLoss(nil), nil)
	_, err = w.Write([]byte("de"))
	ok(t, err, f.SyncDir("/"))
	wantTree(t, f.AfterKill(), map[string]int{"a": 5})
	wantTree(t, f.AfterKill().AfterPowerLoss(nil), map[string]int{"a": 3})

	f.Inject(vfstest.FailAt(0, syscall.EIO))
	if err := w.Sync(); !errors.Is(err, syscall.EIO) {
		t.Fatalf("got %v, want EIO", err)
	}
	ok(t, w.Sync())
	wantTree(t, f.AfterPowerLoss(nil), map[string]int{"a": 3})
}

func TestRenameIsAtomic(t *testing.T) {
	f := vfstest.New()
	ok(t, f.Mkdir("/a"), f.Mkdir("/b"), f.SyncDir("/"), vfs.WriteFile(f, "/a/x", []byte("x")), f.Rename("/a/x", "/b/y"))
	outcomes, r := map[string]bool{}, rand.New(rand.NewPCG(1, 1))
	for range 100 {
		outcomes[fmt.Sprint(f.AfterPowerLoss(r).Tree("/"))] = true
	}
	if want := map[string]bool{"map[a:-1 b:-1]": true, "map[a/x:1 b:-1]": true, "map[a:-1 b/y:1]": true}; !maps.Equal(outcomes, want) {
		t.Errorf("got %v, want %v", outcomes, want)
	}
	for _, dir := range []string{"/a", "/b"} {
		synced := f.AfterKill()
		ok(t, synced.SyncDir(dir))
		wantTree(t, synced.AfterPowerLoss(r), map[string]int{"a": -1, "b/y": 1})
	}
}

func TestFaults(t *testing.T) {
	f := vfstest.New()
	f.Inject(vfstest.FullAt(1))
	if err := vfs.WriteFile(f, "/a", []byte("abcd")); !errors.Is(err, syscall.ENOSPC) {
		t.Fatalf("got %v, want ENOSPC", err)
	}
	ok(t, f.Rename("/a", "/b"))
	f.Inject(vfstest.CutAt(1))
	_, err := f.Lock("/lock")
	ok(t, err)
	if err := f.Remove("/b"); !errors.Is(err, vfstest.ErrCut) {
		t.Fatalf("got %v, want the cut", err)
	}
	wantTree(t, f, map[string]int{"b": 2, "lock": 0})
	_, err = f.AfterKill().Lock("/lock")
	ok(t, err)
}
