package vfs

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"unsafe"

	"golang.org/x/sys/unix"
)

// OS is the real file system.
var OS FS = osFS{}

type osFS struct{}

func (osFS) Mkdir(path string) error      { return os.Mkdir(path, 0o777) }
func (osFS) Rename(from, to string) error { return os.Rename(from, to) }
func (osFS) Exchange(a, b string) error   { return exchange(a, b) }
func (osFS) Remove(path string) error     { return os.Remove(path) }

func (osFS) Create(path string, bulk bool) (Writer, error) {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if err != nil {
		return nil, err
	}
	// Direct I/O saves a copy and leaves the simulation's page cache alone.
	return &osWriter{f, bulk && setDirect(f, true) == nil}, nil
}

type osWriter struct {
	*os.File
	direct bool
}

// Write falls back to the page cache for good at the first piece that direct
// I/O cannot take, which is normally the file's last.
func (w *osWriter) Write(p []byte) (int, error) {
	if !w.direct {
		return w.File.Write(p)
	}
	n := 0
	if uintptr(unsafe.Pointer(unsafe.SliceData(p)))%Align == 0 {
		var err error
		n, err = w.File.Write(p[:len(p)&^(Align-1)])
		if n == len(p) || err != nil && !errors.Is(err, unix.EINVAL) {
			return n, err
		}
	}
	if err := setDirect(w.File, false); err != nil {
		return n, err
	}
	w.direct = false
	m, err := w.File.Write(p[n:])
	return n + m, err
}

func (osFS) Open(path string) (Reader, error) { return openReader(path) }

func (osFS) List(path string) ([]string, error) {
	dir, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer dir.Close()
	names, err := dir.Readdirnames(0)
	slices.Sort(names)
	return names, err
}

func (osFS) SyncDir(path string) error {
	dir, err := os.Open(path)
	if err != nil {
		return err
	}
	defer dir.Close()
	// Some network file systems make names durable at once and refuse the call.
	if err := dir.Sync(); !errors.Is(err, unix.EINVAL) && !errors.Is(err, errors.ErrUnsupported) {
		return err
	}
	return nil
}

func (osFS) Lock(path string) (func(), error) {
	for {
		f, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o666)
		if err != nil {
			return nil, err
		}
		if err := unix.Flock(int(f.Fd()), unix.LOCK_EX|unix.LOCK_NB); err != nil {
			_ = f.Close()
			if errors.Is(err, unix.EWOULDBLOCK) {
				return nil, ErrLocked
			}
			return nil, fmt.Errorf("locking %s: %w (writers need flock; on Lustre, mount with -o flock)", path, err)
		}
		// Holders unlink the file as they leave, so this one may have lost its name.
		held, err := f.Stat()
		if named, _ := os.Stat(path); err == nil && named != nil && os.SameFile(held, named) {
			return func() { _, _ = os.Remove(path), f.Close() }, nil
		}
		if err := errors.Join(err, f.Close()); err != nil {
			return nil, err
		}
	}
}
