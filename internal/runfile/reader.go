package runfile

import (
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"sort"

	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/order"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/record"
	"github.com/sluicedb/sluice/internal/vfs"
)

// File is an open run file.
type File struct {
	vfs.Reader
	// Path is for error messages.
	Path   string
	Schema *record.Schema
}

func (f *File) readAt(p []byte, offset int64) error {
	_, err := f.ReadAt(p, offset)
	switch {
	case errors.Is(err, io.EOF):
		return fault.Corrupt.Errorf("%s is corrupt: it ends before byte %d", f.Path, offset+int64(len(p)))
	case err != nil:
		return fmt.Errorf("reading %s at byte %d: %w", f.Path, offset, err)
	}
	return nil
}

func (f *File) directory(info *peerpb.Run) (offset, size int64) {
	return info.Offset + int64(info.Size), int64(info.Pages) * int64(20+4*len(f.Schema.Columns()))
}

// PrefetchRun starts to read what OpenRun needs.
func (f *File) PrefetchRun(info *peerpb.Run) { f.Prefetch(f.directory(info)) }

// Run is a run whose page directory has been read. It is safe for concurrent use.
type Run struct {
	file      *File
	offset    int64
	pages     int
	directory []byte
}

// OpenRun reads and checks a run's page directory.
func (f *File) OpenRun(info *peerpb.Run) (*Run, error) {
	offset, size := f.directory(info)
	r := &Run{f, info.Offset, int(info.Pages), make([]byte, size)}
	if err := f.readAt(r.directory, offset); err != nil {
		return nil, err
	}
	if crc32.ChecksumIEEE(r.directory) != info.DirectoryCrc {
		return nil, fault.Corrupt.Errorf("%s is corrupt: the page directory at byte %d fails its checksum", f.Path, offset)
	}
	return r, nil
}

// DirectorySize is the number of bytes that OpenRun read.
func (r *Run) DirectorySize() int { return len(r.directory) }

// Pages is the number of pages in each column.
func (r *Run) Pages() int { return r.pages }

// Keys is the range of a page's keys.
func (r *Run) Keys(page int) order.Range {
	return order.Range{Min: le.Uint64(r.directory[16*page:]), Max: le.Uint64(r.directory[16*page+8:])}
}

// Find returns the pages, first to end-1, that may hold keys of a range.
func (r *Run) Find(keys order.Range) (first, end int) {
	first = sort.Search(r.pages, func(p int) bool { return r.Keys(p).Max >= keys.Min })
	end = sort.Search(r.pages, func(p int) bool { return r.Keys(p).Min > keys.Max })
	return first, max(first, end)
}

// Row is the first row of a page; that of page Pages() is the number of rows.
func (r *Run) Row(page int) int { return r.start(16*r.pages, page) }

func (r *Run) byte(col, page int) int { return r.start(20*r.pages, col*r.pages+page) }

// start reads a table of ends as a table of starts.
func (r *Run) start(table, i int) int {
	if i == 0 {
		return 0
	}
	return int(le.Uint32(r.directory[table+4*(i-1):]))
}

// Size is the number of bytes in pages first to end-1 of a column.
func (r *Run) Size(col, first, end int) int { return r.byte(col, end) - r.byte(col, first) }

// Prefetch starts to read pages first to end-1 of a column.
func (r *Run) Prefetch(col, first, end int) {
	r.file.Prefetch(r.offset+int64(r.byte(col, first)), int64(r.Size(col, first, end)))
}
