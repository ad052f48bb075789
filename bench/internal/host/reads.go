package host

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// Reads counts the reads of files by their paths. The kernel merges reads of one
// file that follow closely, so a count may be too low, but is never 0 for that reason.
type Reads map[string]int

// ReadWatch has inotify tell of reads of the files in a tree, by any process, cached
// or not. It cannot see through mmap, nor into a new directory in the moment before it learns of it.
type ReadWatch struct {
	fd    int
	file  *os.File // owns fd, and lets a read of it be interrupted
	done  chan error
	reads Reads

	mu   sync.Mutex
	dirs map[int32]string // by watch descriptor
}

// WatchReads starts watching. The caller must Stop the watch.
func WatchReads(root string) (*ReadWatch, error) {
	if _, err := os.Stat(root); err != nil {
		return nil, err
	}
	fd, err := unix.InotifyInit1(unix.IN_CLOEXEC | unix.IN_NONBLOCK)
	if err != nil {
		return nil, fmt.Errorf("watching %s: %w", root, err)
	}
	w := &ReadWatch{fd: fd, file: os.NewFile(uintptr(fd), "inotify"), done: make(chan error, 1), reads: Reads{}, dirs: map[int32]string{}}
	if err := w.add(root); err != nil {
		return nil, errors.Join(err, w.file.Close())
	}
	go func() { w.done <- w.consume(w.file.Read) }()
	return w, nil
}

// Stop returns the reads since the start.
func (w *ReadWatch) Stop() (Reads, error) {
	defer w.file.Close()
	if err := w.file.SetReadDeadline(time.Now()); err != nil {
		return nil, err
	}
	if err := <-w.done; !errors.Is(err, os.ErrDeadlineExceeded) {
		return nil, err
	}
	// The deadline may have left events in the queue.
	err := w.consume(func(buf []byte) (int, error) { return unix.Read(w.fd, buf) })
	if !errors.Is(err, unix.EAGAIN) {
		return nil, err
	}
	return w.reads, nil
}

// add watches each directory before listing it, so that none made meanwhile is missed.
func (w *ReadWatch) add(root string) error {
	return filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() {
			var wd int
			if wd, err = unix.InotifyAddWatch(w.fd, path, unix.IN_ACCESS|unix.IN_CREATE|unix.IN_MOVED_TO); err == nil {
				w.mu.Lock()
				w.dirs[int32(wd)] = path
				w.mu.Unlock()
			}
		}
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return fmt.Errorf("watching %s: %w", path, err)
		}
		return nil
	})
}

// consume handles events until there is an error.
func (w *ReadWatch) consume(read func([]byte) (int, error)) error {
	buf := make([]byte, 64<<10)
	for {
		n, err := read(buf)
		if err != nil {
			return err
		}
		for rest := buf[:n]; len(rest) > 0; {
			var event unix.InotifyEvent
			header, err := binary.Decode(rest, binary.NativeEndian, &event)
			if err != nil {
				return err
			}
			end := header + int(event.Len)
			if err := w.handle(event, unix.ByteSliceToString(rest[header:end])); err != nil {
				return err
			}
			rest = rest[end:]
		}
	}
}

func (w *ReadWatch) handle(event unix.InotifyEvent, name string) error {
	w.mu.Lock()
	path := filepath.Join(w.dirs[event.Wd], name)
	w.mu.Unlock()
	switch isDir := event.Mask&unix.IN_ISDIR != 0; {
	case event.Mask&unix.IN_Q_OVERFLOW != 0:
		return errors.New("watching for reads: inotify's queue overflowed; raise fs.inotify.max_queued_events")
	case isDir && event.Mask&(unix.IN_CREATE|unix.IN_MOVED_TO) != 0:
		return w.add(path)
	case !isDir && event.Mask&unix.IN_ACCESS != 0:
		w.reads[path]++
	}
	return nil
}
