package runfile_test

import (
	"bytes"
	"cmp"
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/order"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/record"
	"github.com/sluicedb/sluice/internal/runfile"
	"github.com/sluicedb/sluice/internal/vfs"
	"github.com/sluicedb/sluice/internal/vfs/vfstest"
)

// The key is not the first column, since some readers treat that one specially.
const (
	everyType = "a:i8,k:f32?,b:i16,c:i32,d:i64,e:u8,f:u16,g:u32,h:u64,i:f32,j:f64,flag:bool,s:string," +
		"na:i8?,nd:i64?,ng:u32?,nh:u64?,nj:f64?,nflag:bool?,ns:string?"
	key      = 1
	pageRows = 13 // fills no byte of bits evenly
)

func ok(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

type run struct {
	rows record.Batch
	key  int
	info *peerpb.Run
}

type testFile struct {
	schema *record.Schema
	runs   []*run
	data   []byte
}

func randomRun(r *rand.Rand, schema *record.Schema, rows int, keyed bool) *run {
	out := &run{rows: record.Batch{Schema: schema}, key: runfile.Unsorted}
	b := &out.rows
	b.Grow(rows)
	for row := range rows {
		for col, c := range schema.Columns() {
			switch {
			case col == key && keyed:
				out.key = key
				b.SetFloat(row, col, float64(row/3-5))
			case c.Nullable && r.IntN(3) == 0:
				b.SetNull(row, col)
			case col == key:
				b.SetFloat(row, col, math.NaN())
			case c.Type == record.String:
				b.SetText(row, col, []byte(strings.Repeat(string(rune('a'+r.IntN(300))), r.IntN(20))))
			case c.Type == record.Bool:
				b.SetBool(row, col, r.IntN(2) == 0)
			default:
				b.SetUint(row, col, r.Uint64())
			}
		}
	}
	return out
}

func write(t *testing.T, schema *record.Schema, runs ...*run) testFile {
	var out bytes.Buffer
	var builder runfile.Builder
	w := runfile.NewWriter(&out, schema)
	for _, r := range runs {
		builder.Reset(schema, r.key)
		for at := 0; at < r.rows.Len(); at += pageRows {
			page, keys := r.rows.Slice(at, min(at+pageRows, r.rows.Len())), order.Column{Keys: []uint64{0}}
			if r.key != runfile.Unsorted {
				keys.Load(&page, r.key)
			}
			builder.Add(&page, order.Range{Min: slices.Min(keys.Keys), Max: slices.Max(keys.Keys)})
		}
		var err error
		r.info, err = w.Write(&builder)
		ok(t, err)
	}
	ok(t, w.Close())
	return testFile{schema, runs, out.Bytes()}
}

// eachFile tests files with keyed (k) and keyless (-) runs in every order.
func eachFile(t *testing.T, test func(*testing.T, testFile)) {
	for _, kinds := range []string{"", "k", "-", "k-k", "-k-"} {
		t.Run(cmp.Or(kinds, "empty"), func(t *testing.T) {
			r, schema := rand.New(rand.NewPCG(1, uint64(len(kinds)))), record.MustSchema(everyType)
			var runs []*run
			for i, kind := range kinds {
				// Lists of 15 pages and more have a longer header.
				runs = append(runs, randomRun(r, schema, []int{15 * pageRows, 14*pageRows - 1, 1}[i], kind == 'k'))
			}
			test(t, write(t, schema, runs...))
		})
	}
}

// same compares values as Batch.Value gives them, floats by their bits.
func same(a, b any) bool {
	switch x := a.(type) {
	case float32:
		y, is := b.(float32)
		return is && math.Float32bits(x) == math.Float32bits(y)
	case float64:
		y, is := b.(float64)
		return is && math.Float64bits(x) == math.Float64bits(y)
	}
	return a == b
}

func (f testFile) open(t *testing.T) *runfile.File {
	fsys := vfstest.New()
	ok(t, vfs.WriteFile(fsys, "/file", f.data))
	r, err := fsys.Open("/file")
	ok(t, err)
	return &runfile.File{Reader: r, Path: "/file", Schema: f.schema}
}

func read(f *runfile.File, info *peerpb.Run, from, to int) (record.Batch, error) {
	b := record.Batch{Schema: f.Schema}
	b.Grow(to - from)
	run, err := f.OpenRun(info)
	if err != nil {
		return b, err
	}
	var all []int
	for col := range f.Schema.Columns() {
		all = append(all, col)
	}
	return b, new(runfile.Decoder).Read(run, all, from, to, &b, 0)
}

func TestReadAnyStretch(t *testing.T) {
	eachFile(t, func(t *testing.T, f testFile) {
		r := rand.New(rand.NewPCG(1, 1))
		for _, run := range slices.Repeat(f.runs, 10) {
			from := r.IntN(run.rows.Len())
			got, err := read(f.open(t), run.info, from, from+1+r.IntN(run.rows.Len()-from))
			ok(t, err)
			for row := range got.Len() {
				for col, c := range f.schema.Columns() {
					if got, want := got.Value(row, col), run.rows.Value(from+row, col); !same(got, want) {
						t.Fatalf("row %d of %v is %v, want %v", from+row, c, got, want)
					}
				}
			}
		}
	})
}

func TestEveryBitOfARunIsChecked(t *testing.T) {
	schema := record.MustSchema("s:string?,k:f32")
	f := write(t, schema, randomRun(rand.New(rand.NewPCG(1, 1)), schema, pageRows+1, true))
	info := f.runs[0].info
	opened, err := f.open(t).OpenRun(info)
	ok(t, err)
	for bit := 8 * int(info.Offset); bit < 8*(int(info.Offset)+int(info.Size)+opened.DirectorySize()); bit++ {
		f.data[bit/8] ^= 1 << (bit % 8)
		if _, err := read(f.open(t), info, 0, int(info.Rows)); !errors.Is(err, fault.Corrupt) {
			t.Fatalf("with bit %d flipped, got %v", bit, err)
		}
		f.data[bit/8] ^= 1 << (bit % 8)
	}
}
