package vfs

import (
	"io/fs"

	"golang.org/x/sys/unix"
)

// Space returns the bytes that an ordinary user may still write to the real file
// system that holds a path, and its size. It knows nothing of most quotas.
func Space(path string) (free, size int64, err error) {
	var s unix.Statfs_t
	if err := unix.Statfs(path, &s); err != nil {
		return 0, 0, &fs.PathError{Op: "statfs", Path: path, Err: err}
	}
	return int64(s.Bavail * uint64(s.Bsize)), int64(s.Blocks * uint64(s.Bsize)), nil
}
