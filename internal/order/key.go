// Package order maps keys of every numeric type to uint64s that sort as the
// values do, so that routing, sorting and pruning need one implementation.
// Both zeros map to one order key; NaN and null have none. The mapping is part
// of the stored format.
package order

import (
	"encoding/binary"
	"math"
	"slices"

	"github.com/sluicedb/sluice/internal/record"
)

const (
	sign32 = 1 << 31
	sign64 = 1 << 63
	inf32  = 0x7f80_0000
	inf64  = 0x7ff0_0000_0000_0000
)

// Floats become their magnitude's distance from the middle of the space.
func fromBits32(bits uint32) uint64 {
	neg := uint32(int32(bits) >> 31)
	return uint64(sign32 + (bits&^sign32 ^ neg) - neg)
}

func fromBits64(bits uint64) uint64 {
	neg := uint64(int64(bits) >> 63)
	return sign64 + (bits&^sign64 ^ neg) - neg
}

// Column holds the order keys of a batch. Its memory is reused by each Load.
type Column struct {
	// Keys has an entry for every row; that of a keyless row means nothing.
	Keys []uint64
	// Keyless lists, ascending, the rows whose key is NaN or null.
	Keyless []uint32
}

// Reset forgets all rows.
func (c *Column) Reset() { c.Keys, c.Keyless = c.Keys[:0], c.Keyless[:0] }

// Load replaces the content with column col of b.
func (c *Column) Load(b *record.Batch, col int) {
	c.Reset()
	c.Append(b, col)
}

// Append adds column col of b, numbering its rows after those already held. If
// col is negative no row has a key.
func (c *Column) Append(b *record.Batch, col int) {
	base, n := len(c.Keys), b.Len()
	c.Keys = slices.Grow(c.Keys, n)[:base+n]
	if col < 0 {
		for i := range n {
			c.Keyless = append(c.Keyless, uint32(base+i))
		}
		return
	}
	keys, data := c.Keys[base:], b.Data
	at, width := b.Schema.Offset(col), b.Schema.Width()
	column := b.Schema.Columns()[col]
	var largest, inf uint64
	switch t := column.Type; t {
	case record.Float32:
		inf = inf32
		for i := range keys {
			bits := binary.LittleEndian.Uint32(data[at : at+4 : at+4])
			keys[i], largest = fromBits32(bits), max(largest, uint64(bits&^sign32))
			at += width
		}
	case record.Float64:
		inf = inf64
		for i := range keys {
			bits := binary.LittleEndian.Uint64(data[at : at+8 : at+8])
			keys[i], largest = fromBits64(bits), max(largest, bits&^sign64)
			at += width
		}
	default:
		if b.Integers(keys[:0], col); t.Signed() {
			for i := range keys {
				keys[i] ^= sign64
			}
		}
	}
	if sawNaN := largest > inf; sawNaN || column.Nullable {
		for i := range keys {
			if b.IsNull(i, col) || sawNaN && math.IsNaN(b.Float(i, col)) {
				c.Keyless = append(c.Keyless, uint32(base+i))
			}
		}
	}
}

// Value undoes the mapping: it returns an int64, uint64, float32 or float64.
func Value(t record.Type, key uint64) any {
	switch {
	case t == record.Float32 && key < sign32:
		return -math.Float32frombits(uint32(sign32 - key))
	case t == record.Float32:
		return math.Float32frombits(uint32(key - sign32))
	case t == record.Float64 && key < sign64:
		return -math.Float64frombits(sign64 - key)
	case t == record.Float64:
		return math.Float64frombits(key - sign64)
	case t.Signed():
		return int64(key ^ sign64)
	}
	return key
}

// Integer returns the value of an integer's key, extended to 64 bits. It is its own inverse.
func Integer(t record.Type, key uint64) uint64 {
	if t.Signed() {
		return key ^ sign64
	}
	return key
}

// Float returns the float64 nearest to the value of a key.
func Float(t record.Type, key uint64) float64 {
	switch v := Value(t, key).(type) {
	case float32:
		return float64(v)
	case float64:
		return v
	case int64:
		return float64(v)
	}
	return float64(key)
}
