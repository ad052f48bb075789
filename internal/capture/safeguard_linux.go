package capture

import (
	"io"
	"time"
)

// safeguard has output that is slow to be stored written to its files as well.
// The spool does not outlast a job that is killed at its time limit.
func (k *keeper) safeguard() {
	for range time.Tick(k.Hold / 2) {
		k.mu.Lock()
		for _, f := range k.files {
			if f.stored < f.due && !k.writes(f) && k.byInode[f.inode] == f {
				f.copied, f.skipped, f.written = true, f.stored, f.stored
				k.flush(f)
			}
			f.due = f.size
		}
		k.mu.Unlock()
	}
}

// dropCopy empties the real file again once the indexer has caught up.
func (k *keeper) dropCopy(f *held) {
	if f.copied && f.stored >= f.due && f.file.Truncate(f.base) == nil {
		_, _ = f.file.Seek(f.base, io.SeekStart) // cannot fail on a regular file
		f.copied, f.skipped, f.err = false, 0, nil
	}
}
