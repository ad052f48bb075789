package runfile

import (
	"encoding/binary"
	"slices"
	"sort"

	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/kernel"
	"github.com/sluicedb/sluice/internal/order"
	"github.com/sluicedb/sluice/internal/record"
)

// Decoder reads values out of runs, keeping its memory between calls.
type Decoder struct {
	// BytesRead grows with every read.
	BytesRead int64

	buf     []byte
	columns []fetched
	dense   []values
	keys    record.Batch
	col     order.Column
}

// fetched is the pages of a column that are still to be decoded.
type fetched struct {
	source, target int
	pages          []byte
}

// values is a page of a dense column, and where they go in a row.
type values struct {
	data         []byte
	size, offset int
}

// tileBytes of rows stay in the first cache from their first column to their last.
const tileBytes = 16 << 10

// Read copies rows from to to-1 into dst, starting at row dstRow. Each column of
// dst gets the stored one that sources lists for it, which has the same type, or
// is left alone if that is negative. The null bits there must be clear.
func (d *Decoder) Read(r *Run, sources []int, from, to int, dst *record.Batch, dstRow int) error {
	first := sort.Search(r.pages, func(p int) bool { return r.Row(p+1) > from })
	end := sort.Search(r.pages, func(p int) bool { return r.Row(p) >= to })
	if err := d.fetch(r, sources, first, end); err != nil {
		return err
	}
	width := dst.Schema.Width()
	for p := first; p < end; p++ {
		start, stop := r.Row(p), r.Row(p+1)
		lo, hi := max(from, start)-start, min(to, stop)-start
		at := dstRow + start - from // of the page's first row
		d.dense = d.dense[:0]
		for i := range d.columns {
			c := &d.columns[i]
			column, size := r.file.Schema.Columns()[c.source], r.Size(c.source, p, p+1)
			body, ok := pageBody(c.pages[:size], stop-start)
			if c.pages = c.pages[size:]; ok && dense(column) {
				ok = len(body) >= hi*column.Type.Size()
				d.dense = append(d.dense, values{body, column.Type.Size(), dst.Schema.Offset(c.target)})
			} else if ok {
				ok = decodeBody(body, column, lo, hi, dst, c.target, at+lo)
			}
			if !ok {
				return fault.Corrupt.Errorf("%s is corrupt: the page of column %q at byte %d fails its checksum",
					r.file.Path, column.Name, r.offset+int64(r.byte(c.source, p)))
			}
		}
		for tile := max(16, tileBytes/width); lo < hi; lo += tile {
			for _, v := range d.dense {
				kernel.Scatter(dst.Data[(at+lo)*width+v.offset:], v.data[lo*v.size:min(hi, lo+tile)*v.size], v.size, width)
			}
		}
	}
	return nil
}

// fetch reads pages first to end-1 of the stored columns among sources.
func (d *Decoder) fetch(r *Run, sources []int, first, end int) error {
	total := 0
	d.columns = d.columns[:0]
	for target, source := range sources {
		if source >= 0 {
			d.columns, total = append(d.columns, fetched{source: source, target: target}), total+r.Size(source, first, end)
		}
	}
	d.buf = slices.Grow(d.buf[:0], total)[:total]
	rest := d.buf
	for i := range d.columns {
		c := &d.columns[i]
		size := r.Size(c.source, first, end)
		c.pages, rest = rest[:size], rest[size:]
		d.BytesRead += int64(size)
		if err := r.file.readAt(c.pages, r.offset+int64(r.byte(c.source, first))); err != nil {
			return err
		}
	}
	return nil
}

// PageKeys returns the keys of one page of a sorted run, valid until the next call.
func (d *Decoder) PageKeys(r *Run, col, page int) ([]uint64, error) {
	if c := r.file.Schema.Columns()[col]; d.keys.Schema == nil || d.keys.Schema.Columns()[0].Type != c.Type {
		d.keys.Schema = record.MustSchema("key:" + c.Type.String())
	}
	from, to := r.Row(page), r.Row(page+1)
	d.keys.Reset()
	d.keys.Extend(to - from)
	if err := d.Read(r, []int{col}, from, to, &d.keys, 0); err != nil {
		return nil, err
	}
	d.col.Load(&d.keys, 0)
	return d.col.Keys, nil
}

// decodeBody copies rows from to to-1 of a page that is not dense into dst, from
// row dstRow on. It reports whether the body was long enough.
func decodeBody(body []byte, c record.Column, from, to int, dst *record.Batch, dstCol, dstRow int) bool {
	size := storedSize(c.Type)
	var present []byte
	if c.Nullable {
		levels, rest, ok := cutField(body)
		_, n := binary.Uvarint(levels)
		if !ok || n <= 0 || (len(levels)-n)*8 < to {
			return false
		}
		present, body = levels[n:], rest
	}
	values := 0
	for row := range to {
		wanted, at := row >= from, dstRow+row-from
		switch {
		case c.Nullable && !bit(present, row):
			if wanted {
				dst.SetUint(at, dstCol, 0)
				dst.SetNull(at, dstCol)
			}
			continue
		case c.Type == record.String:
			text, rest, ok := cutField(body)
			if !ok {
				return false
			}
			if body = rest; wanted {
				dst.SetText(at, dstCol, text)
			}
		case !wanted:
		case c.Type == record.Bool && values < 8*len(body):
			dst.SetBool(at, dstCol, bit(body, values))
		case c.Type == record.Bool || len(body) < (values+1)*size:
			return false
		case size == 4:
			dst.SetUint(at, dstCol, uint64(le.Uint32(body[values*4:])))
		default:
			dst.SetUint(at, dstCol, le.Uint64(body[values*8:]))
		}
		values++
	}
	return true
}

func bit(bits []byte, i int) bool { return bits[i/8]>>(i%8)&1 != 0 }

// cutField splits off bytes that are preceded by their length.
func cutField(p []byte) (field, rest []byte, ok bool) {
	if len(p) < 4 || uint64(le.Uint32(p)) > uint64(len(p)-4) {
		return nil, nil, false
	}
	end := 4 + int(le.Uint32(p))
	return p[4:end], p[end:], true
}
