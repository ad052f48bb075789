package route

import (
	"cmp"
	"context"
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

// Router sends one goroutine's rows down a lane.
type Router struct {
	*Lane
	keys    order.Column
	parts   []uint32
	located []uint32
	sender  Sender
}

// NewRouter returns a router for the lane.
func (l *Lane) NewRouter() *Router { return &Router{Lane: l, sender: Sender{Fan: l.fan}} }

// Place sends rows to one partition, whatever their keys.
func (r *Router) Place(b *record.Batch, partition int) error {
	r.mu.Lock()
	r.leaf.Place(partition, b.Len())
	r.mu.Unlock()
	return cmp.Or(context.Cause(r.ctx), r.fan.SendAll(int(r.shardOf[partition]), b))
}

// Route sends rows to the partitions of their keys. It blocks during a
// renegotiation, and while a store is behind.
func (r *Router) Route(b *record.Batch) error {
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
func (r *Router) assign(b *record.Batch) error {
	r.keys.Load(b, r.config.Key)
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

func (r *Router) sendReleased() error {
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

// send turns parts from partitions into shards.
func (r *Router) send(b *record.Batch, parts []uint32) error {
	if len(r.config.Stores) == 1 && !slices.Contains(parts, trp.Held) {
		return r.fan.SendAll(0, b)
	}
	for row, p := range parts {
		if p != trp.Held {
			parts[row] = r.shardOf[p]
		}
	}
	return r.sender.Send(b, parts)
}
