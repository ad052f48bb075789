package rangetable

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"

	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/vfs"
)

// ManifestName is that of the one file which is replaced, by a rename.
const ManifestName = "manifest"

const (
	logSuffix   = ".log"
	rangeSuffix = ".range"
	runSuffix   = ".run"
)

// file is a file that versions of a region share. It is closed when the last
// of them is released, and can be read until then even if it has been deleted.
type file struct {
	vfs.Reader
	number uint64
	path   string
	refs   atomic.Int32
}

func (r *Region) path(number uint64, suffix string) string {
	return filepath.Join(r.dir, fmt.Sprintf("%08d%s", number, suffix))
}

// parseName returns 0 for a name that is not a numbered file's.
func parseName(name string) (number uint64, suffix string) {
	suffix = filepath.Ext(name)
	number, _ = strconv.ParseUint(strings.TrimSuffix(name, suffix), 10, 64)
	return number, suffix
}

func (r *Region) open(number uint64, suffix string) (*file, error) {
	path := r.path(number, suffix)
	reader, err := r.fs.Open(path)
	if err != nil {
		return nil, err
	}
	return &file{Reader: reader, number: number, path: path}, nil
}

func (f *file) corrupt(what string, offset int64) error {
	return fault.Corrupt.Errorf("%s is corrupt: %s at byte %d is damaged", f.path, what, offset)
}

// read returns at least need bytes and at most want, in the memory of buf.
func (f *file) read(buf []byte, offset int64, need, want int) ([]byte, error) {
	buf = slices.Grow(buf[:0], want)[:want]
	n, err := f.ReadAt(buf, offset)
	switch {
	case n >= need:
		return buf[:n], nil
	case errors.Is(err, io.EOF):
		return nil, fault.Corrupt.Errorf("%s is corrupt: it ends before byte %d", f.path, offset+int64(need))
	}
	return nil, fmt.Errorf("reading %s at byte %d: %w", f.path, offset, err)
}

// output is a file being written by a merge.
type output struct {
	number uint64
	suffix string
	file   vfs.Writer
	buf    *bufio.Writer
	size   int64
}

func (r *Region) create(suffix string) (*output, error) {
	o := &output{number: r.next.Add(1), suffix: suffix}
	var err error
	if o.file, err = r.fs.Create(r.path(o.number, suffix), false); err != nil {
		return nil, err
	}
	o.buf = bufio.NewWriterSize(o.file, 128<<10)
	return o, nil
}

// write leaves its error for finish.
func (o *output) write(p []byte) {
	_, _ = o.buf.Write(p)
	o.size += int64(len(p))
}

func (o *output) finish() error {
	err := o.buf.Flush()
	if err == nil {
		err = o.file.Sync()
	}
	return cmp.Or(err, o.file.Close())
}
