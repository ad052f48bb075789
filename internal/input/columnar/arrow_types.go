package columnar

import (
	"math/big"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"

	"github.com/sluicedb/sluice/internal/input/frame"
	"github.com/sluicedb/sluice/internal/record"
)

type (
	// storeElement puts an array's element i into a batch.
	storeElement func(b *record.Batch, row, col, i int) error
	// storeArray makes one for the elements that are not null.
	storeArray func(arrow.Array) storeElement
)

// verbatim lists the types whose bytes are those of one of Sluice's.
var verbatim = map[arrow.Type]record.Type{
	arrow.INT8: record.Int8, arrow.INT16: record.Int16, arrow.INT32: record.Int32, arrow.INT64: record.Int64,
	arrow.UINT8: record.Uint8, arrow.UINT16: record.Uint16, arrow.UINT32: record.Uint32, arrow.UINT64: record.Uint64,
	arrow.FLOAT32: record.Float32, arrow.FLOAT64: record.Float64,
	arrow.DATE32: record.Int32, arrow.TIME32: record.Int32,
	arrow.DATE64: record.Int64, arrow.TIME64: record.Int64, arrow.TIMESTAMP: record.Int64, arrow.DURATION: record.Int64,
}

// arrowType sets c's type, or leaves it 0.
func arrowType(c *column, t arrow.DataType, declared record.Type) storeArray {
	if c.Type = verbatim[t.ID()]; c.Type != 0 {
		c.note = counting(t)
		size := c.Type.Size()
		return func(a arrow.Array) storeElement {
			values := a.Data().Buffers()[1].Bytes()[a.Data().Offset()*size:]
			return func(b *record.Batch, row, col, i int) error {
				copy(b.Data[row*b.Schema.Width()+b.Schema.Offset(col):], values[i*size:(i+1)*size:len(values)])
				return nil
			}
		}
	}
	switch t := t.(type) {
	case *arrow.NullType:
		c.Type, c.Nullable = record.Int32, true
		return each(func(_ arrow.Array, b *record.Batch, row, col, _ int) error { return setNull(b, row, col) })
	case *arrow.BooleanType:
		c.Type = record.Bool
		return each(func(a *array.Boolean, b *record.Batch, row, col, i int) error {
			b.SetBool(row, col, a.Value(i))
			return nil
		})
	case *arrow.Float16Type:
		c.Type = record.Float32
		return each(func(a *array.Float16, b *record.Batch, row, col, i int) error {
			b.SetFloat(row, col, frame.Half(a.Value(i).Uint16()))
			return nil
		})
	case arrow.BinaryDataType:
		if c.Type = record.String; t.IsUtf8() {
			return each(func(a interface{ Value(int) string }, b *record.Batch, row, col, i int) error {
				return setText(b, row, col, []byte(a.Value(i)))
			})
		}
		return each(func(a interface{ Value(int) []byte }, b *record.Batch, row, col, i int) error {
			return setText(b, row, col, a.Value(i))
		})
	case arrow.DecimalType:
		d := newDecimal(c, declared, int(t.GetPrecision()), int(t.GetScale()))
		return each(func(a arrow.Array, b *record.Batch, row, col, i int) error {
			return d.store(b, row, col, unscaledAt(a, i))
		})
	case *arrow.DictionaryType:
		inner := arrowType(c, t.ValueType, declared)
		return func(a arrow.Array) storeElement {
			codes := a.(*array.Dictionary)
			store := withNulls(codes.Dictionary(), inner(codes.Dictionary()))
			return func(b *record.Batch, row, col, i int) error { return store(b, row, col, codes.GetValueIndex(i)) }
		}
	case arrow.NestedType:
		c.note = "nested"
	default:
		c.note = t.String()
	}
	return nil
}

func each[A any](store func(a A, b *record.Batch, row, col, i int) error) storeArray {
	return func(a arrow.Array) storeElement {
		typed := a.(A)
		return func(b *record.Batch, row, col, i int) error { return store(typed, b, row, col, i) }
	}
}

func withNulls(a arrow.Array, store storeElement) storeElement {
	if a.NullN() == 0 {
		return store
	}
	return func(b *record.Batch, row, col, i int) error {
		if a.IsNull(i) {
			return setNull(b, row, col)
		}
		return store(b, row, col, i)
	}
}

// counting says what the integers of a time are.
func counting(t arrow.DataType) string {
	units := map[arrow.TimeUnit]string{arrow.Second: "seconds", arrow.Millisecond: "milliseconds", arrow.Microsecond: "microseconds", arrow.Nanosecond: "nanoseconds"}
	switch t := t.(type) {
	case *arrow.Date32Type:
		return "days since 1970"
	case *arrow.Date64Type:
		return "milliseconds since 1970"
	case *arrow.TimestampType:
		return units[t.Unit] + " since 1970"
	case *arrow.DurationType:
		return units[t.Unit]
	case arrow.TemporalWithUnit:
		return units[t.TimeUnit()] + " since midnight"
	}
	return ""
}

func unscaledAt(a arrow.Array, i int) *big.Int {
	switch a := a.(type) {
	case *array.Decimal32:
		return big.NewInt(int64(a.Value(i)))
	case *array.Decimal64:
		return big.NewInt(int64(a.Value(i)))
	case *array.Decimal128:
		return a.Value(i).BigInt()
	}
	return a.(*array.Decimal256).Value(i).BigInt()
}
