package vfs

import (
	"errors"
	"io"
	"os"
	"sync"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"
)

// maxHints is more than one window of a query gives for a file.
const maxHints = 2048

// reader is a bare descriptor. System calls are most of a narrow query, and
// os.File makes five to open one.
//
// For the same reason prefetching is put off until a read misses the page
// cache: a warm query then makes half as many, and a cold one loses nothing.
type reader struct {
	fd   int
	path string
	// cold is set by the first miss, or if the file system cannot tell of one.
	cold atomic.Bool

	mu    sync.Mutex
	hints [][2]int64
}

func openReader(path string) (Reader, error) {
	for {
		fd, err := unix.Open(path, unix.O_RDONLY|unix.O_CLOEXEC, 0)
		if err == nil {
			return &reader{fd: fd, path: path}, nil
		} else if !errors.Is(err, unix.EINTR) {
			return nil, &os.PathError{Op: "open", Path: path, Err: err}
		}
	}
}

func (r *reader) failure(op string, err error) error {
	if err == nil {
		return nil
	}
	return &os.PathError{Op: op, Path: r.path, Err: err}
}

func (r *reader) Size() (int64, error) {
	var info unix.Stat_t
	err := unix.Fstat(r.fd, &info)
	return info.Size, r.failure("stat", err)
}

func (r *reader) Close() error {
	fd := r.fd
	r.fd = -1 // the number may soon be another file's
	return r.failure("close", unix.Close(fd))
}

func (r *reader) ReadAt(p []byte, offset int64) (done int, err error) {
	if !r.cold.Load() && len(p) > 0 {
		// This call never waits, so the scheduler need not hear of it.
		iov := unix.Iovec{Base: &p[0], Len: uint64(len(p))}
		n, _, errno := unix.RawSyscall6(unix.SYS_PREADV2, uintptr(r.fd), uintptr(unsafe.Pointer(&iov)), 1, uintptr(offset), 0, unix.RWF_NOWAIT)
		if errno == 0 {
			done = int(n)
		} else {
			r.chill()
		}
	}
	for done < len(p) {
		switch n, err := unix.Pread(r.fd, p[done:], offset+int64(done)); {
		case errors.Is(err, unix.EINTR):
		case err != nil:
			return done, r.failure("read", err)
		case n == 0:
			return done, io.EOF
		default:
			done += n
		}
	}
	return done, nil
}

func (r *reader) chill() {
	r.mu.Lock()
	hints := r.hints
	r.hints = nil
	r.cold.Store(true)
	r.mu.Unlock()
	if hints != nil {
		// This caller says what it wants, and the kernel's guesses only add to it.
		_ = unix.Fadvise(r.fd, 0, 0, unix.FADV_RANDOM)
	}
	for _, h := range hints {
		r.Prefetch(h[0], h[1])
	}
}

func (r *reader) Prefetch(offset, size int64) {
	r.mu.Lock()
	cold := r.cold.Load()
	if !cold {
		r.hints = append(r.hints[max(0, len(r.hints)+1-maxHints):], [2]int64{offset, size})
	}
	r.mu.Unlock()
	if cold {
		_ = unix.Fadvise(r.fd, offset, size, unix.FADV_WILLNEED)
	}
}
