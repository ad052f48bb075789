package expr

import (
	"errors"
	"fmt"
	"math"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/record"
)

// addRow appends values of the types that Batch.Value returns.
func addRow(b *record.Batch, values ...any) {
	row := b.Grow(1)
	for col, v := range values {
		switch v := v.(type) {
		case nil:
			b.SetNull(row, col)
		case int64:
			b.SetInt(row, col, v)
		case uint64:
			b.SetUint(row, col, v)
		case float32:
			b.SetFloat(row, col, float64(v))
		case float64:
			b.SetFloat(row, col, v)
		case bool:
			b.SetBool(row, col, v)
		case string:
			b.SetText(row, col, []byte(v))
		}
	}
}

func sample() *record.Batch {
	b := &record.Batch{Schema: record.MustSchema(
		"x:f32,tiny:f32,d:f64,k:i32,id:u64,odd:i64,low:i64,s:string,ok:bool,n:i16?,nb:bool?,c_x[1]:f64,my col:u8,pi:u8")}
	addRow(b, float32(0.1), float32(7.038531e-26), float64(1<<53), int64(-7), uint64(math.MaxUint64), int64(1<<53+1),
		int64(math.MinInt64), "it's", true, nil, nil, 2.5, uint64(200), uint64(3))
	return b
}

func derive(t testing.TB, src *record.Batch, defs ...string) *record.Batch {
	t.Helper()
	d, err := NewDeriver(src.Schema, defs)
	if err != nil {
		t.Fatal(err)
	}
	dst := &record.Batch{Schema: d.Schema()}
	d.Apply(dst, src)
	return dst
}

func compileFilter(s *record.Schema, text string) (*Filter, error) {
	e, err := Parse(text)
	if err != nil {
		return nil, err
	}
	return e.Filter(s)
}

func mustFilter(t testing.TB, s *record.Schema, text string) *Filter {
	t.Helper()
	f, err := compileFilter(s, text)
	if err != nil {
		t.Fatal(err)
	}
	return f
}

func TestValues(t *testing.T) {
	for text, want := range map[string]string{
		"1 + 2*3 - 4":           "i64 3",
		"7/2":                   "f64 3.5",
		"-2^2":                  "i64 -4",
		"2**3**2":               "i64 512",
		"2^-1":                  "f64 0.5",
		"10^30":                 "f64 1e+30",
		"k^2":                   "f64 49",
		"k % 4":                 "i64 -3",
		"k % 0":                 "i64? <nil>",
		"-7.5 % 2":              "f64 -1.5",
		"k / 0":                 "f64 -Inf",
		"k*k":                   "i64 49",
		"id % 10":               "i64 5",
		"low % 10":              "i64 -8",
		"low % -1":              "i64 0",
		"id - 1":                "u64? 18446744073709551614",
		"id + 1":                "u64? <nil>",
		"id + low":              "i64? 9223372036854775807",
		"low - 1":               "i64? <nil>",
		"abs(low)":              "u64 9223372036854775808",
		"odd * odd":             "i64? <nil>",
		"max(k, id, 3)":         "u64 18446744073709551615",
		"min(k, 1.5)":           "f64 -7",
		"min(1, nan)":           "f64 NaN",
		"floor(odd)":            "i64 9007199254740993",
		"round(-c_x[1])":        "f64 -3",
		"floor(log10(1e15))":    "f64 15",
		"x":                     "f32 0.1",
		"f64(x)":                "f64 0.10000000149011612",
		"F32(1/3)":              "f32 0.33333334",
		"f32(1e300)":            "f32 +Inf",
		"n":                     "i16? <nil>",
		"sqrt(n)":               "f64? <nil>",
		"n is null":             "bool true",
		"nb and ok":             "bool? <nil>",
		"nb and not ok":         "bool? false",
		"nb or ok":              "bool? true",
		"s":                     "string it's",
		"'é'":                   "string é",
		"pi":                    "u8 3",
		"PI":                    "f64 3.141592653589793",
		"\"my col\" + `my col`": "i64 400",
	} {
		out := derive(t, sample(), "v = "+text)
		col := out.Schema.Index("v")
		if got := fmt.Sprint(out.Schema.Columns()[col].String()[2:], " ", out.Value(0, col)); got != want {
			t.Errorf("%s: got %s, want %s", text, got, want)
		}
	}
}

func TestMathFunctions(t *testing.T) {
	b := &record.Batch{Schema: record.MustSchema("x:f64")}
	const x = 0.625
	addRow(b, x)
	for text, want := range map[string]float64{
		"sqrt(x)": math.Sqrt(x), "cbrt(x)": math.Cbrt(x), "abs(-x)": x, "exp(x)": math.Exp(x), "expm1(x)": math.Expm1(x),
		"log(x)": math.Log(x), "log2(x)": math.Log2(x), "log10(x)": math.Log10(x), "log1p(x)": math.Log1p(x),
		"sin(x)": math.Sin(x), "cos(x)": math.Cos(x), "tan(x)": math.Tan(x),
		"asin(x)": math.Asin(x), "acos(x)": math.Acos(x), "atan(x)": math.Atan(x),
		"sinh(x)": math.Sinh(x), "cosh(x)": math.Cosh(x), "tanh(x)": math.Tanh(x),
		"pow(x,3)": x * x * x, "hypot(x,2)": math.Hypot(x, 2), "atan2(x,2)": math.Atan2(x, 2),
		"floor(-x)": -1, "ceil(x)": 1, "round(x)": 1, "trunc(-x-1)": -1, "sign(-x)": -1, "sign(x-x)": 0,
	} {
		if got := derive(t, b, "v="+text).Float(0, 1); got != want {
			t.Errorf("%s: got %v, want %v", text, got, want)
		}
	}
}

func TestConditions(t *testing.T) {
	b := sample()
	check := func(rows int, texts ...string) {
		for _, text := range texts {
			if got := mustFilter(t, b.Schema, text).Select(nil, b); len(got) != rows {
				t.Errorf("%s: selects %v, want %d rows", text, got, rows)
			}
		}
	}
	check(1, "true", "ok", "x == 0.1", "0.1 = x", "0.1 <= x <= 0.1", "x > -0.1", "tiny == 7.038531e-26",
		"f32(d) == 9007199254740999", "d == 9007199254740993", "odd > d", "d < odd", "odd == 2^53+1",
		"odd == 9007199254740993.0", "odd < 9007199254740993.5", "9007199254740992.5 < odd", "odd == 900719925474099300e-2",
		"id == 18446744073709551615", "id < 18446744073709551616", "id < 1e300", "id > low", "id > -1", "id <> nan",
		"low == -9223372036854775808", "low > -9223372036854775809", "low > -9223372036854775808.5",
		"k < 1e-999999999999", "k*0 == 0e99", "id + 1 is null", "id - odd + odd == id",
		"-8 < k < -6 < 0", "NOT k > 0 AnD ok", "!(k > 0) && (false || ok)", "true or false and false",
		"s == 'it''s'", "'Z' < s < 'é'", "false < ok", "n IS NULL", "k is not null", "n > 0 is null", "nb or ok",
		"nan != nan", "0.0 == -0.0", "isnan(0/0)", "isinf(-inf)", "isfinite(id)", "not isfinite(NaN)")
	check(0, "false", "f64(x) == 0.1", "x+0 == 0.1", "odd == d", "id == -1", "k == -7.5", "id >= 2^64", "-9 < k < -8",
		"nan == nan", "id < nan", "id >= nan", "nb", "not nb", "n == n", "n != 1", "nb and ok", "id + 1 == 0")
}

func TestErrors(t *testing.T) {
	s := sample().Schema
	check := func(text string, err error, want string) {
		if !errors.Is(err, fault.Invalid) || !strings.Contains(err.Error(), want) || len(err.Error()) > 600 {
			t.Errorf("%.50s: got %.700v, want %s", text, err, want)
		}
	}
	for text, want := range map[string]string{
		"":              "position 1: expected a value, found the end",
		"x > ":          `expression "x > ", position 5: expected a value`,
		"'é' == s s":    `position 10: expected an operator, found "s"`,
		"(x > 1":        `expected ")"`,
		"x > 1 & ok":    `"and" or "or"`,
		"x # 1":         "unexpected character '#'",
		"s == 'a":       "position 6: the quote ' is never closed",
		"s == '\xff'":   "not UTF-8",
		"x > 1e":        `"1e" is not a number`,
		"x > 1e999":     "too large",
		"x == null":     "x is null",
		"x is 3":        `expected "null"`,
		"x > y":         `position 5: no column "y"; the columns are x, tiny,`,
		`x < "inf"`:     `no column "inf"`,
		"ln(x) > 0":     `no function "ln"; the functions are abs, acos,`,
		"sqrt() > 0":    "sqrt takes 1 argument, not 0",
		"pow(1,2,3)":    "pow takes 2 arguments, not 3",
		"min(x)":        "2 or more",
		"min(x,)":       "expected a value",
		"x + 1":         "must be true or false, but this is a number",
		"s + 1 > 0":     `position 3: "+" needs a number, not a string`,
		"-ok":           `"-" needs a number`,
		"x and ok":      `"and" needs true or false, not a number`,
		"not s":         `"not" needs true or false`,
		"1 < x < 'two'": "position 7: cannot compare a number with a string",

		strings.Repeat(" ", maxText+1):     "the limit is 65536",
		strings.Repeat("(", 60000):         "more than 64 deep",
		strings.Repeat("-", 60000):         "more than 64 deep",
		strings.Repeat("!", 60000):         "more than 64 deep",
		strings.Repeat("2^", 30000):        "more than 64 deep",
		strings.Repeat("abs(", 15000):      "more than 64 deep",
		strings.Repeat("x+", 30000) + "y ": `position 60001: no column "y"`,
	} {
		_, err := compileFilter(s, text)
		check(text, err, want)
	}
	for defs, want := range map[string]string{
		"x=1":      `already a column "x"`,
		"a=1;a=2":  `already a column "a"`,
		"a=b;b=1":  `position 3: no column "b"`,
		"a=a":      `no column "a"`,
		"a":        "NAME=EXPR",
		"=1":       "NAME=EXPR",
		"a>=1":     "NAME=EXPR",
		"a==1":     "NAME=EXPR",
		"a=":       "expected a value",
		`""=1`:     "a name is 1 to 255 bytes",
		"a='open ": "never closed",
	} {
		_, err := NewDeriver(s, strings.Split(defs, ";"))
		check(defs, err, want)
	}
}

func TestColumns(t *testing.T) {
	e, err := Parse("b < sqrt(c_x[1]) + b < `a b` and s != 'a' or true or inf > b")
	if err != nil {
		t.Fatal(err)
	}
	if got, want := e.Columns(), []string{"b", "c_x[1]", "a b", "s", "inf"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestLaterDefinitionsUseEarlierOnes(t *testing.T) {
	out := derive(t, sample(), "a=k+1", "b=a*2", `"c=d"=f32(b/10)`, "e=`c=d` == -1.2", "f=n+b", "g=f is null")
	if got, want := out.Schema.String(), sample().Schema.String()+",a:i64,b:i64,c=d:f32,e:bool,f:i64?,g:bool"; got != want {
		t.Errorf("got schema %s, want %s", got, want)
	}
	for name, want := range map[string]any{"b": int64(-12), "e": true, "f": nil, "g": true} {
		if got := out.Value(0, out.Schema.Index(name)); got != want {
			t.Errorf("%s: got %v, want %v", name, got, want)
		}
	}
}

func TestPaddingBitsAreNotNulls(t *testing.T) {
	src := &record.Batch{Schema: record.MustSchema("n:u8?"), Data: []byte{5, 0xfe}}
	if got := derive(t, src, "m=n+1").Value(0, 1); got != int64(6) {
		t.Errorf("got %v, want 6", got)
	}
}

func TestLongAndDeepExpressionsKeepLittleMemory(t *testing.T) {
	chain := func(format, separator string) string {
		terms := make([]string, 2000)
		for i := range terms {
			terms[i] = fmt.Sprintf(format, i)
		}
		return strings.Join(terms, separator)
	}
	heap := func() int64 {
		var m runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&m)
		return int64(m.HeapAlloc)
	}
	b := sample()
	for _, text := range []string{
		chain(`"my col" == %d`, " or "),
		chain("n*x > %d.5", " or ") + " or ok",
		chain("k*%d", "+") + " == -7*1999000",
		"k < " + chain("%d", " < "),
		"max(" + chain("k+%d", ",") + ") == 1992",
		strings.Repeat("false <= (", maxDepth) + "ok" + strings.Repeat(") <= true", maxDepth),
		strings.Repeat("k*0 + k/k*(", maxDepth) + "x" + strings.Repeat(")", maxDepth) + " > 0",
	} {
		before := heap()
		f := mustFilter(t, b.Schema, text)
		if kept := heap() - before; kept > 4<<20 {
			t.Errorf("%.40s: keeps %d bytes", text, kept)
		}
		if len(f.Select(nil, b)) != 1 {
			t.Errorf("%.40s: is not true", text)
		}
	}
}

func TestNoAllocationInSteadyState(t *testing.T) {
	src := sample()
	for range 12 {
		src.Append(src, 0, src.Len())
	}
	f := mustFilter(t, src.Schema, "id % 10 == 5 and (n > 1 or s < 'z') and 0 < sqrt(x) < odd")
	var rows []uint32
	if n := testing.AllocsPerRun(5, func() { rows = f.Select(rows[:0], src) }); n != 0 || len(rows) != src.Len() {
		t.Errorf("Select: %v allocations, %d rows", n, len(rows))
	}
	d, err := NewDeriver(src.Schema, []string{"a=f32(x*x+n)", "b=id-1", "c=s", "e=a>0"})
	if err != nil {
		t.Fatal(err)
	}
	dst := &record.Batch{Schema: d.Schema()}
	if n := testing.AllocsPerRun(5, func() { dst.Reset(); d.Apply(dst, src) }); n != 0 {
		t.Errorf("Apply: %v allocations", n)
	}
}

// FuzzExpr checks that any text is refused as invalid or runs, and that a filter
// agrees with the same text derived as a column.
func FuzzExpr(f *testing.F) {
	for _, seed := range []string{
		"sqrt(1+x*x)-1", "id % 10 == 3 or not nb", "1 < c_x[1] <= 2.5e0", "s <> 'a''b' && `my col` is not null",
		"min(k, low, -id)**2", "f32(n) = -.1", "2^64*odd", "odd < 1e-400", "((", "\xff",
	} {
		f.Add(seed)
	}
	src := sample()
	f.Fuzz(func(t *testing.T, text string) {
		filter, filterErr := compileFilter(src.Schema, text)
		d, deriveErr := NewDeriver(src.Schema, []string{"v= " + text})
		for _, err := range []error{filterErr, deriveErr} {
			if err != nil && !errors.Is(err, fault.Invalid) {
				t.Fatal(err)
			}
		}
		if deriveErr != nil {
			return
		}
		dst := &record.Batch{Schema: d.Schema()}
		d.Apply(dst, src)
		if err := dst.Validate(); err != nil {
			t.Fatal(err)
		}
		v := dst.Value(0, dst.Schema.Index("v"))
		if filterErr == nil && (len(filter.Select(nil, src)) == 1) != (v == true) {
			t.Errorf("the filter disagrees with the derived %v", v)
		}
	})
}

func Benchmark(b *testing.B) {
	src := &record.Batch{Schema: record.MustSchema("id:u64,ux:f32,uy:f32,uz:f32,x:f32,y:f32,z:f32,w:f32")}
	for i := range 1 << 14 {
		f := math.Sin(float64(i))
		addRow(src, uint64(i)*0x9e3779b97f4a7c15, f, f/2, f/3, f)
	}
	measure := func(name string, f func()) {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				f()
			}
			b.ReportMetric(float64(b.Elapsed())/float64(b.N*src.Len()), "ns/row")
		})
	}
	var rows []uint32
	for name, text := range map[string]string{"float": "x > 0", "chain": "-0.5 < x < 0.5", "integer": "id % 10 == 3"} {
		f := mustFilter(b, src.Schema, text)
		measure(name, func() { rows = f.Select(rows[:0], src) })
	}
	d, err := NewDeriver(src.Schema, []string{"energy=sqrt(1+ux*ux+uy*uy+uz*uz)-1"})
	if err != nil {
		b.Fatal(err)
	}
	dst := &record.Batch{Schema: d.Schema()}
	measure("derive", func() { dst.Reset(); d.Apply(dst, src) })
}
