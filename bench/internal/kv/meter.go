package kv

import (
	"path/filepath"
	"sync/atomic"

	"github.com/sluicedb/sluice/internal/vfs"
)

// Meter counts what the table engine does to its file system.
type Meter struct {
	vfs.FS
	Reads, Written atomic.Int64
	// Spare is the most that one merge has written. All of that lies beside the
	// files that it replaces, until the manifest is renamed.
	Spare   atomic.Int64
	merging atomic.Int64
}

// Open counts the file's reads.
func (m *Meter) Open(path string) (vfs.Reader, error) {
	r, err := m.FS.Open(path)
	return reader{r, m}, err
}

// Create counts the file's bytes.
func (m *Meter) Create(path string, bulk bool) (vfs.Writer, error) {
	w, err := m.FS.Create(path, bulk)
	return writer{w, m, filepath.Ext(path) == ".range" || filepath.Ext(path) == ".run"}, err
}

// Rename ends a merge.
func (m *Meter) Rename(from, to string) error {
	m.Spare.Store(max(m.Spare.Load(), m.merging.Swap(0)))
	return m.FS.Rename(from, to)
}

type reader struct {
	vfs.Reader
	meter *Meter
}

func (r reader) ReadAt(p []byte, offset int64) (int, error) {
	r.meter.Reads.Add(1)
	return r.Reader.ReadAt(p, offset)
}

type writer struct {
	vfs.Writer
	meter  *Meter
	merged bool
}

func (w writer) Write(p []byte) (int, error) {
	if w.meter.Written.Add(int64(len(p))); w.merged {
		w.meter.merging.Add(int64(len(p)))
	}
	return w.Writer.Write(p)
}
