package columnar

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"math/big"
	"strings"

	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/format"

	"github.com/sluicedb/sluice/internal/input/frame"
	"github.com/sluicedb/sluice/internal/record"
)

// storeValue puts a value that is not null into a batch.
type storeValue func(b *record.Batch, row, col int, v *parquet.Value) error

var integerTypes = map[format.IntType]record.Type{
	{BitWidth: 8, IsSigned: true}: record.Int8, {BitWidth: 16, IsSigned: true}: record.Int16,
	{BitWidth: 32, IsSigned: true}: record.Int32, {BitWidth: 64, IsSigned: true}: record.Int64,
	{BitWidth: 8}: record.Uint8, {BitWidth: 16}: record.Uint16, {BitWidth: 32}: record.Uint32, {BitWidth: 64}: record.Uint64,
}

var physicalTypes = map[parquet.Kind]record.Type{
	parquet.Boolean: record.Bool, parquet.Int32: record.Int32, parquet.Int64: record.Int64,
	parquet.Float: record.Float32, parquet.Double: record.Float64, parquet.ByteArray: record.String,
}

// parquetType sets c's type, or leaves it 0.
func parquetType(c *column, t parquet.Type, element *format.SchemaElement, declared record.Type) storeValue {
	logical := element.LogicalType.Value
	if implied := t.LogicalType(); logical == nil && implied != nil {
		logical = implied.Value
	}
	if _, null := logical.(*format.NullType); null {
		c.Type, c.Nullable = record.Int32, true
		return storeBits
	}
	c.Type = physicalTypes[t.Kind()]
	switch l := logical.(type) {
	case nil, *format.StringType, *format.EnumType, *format.JsonType:
	case *format.IntType:
		c.Type = integerTypes[*l]
	case *format.DateType:
		c.note = "days since 1970"
	case *format.TimeType:
		c.note = unitName(l.Unit) + " since midnight"
	case *format.TimestampType:
		c.note = unitName(l.Unit) + " since 1970"
	case *format.Float16Type:
		c.Type = record.Float32
		return func(b *record.Batch, row, col int, v *parquet.Value) error {
			b.SetFloat(row, col, frame.Half(binary.LittleEndian.Uint16(v.ByteArray())))
			return nil
		}
	case *format.UUIDType:
		c.Type = record.String
		return func(b *record.Batch, row, col int, v *parquet.Value) error {
			id := v.ByteArray()
			return setText(b, row, col, fmt.Appendf(nil, "%x-%x-%x-%x-%x", id[:4], id[4:6], id[6:8], id[8:10], id[10:]))
		}
	case *format.DecimalType:
		d, unscaled := newDecimal(c, declared, int(l.Precision), int(l.Scale)), new(big.Int)
		return func(b *record.Batch, row, col int, v *parquet.Value) error {
			return d.store(b, row, col, unscaledOf(unscaled, v))
		}
	default:
		c.Type = 0
	}
	switch {
	case t.Kind() == parquet.Int96:
		c.Type, c.note = record.Int64, "nanoseconds since 1970"
		return storeInt96
	case c.Type == 0:
		c.note = t.String()
	case c.Type == record.String:
		return func(b *record.Batch, row, col int, v *parquet.Value) error {
			return setText(b, row, col, v.ByteArray())
		}
	}
	return storeBits
}

func unitName(unit format.TimeUnit) string {
	return strings.TrimSuffix(strings.ToLower(unit.String()), "s") + "seconds"
}

// storeBits relies on a Value holding any number or bool as the low bits of one word.
func storeBits(b *record.Batch, row, col int, v *parquet.Value) error {
	b.SetUint(row, col, v.Uint64())
	return nil
}

func unscaledOf(n *big.Int, v *parquet.Value) *big.Int {
	switch v.Kind() {
	case parquet.Int32:
		return n.SetInt64(int64(v.Int32()))
	case parquet.Int64:
		return n.SetInt64(v.Int64())
	}
	// Big-endian two's complement.
	data := v.ByteArray()
	if n.SetBytes(data); len(data) > 0 && data[0] >= 0x80 {
		n.Sub(n, new(big.Int).Lsh(big.NewInt(1), uint(8*len(data))))
	}
	return n
}

// storeInt96 reads Impala's timestamp: the nanoseconds of a Julian day.
func storeInt96(b *record.Batch, row, col int, v *parquet.Value) error {
	const julian1970, day = 2440588, 86400e9
	words := v.Int96()
	nanos, days := uint64(words[1])<<32|uint64(words[0]), int64(words[2])-julian1970
	if nanos > day || max(days, -days) >= math.MaxInt64/int64(day) {
		return errors.New("the time is too far from 1970 to be counted in nanoseconds; leave the column out with --exclude")
	}
	b.SetInt(row, col, days*day+int64(nanos))
	return nil
}
