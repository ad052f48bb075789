package output

import (
	"bufio"
	"encoding/binary"
	"io"
	"slices"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/ipc"
	"github.com/apache/arrow-go/v18/arrow/memory"

	"github.com/sluicedb/sluice/internal/record"
)

const (
	arrowRows  = 64 << 10
	arrowBytes = 4 << 20
)

var le = binary.LittleEndian

var arrowTypes = [...]arrow.DataType{
	record.Int8: arrow.PrimitiveTypes.Int8, record.Uint8: arrow.PrimitiveTypes.Uint8,
	record.Int16: arrow.PrimitiveTypes.Int16, record.Uint16: arrow.PrimitiveTypes.Uint16,
	record.Int32: arrow.PrimitiveTypes.Int32, record.Uint32: arrow.PrimitiveTypes.Uint32,
	record.Int64: arrow.PrimitiveTypes.Int64, record.Uint64: arrow.PrimitiveTypes.Uint64,
	record.Float32: arrow.PrimitiveTypes.Float32, record.Float64: arrow.PrimitiveTypes.Float64,
	record.Bool: arrow.FixedWidthTypes.Boolean, record.String: arrow.BinaryTypes.String,
}

// arrowIPC writes either of Arrow's IPC formats.
type arrowIPC struct {
	blocks
	out     *bufio.Writer
	schema  *arrow.Schema
	columns []arrowColumn
	ipc     interface {
		Write(arrow.RecordBatch) error
		Close() error
	}
}

func newArrow(out io.Writer, schema *record.Schema) *arrowIPC {
	var fields []arrow.Field
	for _, c := range schema.Columns() {
		fields = append(fields, arrow.Field{Name: c.Name, Type: arrowTypes[c.Type], Nullable: c.Nullable})
	}
	a := &arrowIPC{out: bufio.NewWriterSize(out, flushBytes), schema: arrow.NewSchema(fields, nil), columns: make([]arrowColumn, len(fields))}
	a.blocks = blocks{rows: arrowRows, bytes: arrowBytes, emit: a.add}
	return a
}

func newArrowFile(out io.Writer, schema *record.Schema, _ Options) Writer {
	a := newArrow(out, schema)
	a.ipc, _ = ipc.NewFileWriter(a.out, ipc.WithSchema(a.schema)) // writes nothing yet, so cannot fail
	return a
}

func newArrowStream(out io.Writer, schema *record.Schema, _ Options) Writer {
	a := newArrow(out, schema)
	a.ipc = ipc.NewWriter(a.out, ipc.WithSchema(a.schema))
	return a
}

func (a *arrowIPC) add(b *record.Batch) error {
	arrays := make([]arrow.Array, len(a.columns))
	for col := range arrays {
		arrays[col] = a.columns[col].gather(b, col)
	}
	// The buffers are ours and garbage-collected, so nothing needs releasing.
	if err := a.ipc.Write(array.NewRecordBatch(a.schema, arrays, int64(b.Len()))); err != nil {
		return err
	}
	return a.out.Flush()
}

func (a *arrowIPC) Close() error {
	for _, step := range []func() error{a.flush, a.ipc.Close, a.out.Flush} {
		if err := step(); err != nil {
			return err
		}
	}
	return nil
}

// Abort begins a message and breaks off, because readers take a stream that
// stops between messages for a whole one.
func (a *arrowIPC) Abort() {
	_, _ = a.out.WriteString("\xff\xff\xff\xff\x40\x00\x00\x00cut off.")
	_ = a.out.Flush()
}

// arrowColumn is the memory of one column, reused from block to block.
type arrowColumn struct{ valid, offsets, values []byte }

func (c *arrowColumn) gather(b *record.Batch, col int) arrow.Array {
	column, n := b.Schema.Columns()[col], b.Len()
	buffers, nulls := []*memory.Buffer{nil}, 0
	if column.Nullable {
		var set int
		c.valid, set = bitmap(c.valid, n, func(row int) bool { return !b.IsNull(row, col) })
		buffers[0], nulls = memory.NewBufferBytes(c.valid), n-set
	}
	switch column.Type {
	case record.Bool:
		c.values, _ = bitmap(c.values, n, func(row int) bool { return b.Bool(row, col) })
	case record.String:
		c.offsets, c.values = le.AppendUint32(c.offsets[:0], 0), c.values[:0]
		for row := range n {
			c.values = append(c.values, b.Text(row, col)...)
			c.offsets = le.AppendUint32(c.offsets, uint32(len(c.values)))
		}
		buffers = append(buffers, memory.NewBufferBytes(c.offsets))
	default:
		size, width, src := column.Type.Size(), b.Schema.Width(), b.Data[b.Schema.Offset(col):]
		c.values = slices.Grow(c.values[:0], n*size)[:n*size]
		for row := range n {
			copy(c.values[row*size:], src[row*width:][:size])
		}
	}
	buffers = append(buffers, memory.NewBufferBytes(c.values))
	return array.MakeFromData(array.NewData(arrowTypes[column.Type], n, buffers, nil, nulls, 0))
}

// bitmap packs n bits into buf's memory, and counts those that are set.
func bitmap(buf []byte, n int, bit func(int) bool) (bits []byte, set int) {
	bits = append(buf[:0], make([]byte, (n+7)/8)...)
	for i := range n {
		if bit(i) {
			bits[i/8] |= 1 << (i % 8)
			set++
		}
	}
	return bits, set
}
