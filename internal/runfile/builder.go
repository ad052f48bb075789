package runfile

import (
	"slices"

	"github.com/sluicedb/sluice/internal/order"
	"github.com/sluicedb/sluice/internal/record"
)

// Unsorted stands in place of the key column of a run that is in no order.
const Unsorted = -1

const blockBytes = 16 << 10

// Builder encodes one run at a time, keeping its memory from one to the next.
type Builder struct {
	schema *record.Schema
	key    int
	chunks []chunk
	pages  []page
}

type chunk struct {
	data  []byte
	ends  []uint32 // of each page in data
	stats stats
	body  []byte // of the page being added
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
		b.chunks[i] = chunk{data: c.data[:0], ends: c.ends[:0], stats: newStats(), body: c.body}
	}
}

// Reserve makes room for about so many rows, apart from their text.
func (b *Builder) Reserve(rows int) {
	for i, c := range b.schema.Columns() {
		b.chunks[i].data = slices.Grow(b.chunks[i].data, (rows+rows/32)*storedSize(c.Type))
	}
}

// Add appends a page of rows, which holds the given keys if the run is sorted.
func (b *Builder) Add(rows *record.Batch, keys order.Range) {
	n, columns := rows.Len(), b.schema.Columns()
	for col, column := range columns {
		c := &b.chunks[col]
		if c.body = c.body[:0]; !dense(column) {
			c.body = appendBody(c.body, rows, col, &c.stats)
		}
	}
	// A block of rows stays in the first-level cache while each column is taken from it.
	for from, block := 0, max(8, blockBytes/b.schema.Width()&^7); from < n; from += block {
		part := rows.Slice(from, min(from+block, n))
		for col, column := range columns {
			if c := &b.chunks[col]; dense(column) {
				c.body = appendDense(c.body, &part, col, &c.stats)
			}
		}
	}
	for col := range b.chunks {
		c := &b.chunks[col]
		c.data = append(appendHeader(c.data, n, c.body), c.body...)
		c.ends = append(c.ends, uint32(len(c.data)))
	}
	p := page{end: uint32(b.Rows() + n), keys: keys, stats: newStats()}
	if b.key != Unsorted {
		for _, row := range []int{0, n - 1} {
			p.stats.add(rows, row, b.key)
		}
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
