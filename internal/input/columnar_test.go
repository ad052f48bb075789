package input

import (
	"bytes"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/ipc"
	"github.com/apache/arrow-go/v18/arrow/memory"
	"github.com/parquet-go/parquet-go"

	"github.com/sluicedb/sluice/internal/input/frame"
	"github.com/sluicedb/sluice/internal/output"
	"github.com/sluicedb/sluice/internal/record"
)

func exported(t *testing.T, format string, rows *record.Batch) string {
	var file bytes.Buffer
	f, err := output.Find(format)
	must(t, err)
	w := f.New(&file, rows.Schema, output.Options{})
	must(t, w.Write(rows))
	must(t, w.Close())
	return file.String()
}

func everyType(n int) *record.Batch {
	rows := &record.Batch{Schema: record.MustSchema("a:i8,b:i16,c:i32?,d:i64,e:u8,f:u16,g:u32,h:u64,x:f32,y:f64?,ok:bool,s:string?")}
	random := rand.New(rand.NewPCG(1, 2))
	for row := range n {
		rows.Grow(1)
		for col, c := range rows.Schema.Columns() {
			switch {
			case c.Nullable && random.IntN(4) == 0:
				rows.SetNull(row, col)
			case c.Type == record.String:
				rows.SetText(row, col, []byte(strings.Repeat("é", random.IntN(5))))
			case c.Type == record.Bool:
				rows.SetBool(row, col, random.IntN(2) == 0)
			default:
				rows.SetUint(row, col, random.Uint64())
			}
		}
	}
	return rows
}

func TestExportsComeBack(t *testing.T) {
	rows := everyType(5000)
	want := result{epochs: []*Epoch{{}}, rows: []*record.Batch{rows}}.String()
	for _, format := range []string{"parquet", "arrow", "arrow-stream"} {
		file := exported(t, format, rows)
		w := stdinPipe(t)
		go func() {
			_, _ = w.WriteString(file)
			_ = w.Close()
		}()
		for _, path := range []string{"-", tree{"a": file}.write(t), tree{"a": gz(file)}.write(t)} {
			r := load(t, Options{}, path)
			if must(t, r.err); r.String() != want || !r.rows[0].Schema.Equal(rows.Schema) || r.warnings() != "" {
				t.Errorf("%s from %s differs: %v %s", format, path, r.rows[0].Schema, r.warnings())
			}
		}
	}
}

func TestCutColumnar(t *testing.T) {
	rows := &record.Batch{Schema: pairs.Schema, Data: []byte(floats(1, 2, 3, 4))}
	cuts(t, "a", exported(t, "parquet", rows), Options{}, mustFail(t))
	cuts(t, "a", exported(t, "arrow", rows), Options{}, mustFail(t))
	cuts(t, "a", exported(t, "arrow-stream", rows), Options{}, func(n int, r result) {
		if r.err == nil && !strings.Contains(r.warnings(), "may be cut short") {
			t.Errorf("cut at %d: %v", n, r)
		}
	})
	file := exported(t, "parquet", rows)
	run(t, []scenario{{name: "flipped bit", files: tree{"a": flip(file, strings.Index(file, floats(1, 3)))}, err: "row 0, column a: the page is damaged"}})
}

func parquetFile[T any](t *testing.T, rows ...T) string {
	var file bytes.Buffer
	must(t, parquet.Write(&file, rows))
	return file.String()
}

func TestParquetTypes(t *testing.T) {
	type nested struct {
		X     int32
		List  []int64 `parquet:",list"`
		Group struct{ A, B float32 }
		S     string `parquet:",dict"`
	}
	type logical struct {
		Price int64    `parquet:",decimal(2:18)"`
		When  int64    `parquet:",timestamp(microsecond)"`
		ID    [16]byte `parquet:",uuid"`
	}
	const id = " 00000000-0000-0000-0000-000000000000"
	deep, long := tree{"a": parquetFile(t, nested{X: 7, List: []int64{1, 2}, S: "s"})}, tree{"a": parquetFile(t, logical{Price: 123456789012345678})}
	run(t, []scenario{
		{name: "nested", files: deep, err: `not List (nested), Group (nested); go on without them by --exclude "List,Group"`},
		{name: "nested left out", files: deep, o: table(frame.Options{Exclude: []string{"list", "Group"}}), want: "0: 7 s"},
		{name: "logical", files: tree{"a": parquetFile(t, logical{Price: -1999, When: 5})}, want: "0: -19.99 5" + id, warning: "When is stored as microseconds since 1970"},
		{name: "long decimal", files: long, err: "1234567890123456.78 has more digits than a float holds"},
		{name: "long decimal as text", files: long, o: typed("price:string"), want: "0: 1234567890123456.78 0" + id, warning: "When"},
		{name: "bytes", files: tree{"a": parquetFile(t, struct{ B []byte }{[]byte{0xff}})}, err: "row 0, column B"},
		{name: "files differ", want: "0: 1 2, 3 <nil>", schema: "X:i64,Y:f32?", files: tree{"_SUCCESS": "", "a": parquetFile(t, struct {
			X int32
			Y float32
		}{1, 2}), "b": parquetFile(t, struct {
			Y *float32
			X int64
		}{nil, 3})}},
	})
}

func TestArrowTypes(t *testing.T) {
	schema := arrow.NewSchema([]arrow.Field{
		{Name: "kind", Type: &arrow.DictionaryType{IndexType: arrow.PrimitiveTypes.Int8, ValueType: arrow.BinaryTypes.String}, Nullable: true},
		{Name: "long", Type: arrow.BinaryTypes.LargeString},
		{Name: "half", Type: arrow.FixedWidthTypes.Float16},
		{Name: "price", Type: &arrow.Decimal128Type{Precision: 30, Scale: 2}},
		{Name: "day", Type: arrow.FixedWidthTypes.Date32},
		{Name: "list", Type: arrow.ListOf(arrow.PrimitiveTypes.Int8)},
	}, nil)
	batch, _, err := array.RecordFromJSON(memory.DefaultAllocator, schema, strings.NewReader(`[
		{"kind": "e", "long": "a", "half": 0.5, "price": "-1.25", "day": "1970-01-03", "list": [1]},
		{"kind": null, "long": "", "half": -2, "price": "3", "day": "1969-12-31", "list": []}]`))
	must(t, err)
	var file bytes.Buffer
	w := ipc.NewWriter(&file, ipc.WithSchema(schema), ipc.WithZstd())
	must(t, w.Write(batch))
	must(t, w.Close())
	flat := table(frame.Options{Exclude: []string{"list"}})
	run(t, []scenario{
		{name: "flat", files: tree{"a": file.String()}, o: flat, want: "0: e a 0.5 -1.25 2, <nil>  -2 3 -1", warning: "day is stored as days since 1970"},
		{name: "nested", files: tree{"a": file.String()}, err: "not list (nested)"},
		{name: "joined", files: tree{"a": file.String() + file.String()}, o: flat, err: "more bytes follow"},
	})
}
