package shufflesvc

import (
	"slices"

	"github.com/sluicedb/sluice/internal/order"
	"github.com/sluicedb/sluice/internal/record"
	"github.com/sluicedb/sluice/internal/trp"
)

const (
	// Rows are routed this many at a time, and a round can begin between two such slices.
	sliceRows = 1024
	// The out-of-bounds buffer is full at this size, however few rows that is.
	heldBytes = 4 << 20
)

// router sends one writer's rows on their way.
type router struct {
	*epoch
	keys    order.Column
	parts   []uint32
	located []uint32
	byShard [][]uint32
}

func (r *router) route(b *record.Batch) error {
	for from, n := 0, b.Len(); from < n; {
		rows := b.Slice(from, b.Cut(from, record.BatchBytes))
		from += rows.Len()
		r.parts = r.parts[:0]
		for at, end := 0, rows.Len(); at < end; at += sliceRows {
			slice := rows.Slice(at, min(at+sliceRows, end))
			if err := r.assign(&slice); err != nil {
				return err
			}
			if err := r.sendReleased(); err != nil {
				return err
			}
		}
		if err := r.send(&rows, r.parts); err != nil {
			return err
		}
	}
	return nil
}

// assign appends each row's partition to r.parts, and holds those out of bounds.
func (r *router) assign(b *record.Batch) error {
	r.keys.Load(b, r.key)
	keys, keyless := r.keys.Keys, r.keys.Keyless
	if len(keyless) > 0 {
		keys = keys[:0]
		for row, key := range r.keys.Keys {
			if _, none := slices.BinarySearch(keyless, uint32(row)); !none {
				keys = append(keys, key)
			}
		}
	}

	err := r.await()
	defer r.mu.Unlock()
	if err != nil {
		return err
	}
	first, held := len(r.parts), r.leaf.Held()
	r.located = r.leaf.Route(r.located, keys)
	located := r.located
	for _, row := range keyless {
		n := first + int(row) - len(r.parts)
		r.parts, located = append(append(r.parts, located[:n]...), r.leaf.Scatter()), located[n:]
	}
	r.parts = append(r.parts, located...)
	if r.leaf.Held() > held {
		for row, p := range r.parts[first:] {
			if p == trp.Held {
				r.held.Append(b, row, row+1)
			}
		}
		if r.held.Size() >= heldBytes {
			r.leaf.Fill()
		}
	}
	if trigger := r.leaf.Poll(); trigger != nil {
		r.hub.Step(r.self, trigger)
	}
	return nil
}

func (r *router) sendReleased() error {
	r.mu.Lock()
	released := r.released
	r.released = nil
	r.mu.Unlock()
	for i := range released {
		if err := r.send(&released[i].rows, released[i].parts); err != nil {
			return err
		}
	}
	return nil
}

func (r *router) send(b *record.Batch, parts []uint32) error {
	if len(r.outlets) == 1 && !slices.Contains(parts, trp.Held) {
		return r.outlets[0].sendAll(b)
	}
	if r.byShard == nil {
		r.byShard = make([][]uint32, len(r.outlets))
	}
	for row, p := range parts {
		if p != trp.Held {
			shard := r.shardOf[p]
			r.byShard[shard] = append(r.byShard[shard], uint32(row))
		}
	}
	for shard, rows := range r.byShard {
		r.byShard[shard] = rows[:0]
		if err := r.outlets[shard].send(b, rows); err != nil {
			return err
		}
	}
	return nil
}
