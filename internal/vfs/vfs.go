// Package vfs is the one small interface through which stored data is read and
// written, so that tests can cut or fail any operation.
package vfs

import (
	"errors"
	"io"
)

// Align is the multiple to which a bulk write's memory, offset and length must
// keep if it is to bypass the page cache.
const Align = 4096

// ErrLocked is returned by Lock when another holder has the lock.
var ErrLocked = errors.New("locked by another process")

// FS is a file system. Errors match fs.ErrNotExist and fs.ErrExist as those of package os do.
type FS interface {
	// Create makes a new file. A bulk file is written in large aligned pieces.
	Create(path string, bulk bool) (Writer, error)
	Open(path string) (Reader, error)
	Mkdir(path string) error
	// List returns the sorted names in a directory.
	List(path string) ([]string, error)
	Rename(from, to string) error
	// Exchange swaps two names atomically, or returns errors.ErrUnsupported.
	Exchange(a, b string) error
	// Remove deletes a file or an empty directory.
	Remove(path string) error
	// SyncDir makes changes to the names in a directory durable.
	SyncDir(path string) error
	// Lock takes an exclusive lock that ends with the process at the latest.
	// It never waits.
	Lock(path string) (unlock func(), err error)
}

// Writer is a file being appended to. After a failed Sync its content is
// unknown for good: the kernel may drop the pages and report success next time.
type Writer interface {
	io.WriteCloser
	Sync() error
}

// Reader is a file open for reading, safe for concurrent use until it is closed.
type Reader interface {
	io.ReaderAt
	io.Closer
	Size() (int64, error)
	// Prefetch says that a range will soon be wanted, without waiting for it.
	Prefetch(offset, size int64)
}
