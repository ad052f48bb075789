// Package merge puts streams of rows in order, in bounded memory. Rows whose
// key is NaN or null come last, and rows with equal keys keep their order.
package merge

import (
	"container/heap"
	"math"

	"github.com/sluicedb/sluice/internal/order"
	"github.com/sluicedb/sluice/internal/record"
)

// Order says how rows are sorted.
type Order struct {
	Schema     *record.Schema
	Key        int // negative if no row has one
	Descending bool
	// Limit is the most rows wanted; 0 is no limit.
	Limit int64
}

func (o Order) limit() int64 {
	if o.Limit == 0 {
		return math.MaxInt64
	}
	return o.Limit
}

// load reads keys so that they ascend in this order.
func (o Order) load(keys *order.Column, b *record.Batch) {
	if keys.Load(b, o.Key); o.Descending {
		for i, key := range keys.Keys {
			keys.Keys[i] = ^key
		}
	}
}

// A Stream returns sorted rows, each batch valid until the next call, and then none.
type Stream func() (record.Batch, error)

// Merge lends the rows of sorted streams to emit, holding one batch of each.
func Merge(o Order, streams []Stream, emit func(*record.Batch) error) error {
	var h sources
	for i, stream := range streams {
		src := &source{stream: stream, number: i}
		if more, err := src.advance(o); err != nil {
			return err
		} else if more {
			h = append(h, src)
		}
	}
	heap.Init(&h)
	out := record.Batch{Schema: o.Schema}
	for left := o.limit(); len(h) > 0 && left > 0; {
		// Shards hold stretches of keys, so the first usually has many rows to give.
		src := h[0]
		n := int(min(int64(src.stretch(h.second())), left))
		out.Append(&src.rows, src.at, src.at+n)
		src.at, left = src.at+n, left-int64(n)
		if out.Size() >= record.BatchBytes/2 || left == 0 {
			if err := emit(&out); err != nil || left == 0 {
				return err
			}
			out.Reset()
		}
		if more, err := src.advance(o); err != nil {
			return err
		} else if more {
			heap.Fix(&h, 0)
		} else {
			heap.Pop(&h)
		}
	}
	if out.Len() == 0 {
		return nil
	}
	return emit(&out)
}

type source struct {
	stream Stream
	number int
	rows   record.Batch
	keys   order.Column
	keyed  int // the rows from here on have no key
	at     int
}

// advance makes sure that there is a row at s.at, unless the stream has ended.
func (s *source) advance(o Order) (more bool, err error) {
	if s.at < len(s.keys.Keys) {
		return true, nil
	}
	if s.rows, err = s.stream(); err != nil || len(s.rows.Data) == 0 {
		return false, err
	}
	o.load(&s.keys, &s.rows)
	s.at, s.keyed = 0, len(s.keys.Keys)-len(s.keys.Keyless)
	return true, nil
}

// before reports whether a row of s comes before the next of o.
func (s *source) before(row int, o *source) bool {
	switch mine, theirs := row < s.keyed, o.at < o.keyed; {
	case mine != theirs:
		return mine
	case mine && s.keys.Keys[row] != o.keys.Keys[o.at]:
		return s.keys.Keys[row] < o.keys.Keys[o.at]
	}
	return s.number < o.number
}

// stretch returns how many rows come before the next of o, which may be nil.
func (s *source) stretch(o *source) int {
	end := s.at + 1
	for end < len(s.keys.Keys) && (o == nil || s.before(end, o)) {
		end++
	}
	return end - s.at
}

// sources is a heap by next row.
type sources []*source

func (h sources) Len() int           { return len(h) }
func (h sources) Less(i, j int) bool { return h[i].before(h[i].at, h[j]) }
func (h sources) Swap(i, j int)      { h[i], h[j] = h[j], h[i] }
func (h *sources) Push(x any)        { *h = append(*h, x.(*source)) }
func (h *sources) Pop() any          { *h = (*h)[:len(*h)-1]; return nil }

func (h sources) second() *source {
	switch {
	case len(h) < 2:
		return nil
	case len(h) > 2 && h.Less(2, 1):
		return h[2]
	}
	return h[1]
}
