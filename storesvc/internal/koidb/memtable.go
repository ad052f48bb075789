package koidb

import (
	"slices"

	"github.com/sluicedb/sluice/internal/kernel"
	"github.com/sluicedb/sluice/internal/order"
	"github.com/sluicedb/sluice/internal/record"
)

// memtable is the unsorted rows of one range, or those without a key.
type memtable struct {
	tail    record.Batch // the chunk being filled
	chunks  []record.Batch
	memory  [][]byte
	bytes   int
	rows    int64 // in chunks
	since   int64 // the shard's row count when this memtable began
	shard   *Shard
	keyless bool
}

// closeTail moves the chunk being filled to the full ones.
func (m *memtable) closeTail() {
	if len(m.tail.Data) > 0 {
		m.chunks = append(m.chunks, m.tail)
		m.rows += int64(m.tail.Len())
	}
	m.tail.Data, m.tail.Heap = nil, nil
}

// grow starts a chunk with room for a row that has the given length of text,
// shared between rows and text as suits the mean. It fails if memory is short.
func (m *memtable) grow(text, meanText int) bool {
	width := m.tail.Schema.Width()
	mem := m.shard.engine.take(width + text)
	if mem == nil {
		return false
	}
	m.closeTail()
	m.memory = append(m.memory, mem)
	m.bytes += len(mem)
	m.shard.active += len(mem)
	split := min(max(1, len(mem)/(width+meanText))*width, len(mem)-text)
	m.tail.Data, m.tail.Heap = mem[:0:split], mem[split:split]
	return true
}

// scatter copies each row of b to the memtable of its bin, and returns how many
// it copied before memory ran short.
func (s *Shard) scatter(b *record.Batch, bins []uint32) int {
	width, memtables := b.Schema.Width(), s.memtables
	if !b.Schema.HasStrings() {
		places := s.engine.places[:len(bins)]
		for i, bin := range bins {
			m := memtables[bin]
			if len(m.tail.Data)+width > cap(m.tail.Data) && !m.grow(0, 0) {
				places = places[:i]
				break
			}
			at := len(m.tail.Data)
			m.tail.Data = m.tail.Data[:at+width]
			places[i] = &m.tail.Data[at]
		}
		kernel.SpreadRows(places, b.Data, width)
		return len(places)
	}
	total := 0
	for i := range bins {
		total += b.TextSize(i)
	}
	for i, bin := range bins {
		m, text := memtables[bin], b.TextSize(i)
		fits := len(m.tail.Data)+width <= cap(m.tail.Data) && len(m.tail.Heap)+text <= cap(m.tail.Heap)
		if !fits && !m.grow(text, total/len(bins)) {
			return i
		}
		m.tail.Append(b, i, i+1)
	}
	return len(bins)
}

func (s *Shard) newMemtable(keyless bool) *memtable {
	return &memtable{tail: record.Batch{Schema: s.config.Schema}, since: s.rows, shard: s, keyless: keyless}
}

// largest returns the position of the largest memtable, or -1 if all are empty.
func (s *Shard) largest() int {
	at, bytes := -1, 0
	for i, m := range s.memtables {
		if m.bytes > bytes {
			at, bytes = i, m.bytes
		}
	}
	return at
}

// share estimates the part of the shard's incoming rows that m receives. A new
// memtable is presumed to be ordinary.
func (s *Shard) share(m *memtable) float64 {
	const prior = 64
	return float64(m.rows+int64(m.tail.Len())+prior) / float64(s.rows-m.since+int64(prior*s.ranges))
}

// detach flushes memtable i. Its range is empty for that moment, so one that
// has had more than its share can be split without moving a row.
func (s *Shard) detach(i int) {
	m := s.memtables[i]
	m.closeTail()
	s.memtables[i] = s.newMemtable(m.keyless)
	if parts := int(s.share(m)*float64(s.ranges) + 0.4); parts > 1 && !m.keyless {
		cuts := s.quantiles(m, parts)
		for range cuts {
			s.memtables = slices.Insert(s.memtables, i, s.newMemtable(false))
		}
		s.cuts = slices.Insert(s.cuts, i, cuts...)
		for len(s.cuts) >= s.ranges+s.ranges/2 {
			s.mergeColdest()
		}
		s.edges = order.NewEdges(s.cuts)
	}
	s.engine.enqueue(m)
}

// quantiles returns distinct keys that cut a sample of m into about equal parts.
func (s *Shard) quantiles(m *memtable, parts int) []uint64 {
	var sample order.Column
	stride, next := max(1, int(m.rows)/(64*parts)), 0
	for _, chunk := range m.chunks {
		for ; next < chunk.Len(); next += stride {
			row := chunk.Slice(next, next+1)
			sample.Append(&row, s.config.Key)
		}
		next -= chunk.Len()
	}
	keys := sample.Keys
	slices.Sort(keys)
	var cuts []uint64
	last := keys[0]
	for p := 1; p < parts; p++ {
		key := keys[p*len(keys)/parts]
		if key <= last {
			// A key that fills a whole part gets a range to itself.
			at, _ := slices.BinarySearch(keys, key+1)
			if key++; at == len(keys) || key <= last {
				continue
			}
		}
		cuts, last = append(cuts, key), key
	}
	return cuts
}

// mergeColdest joins the two neighbouring ranges that receive the fewest rows.
func (s *Shard) mergeColdest() {
	at, least := 0, 3.0
	for i := range s.cuts {
		if share := s.share(s.memtables[i]) + s.share(s.memtables[i+1]); share < least {
			at, least = i, share
		}
	}
	m, next := s.memtables[at], s.memtables[at+1]
	next.closeTail()
	m.chunks, m.memory = append(m.chunks, next.chunks...), append(m.memory, next.memory...)
	m.bytes, m.rows, m.since = m.bytes+next.bytes, m.rows+next.rows, min(m.since, next.since)
	s.memtables, s.cuts = slices.Delete(s.memtables, at+1, at+2), slices.Delete(s.cuts, at, at+1)
}
