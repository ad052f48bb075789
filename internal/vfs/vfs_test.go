package vfs_test

import (
	"bytes"
	"context"
	"errors"
	"io/fs"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/sluicedb/sluice/internal/arena"
	"github.com/sluicedb/sluice/internal/vfs"
	"github.com/sluicedb/sluice/internal/vfs/vfstest"
)

func ok(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

// both keeps the tests' file system true to the real one.
func both(t *testing.T, test func(t *testing.T, fsys vfs.FS, at func(string) string)) {
	for name, fsys := range map[string]vfs.FS{"os": vfs.OS, "memory": vfstest.New()} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			ok(t, vfs.MakeDirs(fsys, dir))
			test(t, fsys, func(name string) string { return filepath.Join(dir, name) })
		})
	}
}

func second[T any](_ T, err error) error { return err }

func TestNames(t *testing.T) {
	both(t, func(t *testing.T, fsys vfs.FS, at func(string) string) {
		ok(t, vfs.MakeDirs(fsys, at("a"), "empty"), vfs.MakeDirs(fsys, at("b")), vfs.WriteFile(fsys, at("b/file"), []byte("old")))
		for i, test := range [][2]error{
			{second(fsys.Open(at("c/file"))), fs.ErrNotExist},
			{second(fsys.List(at("c"))), fs.ErrNotExist},
			{second(fsys.Create(at("b/file"), false)), fs.ErrExist},
			{fsys.Mkdir(at("c/d")), fs.ErrNotExist},
			{fsys.Mkdir(at("a")), fs.ErrExist},
			{fsys.Remove(at("a")), fs.ErrExist},
			{fsys.Rename(at("b"), at("a/empty")), fs.ErrExist},
			{fsys.Rename(at("b"), at("c/d")), fs.ErrNotExist},
			{fsys.SyncDir(at("c")), fs.ErrNotExist},
		} {
			if !errors.Is(test[0], test[1]) {
				t.Errorf("call %d: got %v, want %v", i, test[0], test[1])
			}
		}

		f, err := fsys.Open(at("b/file"))
		ok(t, err)
		defer f.Close()
		ok(t, vfs.Replace(fsys, at("b/file"), at("b/.new"), []byte("new")))
		before, _ := vfs.ReadAll(f)
		if after, _ := vfs.ReadFile(fsys, at("b/file")); string(before) != "old" || string(after) != "new" {
			t.Errorf("an open file has %q, and its replacement %q", before, after)
		}
		if err := fsys.Exchange(at("a"), at("b")); !errors.Is(err, errors.ErrUnsupported) {
			if names, _ := fsys.List(at("a")); err != nil || !slices.Equal(names, []string{"file"}) {
				t.Errorf("after an exchange (%v), a has %v", err, names)
			}
		}
		ok(t, vfs.RemoveDir(fsys, at("a")), vfs.RemoveDir(fsys, at("a")))
		if names, _ := fsys.List(at("")); !slices.Equal(names, []string{"b"}) {
			t.Errorf("%v remain", names)
		}
	})
}

// Direct I/O must give way to the page cache at any piece that it cannot take.
func TestBulkWrites(t *testing.T) {
	const block = vfs.Align
	memory, err := arena.New(4 * block)
	ok(t, err)
	defer memory.Close()
	aligned := memory.Take(4 * block)
	for i := range aligned {
		aligned[i] = byte(i % 251)
	}
	for _, pieces := range [][][]byte{{aligned, aligned[:block]}, {aligned[:block+5], aligned}, {aligned, aligned[1 : block+1], aligned}, {aligned[:5]}, {nil, aligned}} {
		path := filepath.Join(t.TempDir(), "file")
		w, err := vfs.OS.Create(path, true)
		ok(t, err)
		for _, p := range pieces {
			if n, err := w.Write(p); n != len(p) || err != nil {
				t.Fatalf("wrote %d of %d bytes (%v)", n, len(p), err)
			}
		}
		ok(t, w.Sync(), w.Close())
		if got, err := vfs.ReadFile(vfs.OS, path); err != nil || !bytes.Equal(got, slices.Concat(pieces...)) {
			t.Errorf("read %d wrong bytes (%v)", len(got), err)
		}
	}
}

func TestLock(t *testing.T) {
	both(t, func(t *testing.T, fsys vfs.FS, at func(string) string) {
		unlock, err := fsys.Lock(at("lock"))
		ok(t, err)
		ctx, cancel := context.WithCancel(t.Context())
		cancel()
		if !errors.Is(second(fsys.Lock(at("lock"))), vfs.ErrLocked) || !errors.Is(second(vfs.WaitLock(ctx, fsys, at("lock"))), context.Canceled) {
			t.Error("a held lock was not refused")
		}
		unlock()

		// Holders unlink the file, which must never let two in.
		var wg sync.WaitGroup
		var holders atomic.Int32
		for range 4 {
			wg.Go(func() {
				for range 300 {
					if unlock, err := fsys.Lock(at("lock")); err == nil {
						if holders.Add(1) > 1 {
							t.Error("two hold the lock")
						}
						_, _ = fsys.List(at(""))
						holders.Add(-1)
						unlock()
					} else if !errors.Is(err, vfs.ErrLocked) {
						t.Error(err)
					}
				}
			})
		}
		wg.Wait()
		if names, _ := fsys.List(at("")); len(names) > 0 {
			t.Errorf("%v remain", names)
		}
	})
}

func TestMakeDirsMendsAKilledCall(t *testing.T) {
	for n := range 10 {
		fsys := vfstest.New()
		fsys.Inject(vfstest.CutAt(n))
		_ = vfs.MakeDirs(fsys, "/a/b/c", "d")
		fsys = fsys.AfterKill()
		ok(t, vfs.MakeDirs(fsys, "/a/b/c", "d"))
		if _, err := fsys.AfterPowerLoss(nil).List("/a/b/c/d"); err != nil {
			t.Errorf("killed at operation %d: %v", n, err)
		}
	}
}
