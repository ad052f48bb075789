package scan

import (
	"encoding/binary"
	"slices"
	"sort"
	"sync"

	"github.com/sluicedb/sluice/internal/expr"
	"github.com/sluicedb/sluice/internal/order"
	"github.com/sluicedb/sluice/internal/record"
	"github.com/sluicedb/sluice/internal/runfile"
)

// A column is read this many pages at a time, so that all of them stay in the cache until they are decoded.
const stretchPages = 8

// window holds the wanted rows of some pieces.
type window struct {
	rows    record.Batch
	keys    order.Column
	keyless bool
	sorted  []uint32 // the rows in the order of the scan, if it wants one
	done    chan error

	decoder runfile.Decoder
	sorter  order.Sorter
	filter  *expr.Filter
	raw     record.Batch // before filtering
	passed  []uint32
}

var windows = sync.Pool{New: func() any { return new(window) }}

// newWindow returns a window that the caller puts back in the pool.
func newWindow(l *layout) (w *window, err error) {
	w = windows.Get().(*window)
	w.rows.Schema, w.raw.Schema, w.filter, w.done = l.schema, l.schema, nil, make(chan error, 1)
	if l.where != nil {
		w.filter, err = l.where.Filter(l.schema)
	}
	return w, err
}

func (w *window) load(s *Shard, l *layout, pieces []piece) error {
	defer s.account(&w.decoder)
	// Asking for everything at once lets a cold disk work on all of it together.
	most := 0
	for _, p := range pieces {
		l.prefetch(p.run, p.first, p.end)
		most += p.run.Row(p.end) - p.run.Row(p.first)
	}
	w.keyless = pieces[0].keyless
	w.rows.Reset()
	w.keys.Reset()
	// Growing step by step would copy the rows four times over. Where very many
	// runs overlap, few rows of their pages may be wanted.
	if most = min(most, maxWindowBytes/(l.schema.Width()+sortBytes)); w.filter == nil {
		w.rows.Data, w.keys.Keys = slices.Grow(w.rows.Data, most*l.schema.Width()), slices.Grow(w.keys.Keys, most)
	}
	for _, p := range pieces {
		from, to, err := bounds(&w.decoder, s.key, p)
		for page := p.first; from < to && err == nil; page += stretchPages {
			stop := min(to, p.run.Row(min(page+stretchPages, p.end)))
			err = w.read(s, l, p.run, from, stop, nil)
			added := w.rows.Slice(len(w.keys.Keys), w.rows.Len())
			w.keys.Append(&added, l.key) // while they are in the cache
			from = stop
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// bounds returns the rows of a piece, from to to-1. It reads a page of keys for
// each end that falls inside one.
func bounds(d *runfile.Decoder, key int, p piece) (from, to int, err error) {
	from, to = p.run.Row(p.first), p.run.Row(p.end)
	if p.keyless {
		return from, to, nil
	}
	var keys []uint64
	if p.run.Keys(p.first).Min < p.keys.Min {
		if keys, err = d.PageKeys(p.run, key, p.first); err != nil {
			return 0, 0, err
		}
		below, _ := slices.BinarySearch(keys, p.keys.Min)
		from += below
	}
	if last := p.end - 1; p.run.Keys(last).Max > p.keys.Max {
		if keys == nil || last != p.first {
			keys, err = d.PageKeys(p.run, key, last)
		}
		to = p.run.Row(last) + sort.Search(len(keys), func(i int) bool { return keys[i] > p.keys.Max })
	}
	return from, to, err
}

// read adds those of rows from to to-1 that pass the filter and, unless it is
// nil, are listed in only, counted from the first.
func (w *window) read(s *Shard, l *layout, run *runfile.Run, from, to int, only []uint32) error {
	if from >= to {
		return nil
	}
	dst := &w.rows
	if len(only) == to-from {
		only = nil
	}
	if w.filter != nil || only != nil {
		dst = &w.raw
		dst.Reset()
	}
	at, n, width := dst.Len(), to-from, l.schema.Width()
	data := dst.Extend(n)
	if l.schema.HasNulls() {
		clear(data)
	}
	for col, source := range l.sources {
		switch source {
		case fromEpoch:
			for i := l.schema.Offset(col); i < len(data); i += width {
				binary.LittleEndian.PutUint64(data[i:], uint64(s.epoch))
			}
		case fromNull:
			for row := range n {
				dst.SetNull(at+row, col)
			}
		}
	}
	if err := w.decoder.Read(run, l.sources, from, to, dst, at); err != nil {
		return err
	}
	if w.filter != nil {
		w.passed = w.filter.Select(w.passed[:0], dst)
		if only != nil {
			w.passed = slices.DeleteFunc(w.passed, func(row uint32) bool {
				_, listed := slices.BinarySearch(only, row)
				return !listed
			})
		}
		only = w.passed
	}
	if dst != &w.rows {
		w.rows.Gather(dst, only)
	}
	return nil
}

// send converts the listed rows and lends them to emit, a batch at a time in out.
func (w *window) send(convert *record.Converter, out *record.Batch, rows []uint32, emit func(*record.Batch) error) error {
	for len(rows) > 0 {
		n := w.rows.Fit(rows, out.Schema.Width(), record.BatchBytes)
		out.Reset()
		convert.Gather(out, &w.rows, rows[:n])
		if err := emit(out); err != nil {
			return err
		}
		rows = rows[n:]
	}
	return nil
}

func (w *window) sort(descending bool) {
	if w.keyless {
		clear(w.keys.Keys)
	} else if descending {
		for i, key := range w.keys.Keys {
			w.keys.Keys[i] = ^key
		}
	}
	w.sorted = w.sorter.Sort(w.keys.Keys)
}
