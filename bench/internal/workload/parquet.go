package workload

import (
	"bufio"
	"cmp"
	"context"
	"math"
	"os"
	"slices"
	"strings"

	"github.com/apache/arrow-go/v18/parquet"
	"github.com/apache/arrow-go/v18/parquet/file"
	"github.com/apache/arrow-go/v18/parquet/schema"
)

// GroupRows is DuckDB's default for the rows in a Parquet row group.
const GroupRows = 122880

// Names returns the names of the columns.
func Names() (names []string) {
	for column := range strings.SplitSeq(Schema, ",") {
		name, _, _ := strings.Cut(column, ":")
		names = append(names, name)
	}
	return names
}

// WriteParquet writes the rows as plain Parquet for a peer to copy, as they were
// made or in key order. Sorting only keys and row numbers takes seconds at sizes
// where sorting whole rows would spill to disk for minutes.
func (w Workload) WriteParquet(ctx context.Context, path string, sorted bool) error {
	rowAt := func(i int) int { return i }
	if sorted {
		order := w.sorted()
		rowAt = func(i int) int { return int(uint32(order[i])) }
	}
	root, err := parquetSchema()
	if err != nil {
		return err
	}
	f, err := os.Create(path)
	if err != nil {
		return err
	}
	defer f.Close()
	buffered := bufio.NewWriterSize(f, 1<<20)
	out := file.NewParquetWriter(buffered, root, file.WithWriterProps(parquet.NewWriterProperties(parquet.WithDictionaryDefault(false), parquet.WithStats(false))))
	buf, floats, ids := make([]byte, GroupRows*Width), make([]float32, GroupRows), make([]int64, GroupRows)
	for first := 0; first < w.Rows; first += GroupRows {
		n := min(GroupRows, w.Rows-first)
		inParallel(n, func(from, to int) {
			for i := from; i < to; i++ {
				w.Put(buf[i*Width:], rowAt(first+i))
			}
		})
		group, err := out.AppendRowGroupChecked()
		if err != nil {
			return err
		}
		if err := cmp.Or(ctx.Err(), writeGroup(group, buf, floats[:n], ids[:n])); err != nil {
			return err
		}
	}
	return cmp.Or(out.Close(), buffered.Flush(), f.Close())
}

func parquetSchema() (*schema.GroupNode, error) {
	var fields schema.FieldList
	for _, name := range Names() {
		node := schema.NewFloat32Node(name, parquet.Repetitions.Required, -1)
		if name == ID {
			node = schema.MustPrimitive(schema.NewPrimitiveNodeLogical(name, parquet.Repetitions.Required, schema.NewIntLogicalType(64, false), parquet.Types.Int64, 0, -1))
		}
		fields = append(fields, node)
	}
	return schema.NewGroupNode("schema", parquet.Repetitions.Required, fields, -1)
}

func writeGroup(group file.SerialRowGroupWriter, rows []byte, floats []float32, ids []int64) error {
	for at := 0; at < Width; {
		column, err := group.NextColumn()
		switch column := column.(type) {
		case *file.Float32ColumnChunkWriter:
			for i := range floats {
				floats[i] = math.Float32frombits(le.Uint32(rows[i*Width+at:]))
			}
			_, err = column.WriteBatch(floats, nil, nil)
			at += 4
		case *file.Int64ColumnChunkWriter:
			for i := range ids {
				ids[i] = int64(le.Uint64(rows[i*Width+at:]))
			}
			_, err = column.WriteBatch(ids, nil, nil)
			at += 8
		}
		if err != nil {
			return err
		}
	}
	return group.Close()
}

// sorted returns each row's key above its number, ascending.
func (w Workload) sorted() []uint64 {
	const shift = 13
	ends := make([]int, 1<<(32-shift)+1)
	for row := range w.Rows {
		ends[math.Float32bits(w.key(row))>>shift+1]++
	}
	for i := 1; i < len(ends); i++ {
		ends[i] += ends[i-1]
	}
	starts, order := slices.Clone(ends), make([]uint64, w.Rows)
	for row := range w.Rows {
		bits := math.Float32bits(w.key(row))
		order[ends[bits>>shift]] = uint64(bits)<<32 | uint64(row)
		ends[bits>>shift]++
	}
	inParallel(w.Rows, func(from, to int) {
		for i, start := range starts {
			if from <= start && start < to {
				slices.Sort(order[start:ends[i]])
			}
		}
	})
	return order
}
