package koidb

import (
	"cmp"

	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/order"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/record"
	"github.com/sluicedb/sluice/internal/runfile"
	"github.com/sluicedb/sluice/internal/vfs"
	"github.com/sluicedb/sluice/internal/wire"
)

const (
	// A memtable of this size or this many rows still sorts within the caches.
	idealBytes = 8 << 20
	idealRows  = 256 << 10
	// Rows are placed this many at a time, under the engine's lock.
	sliceRows = 4096
)

// Config describes a shard.
type Config struct {
	FS vfs.FS
	// Dir exists; the files made in it are named Prefix, a number and Suffix.
	Dir, Prefix, Suffix string
	Schema              *record.Schema
	// FileSize is the size at which a file is ended.
	FileSize int
	// Key is negative if there is none.
	Key int
	// Failed is called with the first error. It must not block.
	Failed func(error)
	// NewIndexer, if set, is called for each flusher.
	NewIndexer func() Indexer

	Shard, Shards int
	Subpartitions int
	MixStrays     bool
}

// An Indexer is told where rows are put. It may block, but not on this engine.
type Indexer interface {
	// Page gives the rows of a run's next page.
	Page(rows *record.Batch)
	// Run ends a run, and gives the number of its first block.
	Run(firstBlock uint64) error
}

// Shard is one store's share of an epoch that is being written.
type Shard struct {
	engine  *Engine
	config  Config
	ranges  int // how many to aim for
	flushAt int // the most bytes in one memtable
	files   files

	// The rest is guarded by the engine's lock.
	cuts      []uint64
	edges     order.Edges
	memtables []*memtable // one more than there are cuts, then the keyless one
	table     *peerpb.Table
	rows      int64
	active    int // bytes
	flushed   int // bytes
	flushing  int // memtables
	sealed    bool
	err       error
}

// Open starts a shard, which the caller must close.
func (e *Engine) Open(c Config) (*Shard, error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if err := e.reserve(); err != nil {
		return nil, err
	}
	s := &Shard{engine: e, config: c}
	s.files.shard = s
	ideal := min(idealBytes, idealRows*c.Schema.Width())
	s.ranges = min(max(2*e.budget/ideal, 16), 256, e.budget/e.chunkSize/8)
	s.flushAt = ideal + ideal/2
	s.memtables = []*memtable{s.newMemtable(false), s.newMemtable(true)}
	e.shards[s] = true
	return s, nil
}

// SetTable gives the partition table by which runs are cut from now on.
func (s *Shard) SetTable(t *peerpb.Table) {
	s.engine.mu.Lock()
	defer s.engine.mu.Unlock()
	s.table = t
}

// Schema is the layout of the shard's rows.
func (s *Shard) Schema() *record.Schema { return s.config.Schema }

// fail records the first error and drops the rows that were waiting.
func (s *Shard) fail(err error) {
	if err == nil || s.err != nil {
		return
	}
	s.err = err
	s.config.Failed(err)
	s.flushAll()
	s.engine.changed.Broadcast()
}

func (s *Shard) flushAll() {
	for _, m := range s.memtables {
		if m.closeTail(); m.bytes > 0 {
			s.engine.enqueue(m)
		}
	}
	s.memtables, s.sealed = nil, true
}

// Appender adds rows to a shard. Each goroutine needs its own.
type Appender struct {
	Shard *Shard
	keys  order.Column
	bins  []uint32
}

// Append copies the rows, and blocks while the engine's memory is full.
func (a *Appender) Append(b *record.Batch) error {
	for from, n := 0, b.Len(); from < n; {
		rows := b.Slice(from, min(from+sliceRows, n))
		a.keys.Load(&rows, a.Shard.config.Key)
		placed, err := a.place(&rows)
		if err != nil {
			return err
		}
		from += placed
	}
	return nil
}

func (a *Appender) place(b *record.Batch) (int, error) {
	s, e := a.Shard, a.Shard.engine
	e.mu.Lock()
	defer e.mu.Unlock()
	if s.sealed {
		return 0, cmp.Or(s.err, fault.Conflict.Errorf("rows arrived after their epoch was sealed"))
	}
	a.bins = s.edges.Bins(a.bins, a.keys.Keys)
	for _, row := range a.keys.Keyless {
		a.bins[row] = uint32(len(s.memtables) - 1)
	}
	placed := s.scatter(b, a.bins)
	s.rows += int64(placed)
	e.relieve(s)
	if placed < b.Len() {
		e.wait()
	}
	return placed, nil
}

// Seal writes out every row, syncs the files and returns their manifest. It
// fails unless exactly the given number of rows is on disk. With placeholder
// set there is a file even if there are no rows.
func (s *Shard) Seal(rows int64, placeholder bool) (*peerpb.Manifest, error) {
	if err := s.finish(nil); err != nil {
		return nil, err
	}
	m, err := s.files.close(placeholder)
	if err != nil {
		return nil, err
	}
	stored := int64(0)
	for _, run := range m.Runs {
		stored += int64(run.Rows)
	}
	if stored != rows {
		return nil, fault.Aborted.Errorf("%d rows were sent to shard %d, but it has %d", rows, s.config.Shard, stored)
	}
	if m.Columns = wire.Columns(s.config.Schema.Columns()); s.config.Key >= 0 {
		m.Key = m.Columns[s.config.Key].Name
	}
	runfile.SortRuns(m.Runs)
	return m, nil
}

// finish stops taking rows, fails with cause unless it is nil, and waits for the flushers.
func (s *Shard) finish(cause error) error {
	e := s.engine
	e.mu.Lock()
	defer e.mu.Unlock()
	s.fail(cause)
	s.flushAll()
	for s.flushing > 0 {
		e.changed.Wait()
	}
	delete(e.shards, s)
	return s.err
}

// Close abandons whatever was not sealed. Nothing is written after it returns.
func (s *Shard) Close() {
	_ = s.finish(fault.Aborted.Errorf("the epoch has ended"))
	s.files.abandon()
}
