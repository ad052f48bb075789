package output

import (
	"bytes"
	"encoding/json"
	"io"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/sluicedb/sluice/internal/record"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// batchOf takes values as record.Batch.Value gives them, or ints.
func batchOf(schema string, rows ...[]any) *record.Batch {
	b := &record.Batch{Schema: record.MustSchema(schema)}
	for _, values := range rows {
		row := b.Grow(1)
		for col, value := range values {
			switch v := value.(type) {
			case nil:
				b.SetNull(row, col)
			case int:
				b.SetInt(row, col, int64(v))
			case uint64:
				b.SetUint(row, col, v)
			case float64:
				b.SetFloat(row, col, v)
			case bool:
				b.SetBool(row, col, v)
			case string:
				b.SetText(row, col, []byte(v))
			}
		}
	}
	return b
}

func open(t *testing.T, format string, out io.Writer, schema *record.Schema, o Options) Writer {
	t.Helper()
	f, err := Find(format)
	check(t, err)
	return f.New(out, schema, o)
}

// render writes b in batches of growing size.
func render(t *testing.T, format string, b *record.Batch, o Options) []byte {
	t.Helper()
	var out bytes.Buffer
	w := open(t, format, &out, b.Schema, o)
	for from := 0; from < b.Len(); from += from + 1 {
		part := record.Batch{Schema: b.Schema}
		part.Append(b, from, min(2*from+1, b.Len()))
		check(t, w.Write(&part))
		clear(part.Data) // it was only lent
	}
	check(t, w.Close())
	return out.Bytes()
}

var awkward = batchOf("f:f32,d:f64?,id:u64,n:i64,ok:bool,=s:string?",
	[]any{0.1, 0.1, uint64(math.MaxUint64), math.MinInt64, true, "a,\"b\"\n"},
	[]any{math.NaN(), nil, 0, -1, false, nil},
	[]any{math.Inf(-1), math.Inf(1), 1, 0, false, ""},
	[]any{1e6, 5e-324, 2, 1, false, "-1\x1b"},
	[]any{math.Copysign(0, -1), 1e300, 3, 2, false, "日本\\"},
)

func TestText(t *testing.T) {
	for format, want := range map[string]string{
		"csv": `f,d,id,n,ok,'=s
0.1,0.1,18446744073709551615,-9223372036854775808,true,"a,""b""
"
NaN,,0,-1,false,
-inf,inf,1,0,false,""
1000000,5e-324,2,1,false,'-1` + "\x1b" + `
-0,1e+300,3,2,false,日本\
`,
		"jsonl": `{"f":0.1,"d":0.1,"id":18446744073709551615,"n":-9223372036854775808,"ok":true,"=s":"a,\"b\"\u000a"}
{"f":"NaN","d":null,"id":0,"n":-1,"ok":false,"=s":null}
{"f":"-Infinity","d":"Infinity","id":1,"n":0,"ok":false,"=s":""}
{"f":1000000,"d":5e-324,"id":2,"n":1,"ok":false,"=s":"-1\u001b"}
{"f":-0,"d":1e+300,"id":3,"n":2,"ok":false,"=s":"日本\\"}
`,
	} {
		if got := string(render(t, format, awkward, Options{})); got != want {
			t.Errorf("%s: got\n%s\nwant\n%s", format, got, want)
		}
	}
	for line := range bytes.Lines(render(t, "jsonl", awkward, Options{})) {
		if !json.Valid(line) {
			t.Errorf("not JSON: %s", line)
		}
	}
}

func TestGuard(t *testing.T) {
	b := batchOf("@s:string,n:i8", []any{"=1", -1}, []any{"+1", 0}, []any{"\tx", 0}, []any{"\rx", 0}, []any{"a=1", 0}, []any{"# a", 0})
	const want = "'@s,n\n'=1,-1\n'+1,0\n\"'\tx\",0\n\"'\rx\",0\na=1,0\n\"# a\",0\n"
	if got := string(render(t, "csv", b, Options{})); got != want {
		t.Errorf("guarded: %q", got)
	}
	if got := string(render(t, "csv", b, Options{Unguarded: true})); got != strings.ReplaceAll(want, "'", "") {
		t.Errorf("unguarded: %q", got)
	}
}

func TestTable(t *testing.T) {
	b := batchOf("name:string,x:f32?", []any{"\x1b[2J\n", 0.25}, []any{"日本", nil}, []any{"\u202e", -10.0})
	const want = `name          x
\x1b[2J\n  0.25
日本       NULL
\u202e      -10
`
	if got := string(render(t, "table", b, Options{})); got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
	if got := string(render(t, "table", batchOf("a:i8,b:bool"), Options{})); got != "a  b\n" {
		t.Errorf("without rows: %q", got)
	}
	b = batchOf("a:i8", slices.Repeat([][]any{{1}}, 2*tableRows)...)
	if got := string(render(t, "table", b, Options{})); got != "a\n"+strings.Repeat("1\n", 2*tableRows) {
		t.Errorf("two full blocks gave %d bytes", len(got))
	}
}

func TestTextDoesNotAllocate(t *testing.T) {
	for _, format := range []string{"csv", "jsonl"} {
		w := open(t, format, io.Discard, awkward.Schema, Options{})
		if n := testing.AllocsPerRun(3, func() {
			for range 1000 {
				check(t, w.Write(awkward))
			}
		}); n > 0 {
			t.Errorf("%s: %v allocations", format, n)
		}
	}
}
