package expr

import (
	"encoding/binary"
	"math"

	"github.com/sluicedb/sluice/internal/record"
)

var le = binary.LittleEndian

// Keys of compiler.pinned.
type (
	columnValues int
	columnNulls  int
)

// column compiles the reading of a column.
func (c *compiler) column(col int) *value {
	def, offset := c.schema.Columns()[col], c.schema.Offset(col)
	v := &value{typ: def.Type}
	switch {
	case def.Type.Float():
		v.kind = kindFloat
	case def.Type.Integer():
		v.kind, v.span = kindInt, typeSpan(def.Type)
		if s, ok := c.spans[col]; ok {
			v.span = s
		}
	case def.Type == record.Bool:
		v.kind = kindBool
	default:
		v.kind, v.text = kindString, func(b *block, row int) []byte { return b.rows.Text(row, col) }
	}
	if v.kind != kindString {
		v.data = c.shared(columnValues(col), v.kind, false, func(dst *vector) step {
			return func(b *block) { load(dst, def.Type, b.rows.Data[offset:], b.width, b.n) }
		})
	}
	if def.Nullable {
		at := nullBit(c.schema, col)
		v.null = c.shared(columnNulls(col), kindBool, false, func(dst *vector) step {
			return func(b *block) {
				src, width, shift := b.rows.Data[b.nulls+at/8:], b.width, uint(at%8)
				for i := range dst.bools[:b.n] {
					dst.bools[i] = src[i*width] >> shift & 1
				}
			}
		})
	}
	return v
}

// load reads n values that lie width bytes apart.
func load(v *vector, t record.Type, src []byte, width, n int) {
	switch t {
	case record.Float32:
		for i, dst := 0, v.floats[:n]; i < len(dst); i++ {
			dst[i] = float64(math.Float32frombits(le.Uint32(src[i*width : i*width+4])))
		}
	case record.Float64:
		for i, dst := 0, v.floats[:n]; i < len(dst); i++ {
			dst[i] = math.Float64frombits(le.Uint64(src[i*width : i*width+8]))
		}
	case record.Bool:
		for i, dst := 0, v.bools[:n]; i < len(dst); i++ {
			dst[i] = bit(src[i*width] != 0)
		}
	default:
		loadInts(v.ints[:n], t, src, width)
	}
}

func loadInts(dst []integer, t record.Type, src []byte, width int) {
	switch t.Size() {
	case 1:
		for i := range dst {
			dst[i] = integer{mag: uint64(src[i*width])}
		}
	case 2:
		for i := range dst {
			dst[i] = integer{mag: uint64(le.Uint16(src[i*width:]))}
		}
	case 4:
		for i := range dst {
			dst[i] = integer{mag: uint64(le.Uint32(src[i*width:]))}
		}
	default:
		for i := range dst {
			dst[i] = integer{mag: le.Uint64(src[i*width:])}
		}
	}
	if t.Signed() {
		shift := uint(64-8*t.Size()) & 63
		for i, raw := range dst {
			n := int64(raw.mag) << shift >> shift
			dst[i] = integer{uint64(n ^ n>>63 - n>>63), n < 0}
		}
	}
}

// storable returns the type in which v is stored, and v with a null wherever it
// does not fit that type.
func (c *compiler) storable(v *value) (record.Type, *value) {
	switch {
	case v.typ != 0:
		return v.typ, v
	case v.kind == kindFloat:
		return record.Float64, v
	case v.kind == kindBool:
		return record.Bool, v
	case v.kind == kindString:
		return record.String, v
	}
	t := v.span.storage()
	room := typeSpan(t)
	if v.span.within(room) {
		return t, v
	}
	src, misfit := c.ints(v), c.get(kindBool)
	lo, hi := toInteger(room.lo), toInteger(room.hi)
	c.emit(func(b *block) {
		for i, n := range src[:b.n] {
			misfit.bools[i] = bit(n.less(lo) || hi.less(n))
		}
	})
	v.null = c.either(v.null, misfit)
	return t, v
}

// store compiles the writing of v to a column of zeros. Nulls stay zero.
func (c *compiler) store(col int, v *value) {
	t, offset, null := c.schema.Columns()[col].Type, c.schema.Offset(col), c.nullVector(v).bools
	switch v.kind {
	case kindFloat:
		src := c.floats(v)
		c.emit(func(b *block) {
			dst, width := b.rows.Data[offset:], b.width
			for i, f := range src[:b.n] {
				switch {
				case null[i] != 0:
				case t == record.Float32:
					le.PutUint32(dst[i*width:], math.Float32bits(float32(f)))
				default:
					le.PutUint64(dst[i*width:], math.Float64bits(f))
				}
			}
		})
	case kindInt:
		src := c.ints(v)
		c.emit(func(b *block) {
			for i, n := range src[:b.n] {
				if null[i] == 0 {
					b.rows.SetUint(i, col, n.bits())
				}
			}
		})
	case kindBool:
		c.emit(func(b *block) {
			for i, x := range v.data.bools[:b.n] {
				b.rows.Data[i*b.width+offset] = x &^ null[i]
			}
		})
	case kindString:
		c.emit(func(b *block) {
			for i := range b.n {
				if null[i] == 0 {
					b.rows.SetText(i, col, v.text(b, i))
				}
			}
		})
	}
	if v.null != nil {
		at := nullBit(c.schema, col)
		c.emit(func(b *block) {
			dst, shift := b.rows.Data[b.nulls+at/8:], uint(at%8)
			for i, x := range null[:b.n] {
				// The bit may hold padding copied from the input.
				dst[i*b.width] = dst[i*b.width]&^(1<<shift) | x<<shift
			}
		})
	}
}
