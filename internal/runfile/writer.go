package runfile

import (
	"cmp"
	"hash/crc32"
	"io"
	"math"
	"slices"
	"strconv"

	"github.com/parquet-go/parquet-go/deprecated"
	"github.com/parquet-go/parquet-go/encoding/thrift"
	"github.com/parquet-go/parquet-go/format"

	"github.com/sluicedb/sluice/internal/envelope"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/record"
)

const magic = "PAR1"

// Writer appends runs to a Parquet file.
type Writer struct {
	out    io.Writer
	err    error
	offset int64
	meta   format.FileMetaData
	// Encoded page indexes wait here for Close, with offsets relative to their start.
	columnIndexes, offsetIndexes []byte
	directory                    []byte
}

// NewWriter begins a file. Errors from out are returned by the next Write or Close.
func NewWriter(out io.Writer, schema *record.Schema) *Writer {
	w := &Writer{out: out, meta: format.FileMetaData{
		Version:          1,
		CreatedBy:        "sluice version " + strconv.Itoa(envelope.Version) + ".0.0",
		KeyValueMetadata: []format.KeyValue{{Key: "sluice.format", Value: strconv.Itoa(envelope.Version)}},
		Schema:           []format.SchemaElement{{Name: "schema", NumChildren: thrift.New(int32(len(schema.Columns())))}},
	}}
	for _, c := range schema.Columns() {
		w.meta.Schema = append(w.meta.Schema, schemaElement(c))
		w.meta.ColumnOrders = append(w.meta.ColumnOrders, format.ColumnOrder{Value: &format.TypeDefinedOrder{}})
	}
	w.write([]byte(magic))
	return w
}

func (w *Writer) write(p []byte) {
	if w.err == nil {
		_, w.err = w.out.Write(p)
		w.offset += int64(len(p))
	}
}

func (w *Writer) appendThrift(dst []byte, v any) []byte {
	data, err := thrift.Marshal(new(thrift.CompactProtocol), v)
	if w.err == nil {
		w.err = err
	}
	return append(dst, data...)
}

// Size is the number of bytes written.
func (w *Writer) Size() int64 { return w.offset }

// SortRuns puts runs in the order of a manifest: by least key, then the keyless ones.
func SortRuns(runs []*peerpb.Run) {
	slices.SortStableFunc(runs, func(a, b *peerpb.Run) int {
		switch {
		case a.Keyless == b.Keyless:
			return cmp.Compare(a.MinKey, b.MinKey)
		case a.Keyless:
			return 1
		}
		return -1
	})
}

// Full reports whether the file has reached a size, or should be closed anyway to
// bound the metadata that the writer holds and that readers must parse.
func (w *Writer) Full(size int64) bool {
	return w.offset >= size || len(w.meta.RowGroups)*len(w.meta.Schema) >= 1<<14 || len(w.offsetIndexes) >= 4<<20
}

// Write appends a run of at least one row and returns its entry for the manifest.
func (w *Writer) Write(b *Builder) (*peerpb.Run, error) {
	size := int64(b.Size())
	run := &peerpb.Run{Offset: w.offset, Size: uint32(size), Rows: uint32(b.Rows()), Pages: uint32(len(b.pages)), Keyless: b.key == Unsorted}
	group := format.RowGroup{
		NumRows: int64(run.Rows), FileOffset: w.offset, TotalByteSize: size, TotalCompressedSize: size,
		Ordinal: int16(min(len(w.meta.RowGroups), math.MaxInt16)), Columns: make([]format.ColumnChunk, len(b.chunks)),
	}
	if !run.Keyless {
		run.MinKey, run.MaxKey = b.pages[0].keys.Min, b.pages[len(b.pages)-1].keys.Max
		group.SortingColumns = []format.SortingColumn{{ColumnIdx: int32(b.key)}}
	}
	for col := range b.chunks {
		group.Columns[col] = w.describe(b, col)
		w.write(b.chunks[col].data)
	}
	w.directory = b.appendDirectory(w.directory[:0])
	run.DirectoryCrc = crc32.ChecksumIEEE(w.directory)
	w.write(w.directory)
	w.meta.RowGroups = append(w.meta.RowGroups, group)
	w.meta.NumRows += group.NumRows
	return run, w.err
}

var encodings = []format.Encoding{format.Plain, format.RLE}

// describe makes the metadata of the column chunk that is about to be written.
func (w *Writer) describe(b *Builder, col int) format.ColumnChunk {
	c, column := &b.chunks[col], b.schema.Columns()[col]
	out := format.ColumnChunk{MetaData: format.ColumnMetaData{
		Type: physicalType(column.Type), Encoding: encodings, PathInSchema: []string{column.Name},
		NumValues: int64(b.Rows()), DataPageOffset: w.offset, Statistics: c.stats.encode(column.Type),
		TotalUncompressedSize: int64(len(c.data)), TotalCompressedSize: int64(len(c.data)),
	}}

	at := len(w.offsetIndexes)
	if most := 32 * (len(c.ends) + 1); at+most > cap(w.offsetIndexes) {
		w.offsetIndexes = slices.Grow(w.offsetIndexes, 3*at+most) // append's small steps would copy it five times over
	}
	w.offsetIndexes = appendOffsetIndex(w.offsetIndexes, w.offset, c.ends, b.pages)
	out.OffsetIndexOffset, out.OffsetIndexLength = int64(at), int32(len(w.offsetIndexes)-at)

	// Only the key gets a column index: the other columns' pages overlap, so
	// theirs would add bytes and prune nothing.
	if col == b.key {
		index := format.ColumnIndex{BoundaryOrder: format.Ascending, NullPages: make([]bool, len(b.pages)), NullCounts: make([]int64, len(b.pages))}
		for i := range b.pages {
			bounds := b.pages[i].stats.encode(column.Type)
			index.MinValues, index.MaxValues = append(index.MinValues, bounds.MinValue), append(index.MaxValues, bounds.MaxValue)
		}
		at := len(w.columnIndexes)
		w.columnIndexes = w.appendThrift(w.columnIndexes, &index)
		out.ColumnIndexOffset, out.ColumnIndexLength = int64(at), int32(len(w.columnIndexes)-at)
	}
	return out
}

// Close writes the page index and the footer. It does not close the output.
func (w *Writer) Close() error {
	for _, group := range w.meta.RowGroups {
		for i := range group.Columns {
			c := &group.Columns[i]
			c.OffsetIndexOffset += w.offset + int64(len(w.columnIndexes))
			if c.ColumnIndexLength > 0 {
				c.ColumnIndexOffset += w.offset
			}
		}
	}
	w.write(w.columnIndexes)
	w.write(w.offsetIndexes)
	footer := w.appendThrift(nil, &w.meta)
	w.write(append(le.AppendUint32(footer, uint32(len(footer))), magic...))
	return w.err
}

func physicalType(t record.Type) format.Type {
	switch t {
	case record.Int64, record.Uint64:
		return format.Int64
	case record.Float32:
		return format.Float
	case record.Float64:
		return format.Double
	case record.Bool:
		return format.Boolean
	case record.String:
		return format.ByteArray
	}
	return format.Int32
}

var convertedTypes = map[record.Type]deprecated.ConvertedType{
	record.Int8: deprecated.Int8, record.Int16: deprecated.Int16, record.Int32: deprecated.Int32, record.Int64: deprecated.Int64,
	record.Uint8: deprecated.Uint8, record.Uint16: deprecated.Uint16, record.Uint32: deprecated.Uint32, record.Uint64: deprecated.Uint64,
	record.String: deprecated.UTF8,
}

func schemaElement(c record.Column) format.SchemaElement {
	e := format.SchemaElement{Name: c.Name, Type: thrift.New(physicalType(c.Type)), RepetitionType: thrift.New(format.Required)}
	if c.Nullable {
		e.RepetitionType.Set(format.Optional)
	}
	if converted, ok := convertedTypes[c.Type]; ok {
		e.ConvertedType.Set(converted)
	}
	if c.Type.Integer() {
		e.LogicalType.Value = &format.IntType{BitWidth: int8(8 * c.Type.Size()), IsSigned: c.Type.Signed()}
	} else if c.Type == record.String {
		e.LogicalType.Value = &format.StringType{}
	}
	return e
}
