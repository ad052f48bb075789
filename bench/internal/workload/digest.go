package workload

import (
	"fmt"
	"math"
)

// Order is what an answer is sorted by.
type Order int

// The orders. Rows that are in order of id may end with an int64 epoch, which breaks ties.
const (
	ByKey Order = iota
	ByID
)

// Digest sums up an answer. The checksum covers every byte but not the rows'
// order, since equal keys may come in any; the order is checked by itself.
type Digest struct {
	Order Order
	Rows  int

	sum      uint64
	disorder int
	last     [2]uint64
}

// Add takes packed rows that begin with the workload's columns.
func (d *Digest) Add(rows []byte, width int) {
	for ; len(rows) > 0; rows = rows[width:] {
		// Keys are never negative, so their bits sort as they do.
		place := [2]uint64{uint64(le.Uint32(rows))}
		hash := place[0]
		for at := IDOffset; at < width; at += 8 {
			hash = Mix(hash ^ le.Uint64(rows[at:]))
		}
		if d.Order == ByID {
			if place[0] = le.Uint64(rows[IDOffset:]); width > Width {
				place[1] = le.Uint64(rows[Width:])
			}
		}
		if place[0] < d.last[0] || place[0] == d.last[0] && place[1] < d.last[1] {
			d.disorder++
		}
		d.Rows, d.sum, d.last = d.Rows+1, d.sum+hash, place
	}
}

// Check fails unless d is in order and has the rows of want.
func (d *Digest) Check(want *Digest) error {
	switch {
	case d.Rows != want.Rows:
		return fmt.Errorf("wrong answer: %d rows, not %d", d.Rows, want.Rows)
	case d.sum != want.sum:
		return fmt.Errorf("wrong answer: %d rows with checksum %x, not %x", d.Rows, d.sum, want.sum)
	case d.disorder > 0:
		return fmt.Errorf("wrong answer: %d of %d rows are out of order", d.disorder, d.Rows)
	}
	return nil
}

// Everything is the range of all keys.
var Everything = Range{0, math.MaxFloat32}

// Digest returns the right answer to a range query, by a scan.
func (w Workload) Digest(r Range) *Digest {
	d, buf := new(Digest), make([]byte, Width)
	for row := range w.Rows {
		if key := w.key(row); r.Min <= key && key <= r.Max {
			w.Put(buf, row)
			d.Add(buf, Width)
		}
	}
	return d
}

// Histories returns the right answer to a lookup of some rows' ids in so many
// equal epochs, with the epoch as the last column.
func (w Workload) Histories(rows []int, epochs int) *Digest {
	d, buf := new(Digest), make([]byte, Width+8)
	for _, row := range rows {
		w.Put(buf, row)
		for epoch := range epochs {
			le.PutUint64(buf[Width:], uint64(epoch))
			d.Add(buf, len(buf))
		}
	}
	return d
}
