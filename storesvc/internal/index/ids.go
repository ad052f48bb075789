package index

import (
	"bufio"
	"cmp"
	"hash"
	"hash/crc32"
	"io"
	"path/filepath"
	"sync"

	"github.com/sluicedb/sluice/internal/cuckoo"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/record"
	"github.com/sluicedb/sluice/internal/vfs"
)

// Budget is the memory that a store's id indexes share while they are written.
type Budget struct {
	mu   sync.Mutex
	free int
}

// NewBudget returns a budget of so many bytes.
func NewBudget(bytes int) *Budget { return &Budget{free: bytes} }

// take leaves half of what is free for epochs that open later.
func (b *Budget) take() int {
	b.mu.Lock()
	defer b.mu.Unlock()
	n := min(max(b.free/2, cuckoo.MinMemory), cuckoo.MaxMemory)
	b.free -= n
	return n
}

func (b *Budget) give(n int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.free += n
}

// IDs is one shard of an id index that is being written. It is safe for concurrent use.
type IDs struct {
	name    string
	release func()

	mu     sync.Mutex
	file   vfs.Writer // nil once closed
	buf    *bufio.Writer
	crc    hash.Hash32
	size   counter
	tables *cuckoo.Writer
	rows   int64
	err    error
}

type counter int64

func (c *counter) Write(p []byte) (int, error) {
	*c += counter(len(p))
	return len(p), nil
}

// CreateIDs starts an index in a new file. The caller must Close it.
func CreateIDs(fsys vfs.FS, path string, budget *Budget) (_ *IDs, err error) {
	memory := budget.take()
	x := &IDs{name: filepath.Base(path), crc: crc32.NewIEEE(), release: func() { budget.give(memory) }}
	if x.file, err = fsys.Create(path, false); err != nil {
		x.release()
		return nil, err
	}
	x.buf = bufio.NewWriterSize(io.MultiWriter(x.file, x.crc, &x.size), 256<<10)
	if x.tables, err = cuckoo.NewWriter(x.buf, memory); err != nil {
		x.release()
		return nil, cmp.Or(err, x.file.Close())
	}
	return x, nil
}

// Append adds pointers.
func (x *IDs) Append(pointers *record.Batch) error {
	x.mu.Lock()
	defer x.mu.Unlock()
	if x.err == nil {
		x.rows += int64(pointers.Len())
		x.err = x.tables.Add(pointers.Data)
	}
	return x.err
}

// Seal writes and syncs the index. It fails unless that has so many pointers.
func (x *IDs) Seal(rows int64) (*peerpb.Manifest, error) {
	x.mu.Lock()
	defer x.mu.Unlock()
	if x.err != nil {
		return nil, x.err
	}
	if x.rows != rows {
		return nil, fault.Aborted.Errorf("%d id pointers were sent to a store, but %d arrived", rows, x.rows)
	}
	tables, err := x.tables.Finish()
	if err == nil {
		err = x.buf.Flush()
	}
	if err == nil {
		err = x.file.Sync()
	}
	m := &peerpb.Manifest{Tables: tables, Files: []*peerpb.File{{Name: x.name, Size: int64(x.size), Crc: x.crc.Sum32()}}}
	return m, cmp.Or(err, x.close())
}

// Close abandons the index unless it was sealed.
func (x *IDs) Close() {
	x.mu.Lock()
	defer x.mu.Unlock()
	_ = x.close()
}

func (x *IDs) close() error {
	if x.file == nil {
		return nil
	}
	file := x.file
	x.file, x.err = nil, cmp.Or(x.err, fault.Aborted.Errorf("the epoch has ended"))
	x.tables.Close()
	x.release()
	return file.Close()
}
