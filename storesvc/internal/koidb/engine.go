// Package koidb is CARP's storage back end: it buffers a shard's rows, sorts
// them, and appends them to Parquet files as runs. Each byte is written once.
//
// A shard's key space is cut into ranges with a memtable each, and all shards
// draw their memory from one pool. When the pool runs low the largest memtable
// is swapped for an empty one and flushed in the background. Memtables so fill
// out of step and hold twice their average when flushed, which makes a quarter
// as many runs cover a key as two buffers of half the pool would.
//
// The ranges are the store's own and follow the keys it receives. A
// renegotiation therefore flushes nothing; the partition table says only where
// a sorted memtable is cut into runs.
package koidb

import (
	"runtime"
	"sync"

	"github.com/sluicedb/sluice/internal/arena"
)

// MinMemory is the smallest budget that an Engine can work in.
const MinMemory = 1 << 20

const (
	// A shard flushes once it holds rampStart bytes plus rampSlope times what it
	// has flushed. Waiting for the pool to fill would leave the disk idle.
	rampStart = 8 << 20
	rampSlope = 2
)

// Engine is the memory and the flushers that a store's shards share.
type Engine struct {
	chunkSize, bufferSize int
	budget                int // for memtables
	maxFlushers           int

	mu       sync.Mutex
	changed  sync.Cond // memory was freed or a flush ended
	arena    *arena.Arena
	buffers  chan []byte // for file writes
	free     [][]byte    // chunks
	used     int         // by all memtables
	active   int         // by those still taking rows
	shards   map[*Shard]bool
	queue    []*memtable // to be flushed
	flushers int         // running
	idle     []*flusher
	places   [sliceRows]*byte
}

// NewEngine returns an engine that takes no memory until a shard is opened.
func NewEngine(memory int) *Engine {
	e := &Engine{shards: map[*Shard]bool{}}
	e.changed.L = &e.mu
	e.chunkSize = min(max(memory>>12&^4095, 16<<10), 64<<10)
	e.bufferSize = min(max(memory>>5&^4095, 16<<10), 8<<20)
	e.maxFlushers = min(runtime.GOMAXPROCS(0), 4)
	e.budget = (memory - writeBuffers*e.bufferSize) / e.chunkSize * e.chunkSize
	return e
}

// writeBuffers lets sorting go on while the disk syncs. They are few and large
// because a goroutine must wait for a processor between two writes.
const writeBuffers = 8

// reserve maps the engine's memory if that has not been done.
func (e *Engine) reserve() (err error) {
	if e.arena != nil {
		return nil
	}
	if e.arena, err = arena.New(writeBuffers*e.bufferSize + e.budget); err != nil {
		return err
	}
	e.buffers = make(chan []byte, writeBuffers)
	for range writeBuffers {
		e.buffers <- e.arena.Take(e.bufferSize)
	}
	return nil
}

// Close releases the memory. Every shard must have been closed.
func (e *Engine) Close() {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.arena != nil {
		e.arena.Close()
	}
	for _, f := range e.idle {
		f.close()
	}
	e.arena, e.free, e.idle = nil, nil, nil
}

// take returns memory for at least size bytes, or nil if the budget is spent.
// A row too large for a chunk gets memory of its own.
func (e *Engine) take(size int) []byte {
	size = max(size, e.chunkSize)
	if e.used > 0 && e.used+size > e.budget {
		return nil
	}
	e.used += size
	e.active += size
	if size > e.chunkSize {
		return make([]byte, size)
	}
	if n := len(e.free); n > 0 {
		chunk := e.free[n-1]
		e.free = e.free[:n-1]
		return chunk
	}
	return e.arena.Take(size)
}

// release returns the memory of a memtable that was detached.
func (e *Engine) release(m *memtable) {
	for _, chunk := range m.memory {
		if len(chunk) == e.chunkSize {
			e.free = append(e.free, chunk)
		}
	}
	e.used -= m.bytes
	m.shard.flushing--
	e.changed.Broadcast()
}

// relieve starts whatever flushes are due now that s has grown.
func (e *Engine) relieve(s *Shard) {
	for i := s.largest(); i >= 0 && (s.memtables[i].bytes >= s.flushAt || s.active > rampStart+rampSlope*s.flushed); i = s.largest() {
		s.detach(i)
	}
	// The last sixteenth lets rows in while earlier ones are being flushed.
	for e.active > e.budget-e.budget/16 {
		e.flushLargest()
	}
}

func (e *Engine) flushLargest() {
	var owner *Shard
	var at int
	for s := range e.shards {
		if i := s.largest(); i >= 0 && (owner == nil || s.memtables[i].bytes > owner.memtables[at].bytes) {
			owner, at = s, i
		}
	}
	owner.detach(at)
}

// wait blocks until memory may have been freed. This is the back-pressure.
func (e *Engine) wait() {
	if e.active == e.used {
		e.flushLargest()
	}
	e.changed.Wait()
}

// enqueue hands a memtable that takes no more rows to the flushers.
func (e *Engine) enqueue(m *memtable) {
	e.active -= m.bytes
	m.shard.active -= m.bytes
	m.shard.flushed += m.bytes
	m.shard.flushing++
	e.queue = append(e.queue, m)
	if e.flushers < e.maxFlushers {
		e.flushers++
		go e.work()
	}
}

func (e *Engine) work() {
	e.mu.Lock()
	defer e.mu.Unlock()
	f := new(flusher)
	if n := len(e.idle); n > 0 {
		f, e.idle = e.idle[n-1], e.idle[:n-1]
	}
	for len(e.queue) > 0 {
		m := e.queue[0]
		e.queue = e.queue[1:]
		if s := m.shard; s.err == nil {
			table := s.table
			e.mu.Unlock()
			err := f.flush(m, table)
			e.mu.Lock()
			s.fail(err)
		}
		e.release(m)
	}
	e.idle = append(e.idle, f)
	e.flushers--
}
