package querysvc

import (
	"container/heap"
	"context"
	"errors"
	"io"
	"math"
	"slices"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/order"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/record"
	"github.com/sluicedb/sluice/internal/wire"
)

// scan streams epochs' rows in key order, holding one batch for each shard.
type scan struct {
	*plan
	schema     *record.Schema
	descending bool
	limit      int64 // 0 for none
	emit       func(*record.Batch) error
	sent       int64
}

func (sc *scan) left() int64 {
	if sc.limit == 0 {
		return math.MaxInt64
	}
	return sc.limit - sc.sent
}

func (sc *scan) send(b *record.Batch) error {
	if b.Len() == 0 {
		return nil
	}
	sc.sent += int64(b.Len())
	return sc.emit(b)
}

// run scans one epoch. If it returns errChanged, it has emitted nothing.
func (sc *scan) run(e *peerpb.Epoch, filter *peerpb.Filter) error {
	shards := shardsFor(e, filter)
	if len(shards) == 0 || sc.left() == 0 {
		return nil
	}
	schema := sc.schema
	if len(shards) > 1 && schema.Index(e.Info.Key) < 0 {
		key := record.Column{Name: e.Info.Key, Type: wire.KeyType(e.Info)}
		key.Nullable = slices.ContainsFunc(e.Info.Columns, func(c *pb.Column) bool { return c.Name == key.Name && c.Nullable })
		var err error
		if schema, err = record.NewSchema(append(slices.Clone(schema.Columns()), key)); err != nil {
			return err
		}
	}

	ctx, cancel := context.WithCancel(sc.ctx)
	defer cancel()
	sources := make([]*source, len(shards))
	for i, shard := range shards {
		store, ref, err := sc.store(e, shard)
		if err != nil {
			return err
		}
		req := &peerpb.ScanRequest{Ref: ref, Filter: filter, Columns: wire.Columns(schema.Columns()), Descending: sc.descending, Limit: min(sc.limit, sc.left())}
		src := &source{rows: record.Batch{Schema: schema}, key: schema.Index(e.Info.Key), descending: sc.descending}
		if src.stream, err = store.Scan(ctx, req); err != nil {
			return err
		}
		sources[i] = src
		defer func() { wire.AddStats(sc.stats, src.stats) }()
	}
	for _, src := range sources {
		if _, err := src.stream.Recv(); err != nil {
			return sc.explain(e, err)
		}
	}
	if len(sources) > 1 {
		return sc.merge(sources)
	}
	for {
		if more, err := sources[0].receive(); !more {
			return err
		}
		if err := sc.send(&sources[0].rows); err != nil {
			return err
		}
	}
}

func (sc *scan) merge(all []*source) error {
	var h sources
	for _, src := range all {
		if more, err := src.advance(); err != nil {
			return err
		} else if more {
			h = append(h, src)
		}
	}
	heap.Init(&h)
	convert, err := record.NewConverter(all[0].rows.Schema, sc.schema)
	if err != nil {
		return err
	}
	out := record.Batch{Schema: sc.schema}
	var rows []uint32
	for len(h) > 0 && sc.left() > int64(out.Len()) {
		// Shards hold stretches of keys, so the first usually has many rows to give.
		src := h[0]
		end := src.at + int(min(int64(src.stretch(h.second())), sc.left()-int64(out.Len())))
		for rows = rows[:0]; src.at < end; src.at++ {
			rows = append(rows, uint32(src.at))
		}
		convert.Gather(&out, &src.rows, rows)
		if out.Size() >= record.BatchBytes/2 {
			if err := sc.send(&out); err != nil {
				return err
			}
			out.Reset()
		}
		if more, err := src.advance(); err != nil {
			return err
		} else if more {
			heap.Fix(&h, 0)
		} else {
			heap.Pop(&h)
		}
	}
	return sc.send(&out)
}

// source is the sorted stream of one shard.
type source struct {
	stream     peerpb.StoreService_ScanClient
	key        int
	descending bool
	stats      *pb.Stats

	rows  record.Batch
	keys  order.Column // complemented if descending
	keyed int          // the rows from here on have no key
	at    int
}

func (s *source) receive() (more bool, err error) {
	for {
		resp, err := s.stream.Recv()
		switch {
		case errors.Is(err, io.EOF):
			return false, nil
		case err != nil:
			return false, err
		case resp.Stats != nil:
			s.stats = resp.Stats
		case len(resp.Batch.GetData()) > 0:
			s.rows, err = wire.BatchOf(s.rows.Schema, resp.Batch)
			return err == nil, err
		}
	}
}

// advance makes sure that there is a row at s.at, unless the stream has ended.
func (s *source) advance() (more bool, err error) {
	if s.at < len(s.keys.Keys) {
		return true, nil
	}
	if more, err = s.receive(); !more {
		return false, err
	}
	s.keys.Load(&s.rows, s.key)
	s.at, s.keyed = 0, len(s.keys.Keys)-len(s.keys.Keyless)
	if s.descending {
		for i, key := range s.keys.Keys {
			s.keys.Keys[i] = ^key
		}
	}
	return true, nil
}

func (s *source) before(o *source) bool {
	return s.at < s.keyed && (o.at >= o.keyed || s.keys.Keys[s.at] < o.keys.Keys[o.at])
}

// stretch returns how many rows, at least one, need not wait for the next of o, which may be nil.
func (s *source) stretch(o *source) int {
	switch {
	case o == nil || s.at >= s.keyed:
		return len(s.keys.Keys) - s.at
	case o.at >= o.keyed:
		return s.keyed - s.at
	}
	end := s.at + 1
	for limit := o.keys.Keys[o.at]; end < s.keyed && s.keys.Keys[end] <= limit; {
		end++
	}
	return end - s.at
}

// sources is a heap by next row.
type sources []*source

func (h sources) Len() int           { return len(h) }
func (h sources) Less(i, j int) bool { return h[i].before(h[j]) }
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
