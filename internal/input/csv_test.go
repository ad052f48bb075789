package input

import (
	"bytes"
	"encoding/csv"
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/sluicedb/sluice/internal/input/frame"
	"github.com/sluicedb/sluice/internal/record"
	"github.com/sluicedb/sluice/internal/textfile"
)

func csvFile(content string) tree { return tree{"t.csv": content} }

func TestOrdinaryTablesReadLikeACleanOne(t *testing.T) {
	const clean = "id,name,x\n1,Fe,1000.5\n2,Né,-0.25\n"
	with := func(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(clean) }
	utf16 := func(order unicode.Endianness, mark unicode.BOMPolicy) string {
		text, err := unicode.UTF16(order, mark).NewEncoder().String(with(",", "\t", "\n", "\r\n"))
		must(t, err)
		return text
	}
	cp1252, err := textfile.NamedEncoding("cp1252")
	must(t, err)
	scenarios := []scenario{
		{name: "code page", files: tree{"t": with("é", "\xe9")}, o: Options{Encoding: cp1252}},
		{name: "mark over code page", files: tree{"t": textfile.ByteOrderMark + clean}, o: Options{Encoding: cp1252}},
		{name: "titles", files: tree{"t": "Run 7,,\n\n" + clean}, warning: "line 1, above the table, was skipped"},
		{name: "details", files: csvFile("Run 7\nrows,2\nsaved,May,5\n" + clean), o: table(frame.Options{Indexed: []string{"X"}}), warning: "lines 1 to 3, above"},
		{name: "groups", files: csvFile("atom,atom,place\n" + clean), warning: "line 1, above"},
		{name: "units", files: csvFile(with("x\n", "x\n(),[],(m)\n")), warning: "line 2 holds units"},
		{name: "hidden row", files: csvFile(clean + "#3,H,1\n"), warning: "line 4 begins with #"},
		{name: "skipped lines", files: csvFile("\"\n" + clean + "Total,,1\n"), o: table(frame.Options{Skip: []frame.Span{{First: 1, Last: 1}, {First: 5, Last: 5}}})},
		{name: "names", files: csvFile(with("id,name,x\n", "")), o: table(frame.Options{Names: []string{"id", "name", "x"}})},
		{name: "schema", files: csvFile(with("id,name,x\n", "")), o: Options{Schema: record.MustSchema("id:i32,name:string,x:f64")}},
		{name: "whole ids", files: csvFile(with("1,", "1.0,", "2,", "2.000e+00,")), o: table(frame.Options{Whole: []string{"id"}})},
		{name: "thousands", files: csvFile(with("1000.5", `"1,000.5"`)), o: table(frame.Options{Thousands: ','})},
		{name: "thousands by points", files: csvFile(with(",", ";", "1000.5", "1.000,5", ".", ",")), o: table(frame.Options{Thousands: '.'})},
		{name: "thousands by spaces", files: csvFile(with(",", ";", "1000.5", "1\u00a0000,5", ".", ",")), o: table(frame.Options{Thousands: ' '})},
		{name: "excluded", files: csvFile(with("x\n", "x,Junk\n", "5\n", "5,\xff\n")), o: table(frame.Options{Exclude: []string{"junk"}})},
		{name: "renamed", files: csvFile(with("id,", "Epoch,")), o: Options{Rename: []Renaming{{"epoch", "id"}}}},
	}
	for name, content := range map[string]string{
		"clean":                 clean,
		"mark":                  textfile.ByteOrderMark + clean,
		"UTF-16":                utf16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16 without a mark": utf16(unicode.BigEndian, unicode.IgnoreBOM),
		"compressed UTF-16":     gz(utf16(unicode.BigEndian, unicode.UseBOM)),
		"CRLF":                  with("\n", "\r\n") + "\x1a",
		"CR":                    with("\n", "\r"),
		"no last newline":       strings.TrimSpace(clean),
		"decimal commas":        with(",", ";", ".", ","),
		"quoted decimal commas": with("1000.5", `"1000,5"`, "-0.25", `"-0,25"`),
		"hint":                  "sep=|\n" + with(",", "|"),
		"spaces":                " " + with(",", " \t ", "\n", " \n  "),
		"spaces and remarks":    with(",", " ", "5\n", "5 # it's \"so\n"),
		"padded":                with(",", " , "),
		"quoted":                `"` + strings.TrimSuffix(with(",", `","`, "\n", "\"\n\""), `"`),
		"comments":              "# made, \"by\n% hand\n" + with("5\n", "5\n  # a, \"b\n"),
		"header behind #":       "# two atoms\n# " + with(",", " ") + "# the end\n",
		"header touching #":     "#" + clean,
		"blank rows":            with("\n", "\n\n,,\n \n"),
		"trailing delimiters":   with("\n", ",\n"),
		"trailing in rows":      with("5\n", "5,\n"),
		"Fortran":               with("1000.5", "1.0005D+03", "-0.25", "-2.5d-1"),
		"typeset minus":         with("-", "\u2212"),
		"joined":                with("5\n2", "5\n"+textfile.ByteOrderMark+"id,name,x\n2"),
	} {
		scenarios = append(scenarios, scenario{name: name, files: tree{"t": content}})
	}
	for i := range scenarios {
		scenarios[i].want, scenarios[i].schema = "0: 1 Fe 1000.5, 2 Né -0.25", "id:i32,name:string,x:f64"
	}
	run(t, scenarios)
}

func TestTableTypes(t *testing.T) {
	column := func(values ...string) tree { return csvFile("n,x\n1," + strings.Join(values, "\n1,") + "\n") }
	want := func(values ...string) string { return "0: 1 " + strings.Join(values, ", 1 ") }
	run(t, []scenario{
		{name: "i32", files: column("-2147483648", "+007"), want: want("-2147483648", "7"), warning: `"+007" is stored as a number`, schema: "n:i32,x:i32"},
		{name: "i64", files: column("2147483648", "-9223372036854775808"), want: want("2147483648", "-9223372036854775808"), schema: "n:i32,x:i64"},
		{name: "u64", files: column("18446744073709551615", "-0"), want: want("18446744073709551615", "0"), schema: "n:i32,x:u64"},
		{name: "floats", files: column("1", "nan", "-Inf", "0.123-105", "1152921504606846976"), want: want("1", "NaN", "-Inf", "1.23e-106", "1.152921504606847e+18")},
		{name: "nulls", files: column("", "NA", `""`, "#N/A", "5"), want: want("<nil>", "<nil>", "<nil>", "<nil>", "5"), schema: "n:i32,x:i32?"},
		{name: "text and nulls", files: column("", "NA", `""`, "Cl"), want: want("<nil>", "NA", "", "Cl"), schema: "n:i32,x:string?"},
		{name: "sodium", files: column("NA", "NA"), want: want("NA", "NA")},
		{name: "own nulls", files: column("-999", "?", "-9990"), o: table(frame.Options{Nulls: []string{"-999", "?"}}), want: want("<nil>", "<nil>", "-9990")},
		{name: "bools", files: column("TRUE", "false"), want: want("true", "false"), schema: "n:i32,x:bool"},
		{name: "orbitals", files: column("3d5", "4d1"), want: want("3d5", "4d1")},
		{name: "quotes", files: column(`" a,""b""`+"\n#c\"", `5" pipe`), want: want(" a,\"b\"\n#c", `5" pipe`)},
		{name: "a word", files: column("1", "02", "three"), want: want("1", "02", "three"), warning: `line 4: column x: "three" is not a number, so the column is stored as text`},
		{name: "declared", files: column("007", "0.1"), o: typed("x:string,n:u8"), want: want("007", "0.1"), schema: "n:u8,x:string"},
		{name: "R's integers", files: column("1e+05", "12.5e1"), o: typed("x:i32"), want: want("100000", "125")},
		{name: "rounded on request", files: column("9007199254740993", "0.5"), o: typed("x:f64"), want: want("9.007199254740992e+15", "0.5")},
		{name: "no header", files: csvFile("1,2.5\n3,4\n"), want: "0: 1 2.5, 3 4", schema: "c0:i32,c1:f64"},
		{name: "no rows", files: csvFile("a;b\n"), want: "0:", schema: "a:i32,b:i32"},
		{name: "one column", files: csvFile("kinetic energy\n1.5\n"), want: "0: 1.5", schema: "kinetic energy:f64"},
		{name: "one column of decimal commas", files: csvFile("x\n1,5\n2\n"), o: table(frame.Options{Decimal: ','}), want: "0: 1.5, 2"},
		{name: "pandas", files: csvFile(",0,1\n0,0.5,1.5\n"), want: "0: 0 0.5 1.5", schema: "c0:i32,0:f64,1:f64"},
		{name: "years", files: csvFile("id,2019\n1,5\n2,6\n"), want: "0: 1 5, 2 6", warning: "line 1 was taken for the header"},
		{name: "text that begins with #", files: csvFile("tag,n\n#a,1\nb,2\n# c,d\n#e\n#f,3\n"), want: "0: #a 1, b 2, #f 3"},
		{name: "text that begins like a remark", files: csvFile("path,n\n//host,1\nb,2\n"), want: "0: //host 1, b 2"},
		{name: "a value like the key's name", files: csvFile("kind,x\ne,1\np,2\n"), o: table(frame.Options{Indexed: []string{"e"}}), want: "0: e 1, p 2"},
		{name: "last row lacks values", files: csvFile("a,1\nb,\n"), want: "0: a 1, b <nil>"},
		{name: "one column with nulls", files: csvFile("x\n\"\"\n1\n\"\"\n3\n"), want: "0: <nil>, 1, <nil>, 3"},
		{name: "inch marks", files: csvFile("e\tn\n1.5\t\"5\n2\t6\"\n"), want: "0: 1.5 5\n2\t6", warning: "line 2 opens a quote"},
		{name: "a count above", files: tree{"a": "2\nx y z m\n1 2 3 4\n5 6 7 8\n"}, want: "0: 1 2 3 4, 5 6 7 8", schema: "x:i32,y:i32,z:i32,m:i32", warning: "line 1, above"},
		{name: "joined below comments", files: csvFile("# x y\n1 2\n# x y\n# the rest\n5 6\n"), want: "0: 1 2, 5 6"},
		{name: "joined with other columns", files: csvFile("# x y\n1 2\n# y x\n5 6\n"), err: "line 3: the comment looks like a header with other columns"},
		{name: "points between semicolons", files: csvFile("x;y\n1;1.234\n3;999\n"), err: "as is usual between semicolons"},
		{name: "backup", files: tree{"a.csv": "x\n1\n", "a.csv~": "x\n1\n"}, err: "look like one file given twice"},
		{name: "only text", files: csvFile("a,b,\nc,d,e\n"), want: "0: c d e", schema: "a:string,b:string,c2:string"},
		{name: "no rows below a comment", files: csvFile("# x y\n"), want: "0:", schema: "x:i32,y:i32"},
		{name: "first row lacks values", files: csvFile("a,\nb,2\nc,3\n"), want: "0: a <nil>, b 2, c 3"},
		{name: "files differ", files: tree{"a.csv": "x,y\n1,5000000000\n", "b.tsv": "y\tx\n0.5\t\n"}, want: "0: 1 5e+09, <nil> 0.5", schema: "x:i32?,y:f64"},
		{name: "row numbers", files: csvFile("x,y\n5,\n6,a\n"), o: Options{RowNumber: "i"}, want: "0: 0 5 <nil>, 1 6 a"},
		{name: "stray name", files: column("1"), o: table(frame.Options{Exclude: []string{"y"}}), want: want("1"), warning: `--exclude: there is no column "y"`},

		{name: "a word in the key", files: column("1", "2", "three"), o: table(frame.Options{Indexed: []string{"x"}}), err: `line 4: column x: "three" is not a number; if the line is no row, say --skip-lines 4; if the value is missing, --null "three"`},
		{name: "rounded ids", files: column("1", "1.24E+18"), o: table(frame.Options{Whole: []string{"x"}}), err: `line 3: column x: "1.24E+18" is not written as an integer`},
		{name: "nearly a number", files: column("1", "2", "(3.5)"), err: `"(3.5)" is not a number, as most are`},
		{name: "a spreadsheet's error", files: csvFile("x,y\n1,2\n#DIV/0!,2\n3,2\n"), err: `line 3: column x: "#DIV/0!"`},
		{name: "lost digits", files: column("9007199254740993", "0.5"), err: `line 2: column x: "9007199254740993" has more digits than a float holds`},
		{name: "lost digits across files", files: tree{"a.csv": "x\n9007199254740993\n", "b.csv": "x\n0.5\n"}, err: "more digits than a float holds"},
		{name: "no integer fits", files: column("18446744073709551615", "-1"), err: "no integer type holds"},
		{name: "no float fits", files: column("1e999"), err: `"1e999" is out of range`},
		{name: "declared too narrow", files: column("256"), o: typed("x:u8"), err: `"256" is not an integer that fits in u8`},
		{name: "grouped", files: column(`"1,234.5"`, "5"), err: "--thousands"},
		{name: "comma or thousands", files: csvFile("a\tb\n1,234\t1\n"), err: "may have a decimal comma, or be thousands"},
		{name: "point or thousands", files: csvFile("a;b\n1.234;0,5\n"), err: "may have a decimal point, or be thousands"},
		{name: "both marks", files: csvFile("a;b\n1.5;1\n2,5;1\n"), err: `"2,5" has a comma, but "1.5" on line 2 has a point`},
		{name: "two columns or one", files: csvFile("x\n1,5\n2,5\n"), err: "--decimal ,"},
		{name: "code page", files: column("caf\xe9"), err: "line 2: column x: \"caf\\xe9\" is not UTF-8; name the file's code page"},
		{name: "code page in the header", files: csvFile("\xb5m,x\n1,2\n"), err: "--encoding"},
		{name: "short row", files: csvFile("a,b\n1,2\n3\n4,5\n"), err: "line 3: 1 value, but the table has 2 columns"},
		{name: "long row", files: csvFile("a,b\n1,2\n3,4,5\n6,7\n"), err: "line 3: 3 values"},
		{name: "short first row", files: csvFile("1,2\n3,4,5\n6,7,8\n"), err: "line 1 has 2 values, but most lines have 3"},
		{name: "open quote", files: column("a", `"b`, "c"), err: "line 3: a quote is never closed"},
		{name: "stray quote", files: column("a", `"b"c`), err: "line 3: text follows a closing quote"},
		{name: "two headers", files: csvFile("a,b\nm,s\n1,2\n3,4\n"), err: "lines 1 and 2 could both be the header"},
		{name: "bare units", files: csvFile("a,b\nm,m\n1,2\n3,4\n"), err: "--skip-lines 2"},
		{name: "numbered header", files: csvFile("0,1\n0.5,1.5\n"), err: "line 1 may be a row, or a header"},
		{name: "total", files: csvFile("name,n\na,1\nb,2\nTotal,3\n"), err: "line 4 looks like a total"},
		{name: "same names", files: csvFile("a,a\n1,2\n"), err: "--names"},
		{name: "epoch", files: csvFile("epoch,x\n1,2\n"), err: "--epoch-column epoch"},
		{name: "empty", files: csvFile(""), err: "the file is empty"},
		{name: "other columns", files: tree{"a.csv": "x\n1\n", "b.csv": "y\n1\n"}, err: "has the columns y:i32, but in a.csv"},
	})
}

func TestLateSurprises(t *testing.T) {
	const n = 200_000
	body := "x,y\n" + strings.Repeat("1,2\n", n)
	for last, schema := range map[string]string{
		"3,4": "x:i32,y:i32", "3.5,5000000000": "x:f64,y:i64", "3,": "x:i32,y:i32?", "three,4": "x:string,y:i32",
	} {
		for _, content := range []string{body + last, gz(body + last)} {
			w := stdinPipe(t)
			go func() {
				_, _ = w.WriteString(content)
				_ = w.Close()
			}()
			for _, path := range []string{"-", csvFile(content).write(t)} {
				r := load(t, Options{}, path)
				must(t, r.err)
				b := r.rows[0]
				equal(t, b.Schema.String(), schema)
				equal(t, b.Len(), n+1)
				equal(t, strings.TrimSuffix(fmt.Sprintf("%v,%v", b.Value(n, 0), b.Value(n, 1)), "<nil>"), last)
				equal(t, r.misfits > 0, last != "3,4")
				equal(t, r.misfits > 1, false)
			}
		}
	}
}

// Go's own writer is the oracle, on tables of several blocks whose quotes hide every kind of boundary.
func TestWrittenTablesComeBack(t *testing.T) {
	pieces := []string{"a", "é", ",", ";", "\t", `"`, "\n", "\n# ", " b", "7"}
	for seed, delimiter := range []rune{',', ';', '\t', '|'} {
		random := rand.New(rand.NewPCG(uint64(seed), 0))
		var file bytes.Buffer
		w := csv.NewWriter(&file)
		w.Comma = delimiter
		must(t, w.Write([]string{"s", "i", "f"}))
		want := &record.Batch{Schema: record.MustSchema("s:string,i:i64,f:f64")}
		for row := range 30_000 {
			s, i, f := "", random.Int64()>>random.IntN(64), random.NormFloat64()*1e3
			for range random.IntN(4) {
				s += pieces[random.IntN(len(pieces))]
			}
			s += "z"
			want.Grow(1)
			want.SetText(row, 0, []byte(s))
			want.SetInt(row, 1, i)
			want.SetFloat(row, 2, f)
			must(t, w.Write([]string{s, fmt.Sprint(i), strconv.FormatFloat(f, "efg"[row%3], -1, 64)}))
		}
		w.Flush()
		r := load(t, Options{}, csvFile(file.String()).write(t))
		must(t, r.err)
		if !bytes.Equal(r.rows[0].Data, want.Data) || !bytes.Equal(r.rows[0].Heap, want.Heap) {
			t.Errorf("with %q, %d rows of %v differ", delimiter, r.rows[0].Len(), r.rows[0].Schema)
		}
	}
}

func TestEpochColumn(t *testing.T) {
	by := Options{EpochColumn: "step"}
	run(t, []scenario{
		{name: "any order", files: tree{"step_1.csv": "Step,x\n20,1\n3,2\n20,3\n", "step_2.csv": "Step,x\n3.0,4.5\n"}, o: by, want: "3: 3 2, 3 4.5; 20: 20 1, 20 3"},
		{name: "named epoch", files: csvFile("epoch,x\n2,a\n1,b\n"), o: Options{EpochColumn: "epoch"}, want: "1: b; 2: a"},
		{name: "records", files: tree{"a": floats(2, 5, 1, 6)}, o: Options{Schema: pairs.Schema, EpochColumn: "a"}, want: "1: 1 6; 2: 2 5"},
		{name: "fraction", files: csvFile("step\n1\n1.5\n"), o: by, err: `line 3: column step: "1.5" is not written as an integer`},
		{name: "fraction in records", files: tree{"a": floats(1.5, 0)}, o: Options{Schema: pairs.Schema, EpochColumn: "a"}, err: "a is 1.5 in a row"},
		{name: "negative", files: csvFile("step\n-1\n"), o: by, err: "step is -1"},
		{name: "null", files: csvFile("x,step\n1,0\n1,\n"), o: by, err: "step is null"},
		{name: "absent", files: csvFile("x\n1\n"), o: by, err: `no column "step"`},
		{name: "dump", files: tree{"a": frames(1, 0)}, o: by, err: "is for tables"},
	})
}

func TestEpochColumnBeyondMemory(t *testing.T) {
	defer func(was int) { spoolMemory = was }(spoolMemory)
	spoolMemory = 10_000
	const n, steps = 60_000, 7
	var text strings.Builder
	for i := range n {
		fmt.Fprintf(&text, "%d,%d,row %d\n", i%steps, i, i)
	}
	r := load(t, Options{EpochColumn: "step"}, csvFile("step,i,s\n"+text.String()+"0,,last\n").write(t))
	must(t, r.err)
	equal(t, len(r.rows), steps)
	seen := map[string]int{}
	for step, b := range r.rows {
		for row := range b.Len() {
			seen[string(b.Text(row, 2))]++
			if i := b.Int(row, 1); !b.IsNull(row, 1) && (i%steps != int64(step) || string(b.Text(row, 2)) != fmt.Sprint("row ", i)) {
				t.Fatalf("step %d holds %d, %s", step, i, b.Text(row, 2))
			}
		}
		seen["rows"] += b.Len()
	}
	equal(t, len(seen), n+2)
	equal(t, seen["rows"], n+1)
}
