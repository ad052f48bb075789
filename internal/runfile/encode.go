package runfile

import (
	"encoding/binary"
	"math"
	"slices"

	"github.com/sluicedb/sluice/internal/record"
)

// appendBody appends column col of b as the body of a page, and adds its values to st.
func appendBody(dst []byte, b *record.Batch, col int, st *stats) []byte {
	c, n := b.Schema.Columns()[col], b.Len()
	if dense(c) {
		at, size := len(dst), c.Type.Size()
		dst = slices.Grow(dst, n*size)[:at+n*size]
		src := b.Data[b.Schema.Offset(col):]
		if size == 4 {
			st.cover(gather4(dst[at:], src, b.Schema.Width(), flipOf(c.Type)))
		} else {
			st.cover(gather8(dst[at:], src, b.Schema.Width(), flipOf(c.Type)))
		}
		return dst
	}
	if c.Nullable {
		dst = appendLevels(dst, b, col)
	}
	values := 0
	for row := range n {
		switch {
		case b.IsNull(row, col):
			st.nulls++
			continue
		case c.Type == record.String:
			text := b.Text(row, col)
			st.addText(text)
			dst = append(le.AppendUint32(dst, uint32(len(text))), text...)
		case c.Type == record.Bool:
			bit := min(b.Uint(row, col), 1)
			st.cover(int64(bit), int64(bit))
			dst = appendBit(dst, values, byte(bit))
		default:
			v := b.Uint(row, col)
			if c.Type.Signed() {
				v = uint64(b.Int(row, col))
			}
			rank := flipOf(c.Type).rank(v, storedSize(c.Type))
			st.cover(rank, rank)
			dst = le.AppendUint64(dst, v)[:len(dst)+storedSize(c.Type)]
		}
		values++
	}
	return dst
}

// appendLevels appends definition levels: a length, then one bit-packed run.
func appendLevels(dst []byte, b *record.Batch, col int) []byte {
	at, n := len(dst), b.Len()
	dst = binary.AppendUvarint(append(dst, 0, 0, 0, 0), uint64((n+7)/8)<<1|1)
	for row := range n {
		present := byte(1)
		if b.IsNull(row, col) {
			present = 0
		}
		dst = appendBit(dst, row, present)
	}
	le.PutUint32(dst[at:], uint32(len(dst)-at-4))
	return dst
}

func appendBit(dst []byte, i int, bit byte) []byte {
	if i%8 == 0 {
		dst = append(dst, 0)
	}
	dst[len(dst)-1] |= bit << (i % 8)
	return dst
}

// gather4 fills dst with the 4-byte values that lie width apart in src, and
// returns their least and greatest rank. This is the hottest loop of an ingest.
func gather4(dst, src []byte, width int, f flip) (lo, hi int64) {
	always, negative := int32(f.always>>32), int32(f.negative>>32)
	least, most := int32(math.MaxInt32), int32(math.MinInt32)
	for at, from := 0, 0; at+4 <= len(dst); at, from = at+4, from+width {
		v := le.Uint32(src[from : from+4 : from+4])
		le.PutUint32(dst[at:at+4:at+4], v)
		rank := int32(v) ^ always ^ int32(v)>>31&negative
		least, most = min(least, rank), max(most, rank)
	}
	return int64(least), int64(most)
}

func gather8(dst, src []byte, width int, f flip) (lo, hi int64) {
	lo, hi = math.MaxInt64, math.MinInt64
	for at, from := 0, 0; at+8 <= len(dst); at, from = at+8, from+width {
		v := le.Uint64(src[from : from+8 : from+8])
		le.PutUint64(dst[at:at+8:at+8], v)
		rank := int64(v) ^ f.always ^ int64(v)>>63&f.negative
		lo, hi = min(lo, rank), max(hi, rank)
	}
	return lo, hi
}
