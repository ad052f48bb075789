package runfile

import (
	"encoding/binary"
	"slices"

	"github.com/sluicedb/sluice/internal/kernel"
	"github.com/sluicedb/sluice/internal/record"
)

// appendDense appends the values of a dense column, and adds them to st.
func appendDense(dst []byte, b *record.Batch, col int, st *stats) []byte {
	t, at := b.Schema.Columns()[col].Type, len(dst)
	dst = slices.Grow(dst, b.Len()*t.Size())[:at+b.Len()*t.Size()]
	src, f := b.Data[b.Schema.Offset(col):], flipOf(t)
	if t.Size() == 4 {
		lo, hi := kernel.Gather4(dst[at:], src, b.Schema.Width(), int32(f.always>>32), int32(f.negative>>32))
		st.cover(int64(lo), int64(hi))
	} else {
		st.cover(kernel.Gather8(dst[at:], src, b.Schema.Width(), f.always, f.negative))
	}
	return dst
}

// appendBody appends any column of b as the body of a page, and adds its values to st.
func appendBody(dst []byte, b *record.Batch, col int, st *stats) []byte {
	c, n := b.Schema.Columns()[col], b.Len()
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
			dst = le.AppendUint64(dst, st.add(b, row, col))[:len(dst)+storedSize(c.Type)]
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
