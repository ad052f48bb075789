package runfile

import (
	"slices"

	"github.com/sluicedb/sluice/internal/order"
	"github.com/sluicedb/sluice/internal/record"
)

// Unsorted stands in place of the key column of a run that is in no order.
const Unsorted = -1

// Builder encodes one run at a time, keeping its memory from one to the next.
type Builder struct {
	schema *record.Schema
	key    int
	chunks []chunk
	pages  []page
	body   []byte
}

type chunk struct {
	data  []byte
	ends  []uint32 // of each page in data
	stats stats
}

type page struct {
	end   uint32 // row
	keys  order.Range
	stats stats // of the key column
}

// Reset begins a run whose rows will ascend in column key, or are Unsorted.
func (b *Builder) Reset(schema *record.Schema, key int) {
	if b.schema != nil && !b.schema.Equal(schema) {
		b.chunks = nil // or each column would keep the most it ever needed
	}
	n := len(schema.Columns())
	b.schema, b.key, b.pages = schema, key, b.pages[:0]
	b.chunks = slices.Grow(b.chunks[:0], n)[:n]
	for i, c := range b.chunks {
		b.chunks[i] = chunk{c.data[:0], c.ends[:0], newStats()}
	}
}

// Add appends a page of rows, which holds the given keys if the run is sorted.
func (b *Builder) Add(rows *record.Batch, keys order.Range) {
	p := page{end: uint32(b.Rows() + rows.Len()), keys: keys, stats: newStats()}
	for col := range b.chunks {
		c := &b.chunks[col]
		if col == b.key {
			b.body = appendBody(b.body[:0], rows, col, &p.stats)
			c.stats.cover(p.stats.lo, p.stats.hi)
		} else {
			b.body = appendBody(b.body[:0], rows, col, &c.stats)
		}
		c.data = append(appendHeader(c.data, rows.Len(), b.body), b.body...)
		c.ends = append(c.ends, uint32(len(c.data)))
	}
	b.pages = append(b.pages, p)
}

// Rows is the number of rows so far.
func (b *Builder) Rows() int {
	if len(b.pages) == 0 {
		return 0
	}
	return int(b.pages[len(b.pages)-1].end)
}

// Size is the number of bytes so far.
func (b *Builder) Size() int {
	size := 0
	for i := range b.chunks {
		size += len(b.chunks[i].data)
	}
	return size
}

func (b *Builder) appendDirectory(dst []byte) []byte {
	for _, p := range b.pages {
		dst = le.AppendUint64(le.AppendUint64(dst, p.keys.Min), p.keys.Max)
	}
	for _, p := range b.pages {
		dst = le.AppendUint32(dst, p.end)
	}
	base := uint32(0)
	for _, c := range b.chunks {
		for _, end := range c.ends {
			dst = le.AppendUint32(dst, base+end)
		}
		base += uint32(len(c.data))
	}
	return dst
}
