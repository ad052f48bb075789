package host

import (
	"maps"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func (w *ReadWatch) watches(dir string) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.Contains(slices.Collect(maps.Values(w.dirs)), dir)
}

func TestWatchSeesOnlyReadsOfFiles(t *testing.T) {
	root := t.TempDir()
	w, err := WatchReads(root)
	if err != nil {
		t.Fatal(err)
	}
	dir := filepath.Join(root, "made", "later")
	if err := os.MkdirAll(dir, 0o777); err != nil {
		t.Fatal(err)
	}
	for start := time.Now(); !w.watches(dir); time.Sleep(time.Millisecond) {
		if time.Since(start) > time.Minute {
			t.Fatal("the new directory is not watched")
		}
	}
	for _, name := range []string{"read", "only-written"} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte("cached"), 0o666); err != nil {
			t.Fatal(err)
		}
	}
	if _, err := os.ReadDir(dir); err != nil {
		t.Fatal(err)
	}
	path := filepath.Join(dir, "read")
	if _, err := os.ReadFile(path); err != nil {
		t.Fatal(err)
	}
	if reads, err := w.Stop(); err != nil || !maps.Equal(reads, Reads{path: 1}) {
		t.Fatalf("reads %v, error %v; want one of %s", reads, err, path)
	}
}

func TestWatchFailsOnOverflow(t *testing.T) {
	if err := new(ReadWatch).handle(unix.InotifyEvent{Wd: -1, Mask: unix.IN_Q_OVERFLOW}, ""); err == nil {
		t.Fatal("lost events passed for no reads")
	}
}
