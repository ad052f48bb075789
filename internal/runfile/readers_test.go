package runfile_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"math"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/apache/arrow-go/v18/arrow/memory"
	"github.com/apache/arrow-go/v18/parquet/file"
	"github.com/apache/arrow-go/v18/parquet/pqarrow"
	"github.com/parquet-go/parquet-go"

	"github.com/sluicedb/sluice/internal/record"
	"github.com/sluicedb/sluice/internal/runfile"
)

// These tests read our files with two libraries that know nothing of Sluice.

func (f testFile) parquet(t *testing.T, opts ...parquet.FileOption) *parquet.File {
	pf, err := parquet.OpenFile(bytes.NewReader(f.data), int64(len(f.data)), opts...)
	ok(t, err)
	return pf
}

func plain(v parquet.Value, t record.Type) any {
	switch {
	case v.IsNull():
		return nil
	case t == record.Uint64:
		return v.Uint64()
	case t == record.Int64:
		return v.Int64()
	case t.Unsigned():
		return uint64(v.Uint32())
	case t.Signed():
		return int64(v.Int32())
	case t == record.Float32:
		return v.Float()
	case t == record.Float64:
		return v.Double()
	case t == record.Bool:
		return v.Boolean()
	}
	return v.String()
}

// values reads a column chunk from a row on.
func values(chunk parquet.ColumnChunk, from int) (out []parquet.Value, err error) {
	pages := chunk.Pages()
	defer pages.Close()
	for err = pages.SeekToRow(int64(from)); err == nil; {
		var page parquet.Page
		if page, err = pages.ReadPage(); err == nil {
			more := make([]parquet.Value, page.NumValues())
			n, _ := page.Values().ReadValues(more)
			out = append(out, more[:n]...)
		}
	}
	if errors.Is(err, io.EOF) {
		return out, nil
	}
	return nil, err
}

func TestParquetGo(t *testing.T) {
	eachFile(t, func(t *testing.T, f testFile) {
		groups := f.parquet(t).RowGroups()
		if len(groups) != len(f.runs) {
			t.Fatalf("%d row groups for %d runs", len(groups), len(f.runs))
		}
		for i, run := range f.runs {
			sorting := groups[i].SortingColumns()
			if sorted := len(sorting) == 1 && sorting[0].Path()[0] == "k" && !sorting[0].Descending(); sorted != (run.key == key) {
				t.Errorf("run %d is said to be sorted by %v", i, sorting)
			}
			for col, c := range f.schema.Columns() {
				chunk := groups[i].ColumnChunks()[col]
				// Seeking goes by the offset index.
				for _, from := range []int{0, run.rows.Len() / 2} {
					got, err := values(chunk, from)
					if err != nil || len(got) != run.rows.Len()-from {
						t.Fatalf("run %d, %v: %d values from row %d (%v)", i, c, len(got), from, err)
					}
					for row, v := range got {
						if want := run.rows.Value(from+row, col); !same(plain(v, c.Type), want) {
							t.Fatalf("run %d, row %d of %v is %v, want %v", i, from+row, c, v, want)
						}
					}
					if from == 0 {
						checkBounds(t, chunk.(*parquet.FileColumnChunk), c, got)
					}
				}
			}
		}
	})
}

// checkBounds wants exact statistics of all the values, or none where they could mislead.
func checkBounds(t *testing.T, chunk *parquet.FileColumnChunk, c record.Column, all []parquet.Value) {
	present := slices.DeleteFunc(slices.Clone(all), parquet.Value.IsNull)
	if want := len(all) - len(present); chunk.NullCount() != int64(want) {
		t.Errorf("%v has %d nulls, not %d", c, want, chunk.NullCount())
	}
	unbounded := len(present) == 0 || slices.ContainsFunc(present, func(v parquet.Value) bool {
		p := plain(v, c.Type)
		return p == "" || c.Type.Float() && math.IsNaN(reflect.ValueOf(p).Float())
	})
	lo, hi, bounded := chunk.Bounds()
	if compare := chunk.Type().Compare; bounded == unbounded ||
		bounded && (compare(lo, slices.MinFunc(present, compare)) != 0 || compare(hi, slices.MaxFunc(present, compare)) != 0) {
		t.Errorf("%v has bounds %v to %v (%v) for %v", c, lo, hi, bounded, present)
	}
}

func TestParquetGoChecksPages(t *testing.T) {
	eachFile(t, func(t *testing.T, f testFile) {
		for i, run := range f.runs {
			f.data[run.info.Offset+int64(run.info.Size)-1] ^= 1
			chunks := f.parquet(t).RowGroups()[i].ColumnChunks()
			if _, err := values(chunks[len(chunks)-1], 0); !errors.Is(err, parquet.ErrCorrupted) {
				t.Errorf("run %d: got %v", i, err)
			}
		}
	})
}

func TestArrow(t *testing.T) {
	eachFile(t, func(t *testing.T, f testFile) {
		table, err := pqarrow.ReadTable(t.Context(), bytes.NewReader(f.data), nil, pqarrow.ArrowReadProperties{}, memory.DefaultAllocator)
		ok(t, err)
		defer table.Release()
		for col, c := range f.schema.Columns() {
			field := table.Schema().Field(col)
			if name := strings.NewReplacer("uint", "u", "int", "i", "float", "f", "utf8", "string").Replace(field.Type.Name()); name != c.Type.String() || field.Name != c.Name || field.Nullable != c.Nullable {
				t.Fatalf("%v is read as %v", c, field)
			}
			var got, want []any
			for _, chunk := range table.Column(col).Data().Chunks() {
				for row := range chunk.Len() {
					switch v := reflect.ValueOf(chunk).MethodByName("Value").Call([]reflect.Value{reflect.ValueOf(row)})[0]; {
					case chunk.IsNull(row):
						got = append(got, nil)
					case v.CanInt():
						got = append(got, v.Int())
					case v.CanUint():
						got = append(got, v.Uint())
					default:
						got = append(got, v.Interface())
					}
				}
			}
			for _, run := range f.runs {
				for row := range run.rows.Len() {
					want = append(want, run.rows.Value(row, col))
				}
			}
			if !slices.EqualFunc(got, want, same) {
				t.Errorf("%v: got %v, want %v", c, got, want)
			}
		}
	})
}

func float32At(p []byte) float64 { return float64(math.Float32frombits(binary.LittleEndian.Uint32(p))) }

func TestPageIndex(t *testing.T) {
	eachFile(t, func(t *testing.T, f testFile) {
		r, err := file.NewParquetReader(bytes.NewReader(f.data))
		ok(t, err)
		defer r.Close()
		for i, run := range f.runs {
			group, err := r.GetPageIndexReader().RowGroup(i)
			ok(t, err)
			byArrow, err := group.GetColumnIndex(key)
			ok(t, err)
			// On opening a file, parquet-go reads column indexes only if the very first chunk has one.
			byParquetGo, err := f.parquet(t, parquet.SkipPageIndex(true)).RowGroups()[i].ColumnChunks()[key].ColumnIndex()
			if run.key == runfile.Unsorted {
				// Pages of NaNs have no bounds that could be stated.
				if byArrow != nil || !errors.Is(err, parquet.ErrMissingColumnIndex) {
					t.Errorf("keyless run %d has a column index", i)
				}
				continue
			}
			ok(t, err)
			offsets, err := group.GetOffsetIndex(key)
			ok(t, err)
			if n := int(run.info.Pages); len(offsets.GetPageLocations()) != n || byParquetGo.NumPages() != n || !byParquetGo.IsAscending() {
				t.Fatalf("run %d has %d pages, but its index is %v", i, n, byArrow)
			}
			for page, at := range offsets.GetPageLocations() {
				first := page * pageRows
				lo, hi := run.rows.Float(first, key), run.rows.Float(min(first+pageRows, run.rows.Len())-1, key)
				if at.FirstRowIndex != int64(first) || float32At(byArrow.GetMinValues()[page]) != lo || float32At(byArrow.GetMaxValues()[page]) != hi ||
					float64(byParquetGo.MinValue(page).Float()) != lo || float64(byParquetGo.MaxValue(page).Float()) != hi {
					t.Errorf("run %d: page %d, at %v, is not indexed as %v to %v", i, page, at, lo, hi)
				}
			}
		}
	})
}

func TestBoundsOfZerosAndNaNs(t *testing.T) {
	minus, inf := math.Copysign(0, -1), math.Inf(1)
	for _, test := range []struct{ values, bounds []float64 }{
		{[]float64{0}, []float64{minus, 0}},
		{[]float64{minus}, []float64{minus, 0}},
		{[]float64{0, minus, 1}, []float64{minus, 1}},
		{[]float64{-1, 0, minus}, []float64{-1, 0}},
		{[]float64{-inf, inf}, []float64{-inf, inf}},
		{[]float64{1, math.NaN(), 2}, nil},
		{[]float64{1, math.Copysign(math.NaN(), -1)}, nil},
	} {
		r := &run{rows: record.Batch{Schema: record.MustSchema("a:f32,b:f64,c:f32?,d:f64?")}, key: runfile.Unsorted}
		for _, v := range test.values {
			row := r.rows.Grow(1)
			for col := range 4 {
				r.rows.SetFloat(row, col, v)
			}
		}
		if test.bounds != nil {
			r.key = 0
		}
		chunks := write(t, r.rows.Schema, r).parquet(t).RowGroups()[0].ColumnChunks()
		check := func(what any, typ record.Type, bounds ...parquet.Value) {
			if !slices.EqualFunc(bounds, test.bounds, func(v parquet.Value, want float64) bool { return same(reflect.ValueOf(plain(v, typ)).Float(), want) }) {
				t.Errorf("%v of %v has bounds %v, want %v", what, test.values, bounds, test.bounds)
			}
		}
		for col, c := range r.rows.Schema.Columns() {
			if lo, hi, bounded := chunks[col].(*parquet.FileColumnChunk).Bounds(); bounded {
				check(c, c.Type, lo, hi)
			} else {
				check(c, c.Type)
			}
		}
		if r.key == 0 {
			index, err := chunks[0].ColumnIndex()
			ok(t, err)
			check("the page", record.Float32, index.MinValue(0), index.MaxValue(0))
		}
	}
}
