package koidb

import (
	"math/bits"
	"slices"
	"sort"

	"github.com/sluicedb/sluice/internal/arena"
	"github.com/sluicedb/sluice/internal/kernel"
	"github.com/sluicedb/sluice/internal/order"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/record"
	"github.com/sluicedb/sluice/internal/runfile"
	"github.com/sluicedb/sluice/internal/trp"
)

const (
	// Partitions with fewer rows than this share a run with their neighbours,
	// since every run adds to the footer that outside readers parse.
	minRunRows  = 2048
	maxRunBytes = 4 << 20
)

// flusher turns memtables into runs. It keeps its memory from one to the next.
type flusher struct {
	// A row's position is its chunk shifted left, plus its row there, so that
	// finding a row in sorted order takes no further miss of the cache.
	shift   uint
	keys    order.Column // by position, with gaps
	sorted  []uint32     // positions
	sorter  order.Sorter
	scratch *arena.Arena // of the three above
	sources [runfile.PageRows]*byte
	page    record.Batch
	builder runfile.Builder
}

// reserve makes room to sort a memtable.
func (f *flusher) reserve(m *memtable) error {
	if int(m.rows) <= cap(f.sorted) {
		return nil
	}
	// Growing step by step would touch the same amount of memory several times
	// over, but a small epoch should not pay for a large one.
	most := max(int(m.rows), min(min(m.shard.flushAt, m.shard.engine.budget)/m.shard.config.Schema.Width(), 64*int(m.rows)))
	most += most / 8
	scratch, err := arena.New((4*8 + 4) * most)
	if err != nil {
		return err
	}
	f.close()
	f.scratch, f.keys.Keys = scratch, arena.Words[uint64](scratch, 2*most)
	f.sorter.Use(arena.Words[uint64](scratch, 2*most))
	f.sorted = arena.Words[uint32](scratch, most)
	return nil
}

func (f *flusher) close() {
	if f.scratch != nil {
		f.scratch.Close()
	}
}

func (f *flusher) sort(m *memtable) {
	c, longest := &m.shard.config, 0
	for i := range m.chunks {
		longest = max(longest, m.chunks[i].Len())
	}
	f.shift = uint(bits.Len(uint(longest - 1)))
	f.sorted, f.keys.Keys = f.sorted[:m.rows], slices.Grow(f.keys.Keys[:0], len(m.chunks)<<f.shift)
	rest := f.sorted
	for i := range m.chunks {
		if i+1 < len(m.chunks) {
			kernel.Prefetch(m.chunks[i+1].Data)
		}
		first, n := i<<f.shift, m.chunks[i].Len()
		f.keys.Keys, f.keys.Keyless = f.keys.Keys[:first], f.keys.Keyless[:0]
		f.keys.Append(&m.chunks[i], c.Key)
		for row := range rest[:n] {
			rest[row] = uint32(first + row)
		}
		rest = rest[n:]
	}
	if m.keyless {
		clear(f.keys.Keys)
	} else {
		f.sorter.SortPositions(f.keys.Keys, f.sorted)
	}
}

func (f *flusher) flush(m *memtable, table *peerpb.Table) error {
	if err := f.reserve(m); err != nil {
		return err
	}
	c, key := &m.shard.config, m.shard.config.Key
	if f.sort(m); m.keyless {
		key, table = runfile.Unsorted, nil
	}
	out, err := m.shard.files.acquire()
	if err != nil {
		return err
	}
	for _, p := range f.pieces(c, table) {
		n := p.end - p.start
		runs := max(min(c.Subpartitions, n/minRunRows), 1+int(int64(m.bytes)*int64(n)/m.rows/maxRunBytes))
		for i := 0; i < runs && err == nil; i++ {
			f.builder.Reset(c.Schema, key)
			f.builder.Reserve(min(cap(f.sorted), maxRunBytes/c.Schema.Width()))
			if f.encode(m, out.indexer, p.start+n*i/runs, p.start+n*(i+1)/runs); f.builder.Rows() > 0 {
				err = m.shard.files.add(out, &f.builder, p.stray)
			}
		}
	}
	return m.shard.files.release(out, err)
}

func (f *flusher) key(i int) uint64 { return f.keys.Keys[f.sorted[i]] }

// piece is a stretch of the sorted rows.
type piece struct {
	start, end int
	stray      bool
}

// pieces cuts the sorted rows at the partitions' bounds. Stray keys, which were
// routed by another table or by none, always get pieces of their own: a few of
// them would otherwise stretch a run over keys that it hardly holds.
func (f *flusher) pieces(c *Config, table *peerpb.Table) []piece {
	n, bounds := len(f.sorted), table.GetBounds()
	rank := func(key uint64) int { return sort.Search(n, func(i int) bool { return f.key(i) >= key }) }
	own := piece{0, n, false}
	if table != nil && !c.MixStrays {
		// The partitions of this shard are first to end-1.
		partitions := len(bounds) + 1
		first := sort.Search(partitions, func(p int) bool { return trp.ShardOf(p, partitions, c.Shards) >= c.Shard })
		end := sort.Search(partitions, func(p int) bool { return trp.ShardOf(p, partitions, c.Shards) > c.Shard })
		if first > 0 {
			own.start = rank(bounds[first-1])
		}
		if end < partitions { // a key equal to a bound may be routed to either side
			own.end = sort.Search(n, func(i int) bool { return f.key(i) > bounds[end-1] })
		}
	}

	var out []piece
	for _, p := range []piece{{0, own.start, true}, own, {own.end, n, true}} {
		for p.end-p.start >= 2*minRunRows {
			next := sort.Search(len(bounds), func(b int) bool { return bounds[b] > f.key(p.start+minRunRows-1) })
			if next == len(bounds) {
				break
			}
			at := rank(bounds[next])
			if p.end-at < minRunRows {
				break
			}
			out, p.start = append(out, piece{p.start, at, p.stray}), at
		}
		if p.end > p.start {
			out = append(out, p)
		}
	}
	return out
}

// encode adds sorted rows start to end-1 to the builder. Each page's rows are
// first copied side by side, so that the pass for each column hits the cache.
func (f *flusher) encode(m *memtable, indexer Indexer, start, end int) {
	schema := m.shard.config.Schema
	width, chunks, shift, mask := schema.Width(), m.chunks, f.shift&31, uint32(1)<<f.shift-1
	f.page.Schema = schema
	for start < end {
		f.page.Reset()
		rows := f.sorted[start:min(end, start+min(runfile.PageRows, runfile.PageBytes/width))]
		if schema.HasStrings() {
			for i := 0; i < len(rows) && f.page.Size() < runfile.PageBytes; i++ {
				row := int(rows[i] & mask)
				f.page.Append(&chunks[rows[i]>>shift], row, row+1)
			}
		} else {
			sources := f.sources[:len(rows)]
			for i, at := range rows {
				sources[i] = &chunks[at>>shift].Data[int(at&mask)*width]
			}
			kernel.CollectRows(f.page.Extend(len(rows)), sources, width)
		}
		n := f.page.Len()
		f.builder.Add(&f.page, order.Range{Min: f.key(start), Max: f.key(start + n - 1)})
		if indexer != nil {
			indexer.Page(&f.page)
		}
		start += n
	}
}
