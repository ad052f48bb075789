package output

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"strings"
	"testing"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/ipc"
	pq "github.com/parquet-go/parquet-go"

	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/record"
	"github.com/sluicedb/sluice/internal/runfile"
)

// everyType has nulls and NaNs, and a string longer than a page in every 500th of its first rows.
func everyType(n int) *record.Batch {
	rows := make([][]any, n)
	for i := range rows {
		rows[i] = []any{-i, -i, -i, -i << 40, i, i, -i, -i, float64(i) / 8, math.NaN(), i%3 == 0, fmt.Sprint("é", i)}
		if i%7 == 1 {
			rows[i][1], rows[i][9], rows[i][10], rows[i][11] = nil, nil, nil, nil
		} else if i%500 == 2 && i < 40_000 {
			rows[i][11] = strings.Repeat("x", runfile.PageBytes+1)
		}
	}
	return batchOf("a:i8,b:i16?,c:i32,d:i64,e:u8,f:u16,g:u32,h:u64,i:f32,j:f64?,k:bool?,l:string?", rows...)
}

func same(t *testing.T, b *record.Batch, row, col int, got any) {
	if want := b.Value(row, col); got != want && fmt.Sprint(got) != fmt.Sprint(want) {
		t.Fatalf("row %d, column %d: got %.40v, want %.40v", row, col, got, want)
	}
}

func parquetValue(v pq.Value, t record.Type) any {
	switch {
	case v.IsNull():
		return nil
	case t == record.Uint64:
		return v.Uint64()
	case t.Unsigned():
		return uint64(v.Uint32())
	case t == record.Int64:
		return v.Int64()
	case t.Signed():
		return int64(v.Int32())
	}
	return v.String()
}

func TestParquet(t *testing.T) {
	for n, groups := range map[int]int{0: 0, 1: 1, 40_000: 2} {
		b := everyType(n)
		data := render(t, "parquet", b, Options{})
		f, err := pq.OpenFile(bytes.NewReader(data), int64(len(data)))
		check(t, err)
		row := 0
		for _, group := range f.RowGroups() {
			rows, buf := group.Rows(), make([]pq.Row, 1)
			for range group.NumRows() {
				if got, err := rows.ReadRows(buf); got != 1 {
					t.Fatal(err)
				}
				for col, c := range b.Schema.Columns() {
					same(t, b, row, col, parquetValue(buf[0][col], c.Type))
				}
				row++
			}
			check(t, rows.Close())
		}
		if row != n || len(f.RowGroups()) != groups {
			t.Errorf("%d rows in %d groups, want %d in %d", row, len(f.RowGroups()), n, groups)
		}
	}
}

// readArrow passes each record batch of a file or a stream to use.
func readArrow(format string, data []byte, use func(arrow.RecordBatch)) (err error) {
	var r interface {
		Read() (arrow.RecordBatch, error)
	}
	if format == "arrow" {
		r, err = ipc.NewFileReader(bytes.NewReader(data))
	} else {
		r, err = ipc.NewReader(bytes.NewReader(data))
	}
	for err == nil {
		var batch arrow.RecordBatch
		if batch, err = r.Read(); err == io.EOF {
			return nil
		} else if err == nil {
			use(batch)
		}
	}
	return err
}

func TestArrow(t *testing.T) {
	for _, n := range []int{0, 10_000} {
		b := everyType(n)
		for _, format := range []string{"arrow", "arrow-stream"} {
			row := 0
			check(t, readArrow(format, render(t, format, b, Options{}), func(batch arrow.RecordBatch) {
				for i := range int(batch.NumRows()) {
					for col, values := range batch.Columns() {
						same(t, b, row, col, values.GetOneForMarshal(i))
					}
					row++
				}
			}))
			if row != n {
				t.Errorf("%s: %d rows, want %d", format, row, n)
			}
		}
	}
}

func TestAbortedOutputIsUnreadable(t *testing.T) {
	for _, n := range []int{1, 40_000} {
		b := everyType(n)
		for _, format := range []string{"parquet", "arrow", "arrow-stream", "npy"} {
			var out bytes.Buffer
			w := open(t, format, &out, b.Schema, Options{})
			check(t, w.Write(b))
			w.Abort()
			readable := out.Len() > 0
			if format == "parquet" {
				_, err := pq.OpenFile(bytes.NewReader(out.Bytes()), int64(out.Len()))
				readable = err == nil
			} else if format != "npy" {
				readable = readArrow(format, out.Bytes(), func(arrow.RecordBatch) {}) == nil
			}
			if readable {
				t.Errorf("%s: aborted after %d rows, it looks complete", format, n)
			}
		}
	}
}

func splitNPY(t *testing.T, data []byte) (dict string, body []byte) {
	t.Helper()
	start, size := 10, int(le.Uint16(data[8:]))
	if data[6] == 2 {
		start, size = 12, int(le.Uint32(data[8:]))
	}
	end := start + size
	if !bytes.HasPrefix(data, []byte("\x93NUMPY")) || end%64 != 0 || data[end-1] != '\n' {
		t.Fatalf("bad header %.100q", data)
	}
	return strings.TrimSpace(string(data[start:end])), data[end:]
}

func TestNPY(t *testing.T) {
	b := batchOf("é:string,x:f32?,x_null:i16", []any{"añ", 1.0, -2}, []any{"", nil, 1})
	dict, body := splitNPY(t, render(t, "npy", b, Options{}))
	if want := `{'descr': [("\u00e9", '<U2'), ("x", '<f4'), ("x_null_", '|b1'), ("x_null", '<i2')], 'fortran_order': False, 'shape': (2,), }`; dict != want {
		t.Errorf("got  %s\nwant %s", dict, want)
	}
	if got, want := fmt.Sprintf("%x", body), "61000000f1000000"+"0000803f00feff"+"0000000000000000"+"0000c07f010100"; got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}

	b = batchOf("s:string", []any{"a\x00"})
	if err := open(t, "npy", io.Discard, b.Schema, Options{}).Write(b); !errors.Is(err, fault.Invalid) {
		t.Errorf("a trailing NUL gave %v", err)
	}

	var wide []string
	for i := range record.MaxColumns {
		wide = append(wide, fmt.Sprintf("c%0100d:u8", i))
	}
	if dict, _ = splitNPY(t, render(t, "npy", batchOf(strings.Join(wide, ",")), Options{})); !strings.HasSuffix(dict, "(0,), }") {
		t.Error("a long header was cut")
	}
}

func TestNPYSpills(t *testing.T) {
	dir := t.TempDir()
	t.Setenv("TMPDIR", dir)
	b := batchOf("n:u64")
	for i := range spoolBytes / 7 {
		b.SetInt(b.Grow(1), 0, int64(i))
	}
	if _, body := splitNPY(t, render(t, "npy", b, Options{})); !bytes.Equal(body, b.Data) {
		t.Error("the rows differ")
	}
	if left, _ := os.ReadDir(dir); len(left) > 0 {
		t.Errorf("%v was left behind", left)
	}
	t.Setenv("TMPDIR", dir+"/absent")
	if err := open(t, "npy", io.Discard, b.Schema, Options{}).Write(b); err == nil {
		t.Error("no error without a temporary directory")
	}
}
