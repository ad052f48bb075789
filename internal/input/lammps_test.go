package input

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/sluicedb/sluice/internal/input/frame"
	"github.com/sluicedb/sluice/internal/record"
	"github.com/sluicedb/sluice/internal/textfile"
)

const (
	localDump = "ITEM: TIMESTEP\n7\nITEM: NUMBER OF BONDS\n2\nITEM: BONDS index c_d[1]\n1 0.5 \n2 1.5 \n"
	gridDump  = "ITEM: TIMESTEP\n7\nITEM: DIMENSION\n2\nITEM: GRID SIZE nx ny nz\n2 2 1\nITEM: GRID CELLS c_1:grid:data\n1\n2\n3\n4\n"
	cfgDump   = "Number of particles = 2\nA = 1 Angstrom\nH0(1,1) = 3 A\n.NO_VELOCITY.\nentry_count = 4\nauxiliary[0] = id\n12.0\nC\n0 0.5 0 7\n1 1 1 8\n"
	yamlDump  = "---\ncreator: LAMMPS\ntimestep: 7\ntime: 0.5\nnatoms: 2\nboundary: [ p, p, ]\nbox:\n  - [ -1, 4 ]\n  - [ 0, 4 ]\n" +
		"keywords: [ id, type, 'c_x[1]', ]\ndata:\n  - [ 1 , C , -0.5,  ]\n  - [ 2 , H , 2,  ]\n...\n"
)

func TestLAMMPS(t *testing.T) {
	one := func(content string) tree { return tree{"run.dump": content} }
	a, b := dump(0, "id x", "1 0.5", "2 -1e-3"), dump(400, "x id", "2.5 9007199254740993")
	const rowsA, both = "0: 1 0.5, 2 -0.001", "0: 1 0.5, 2 -0.001; 400: 2.5 9007199254740993"
	unended := func(last string) tree {
		return one(strings.TrimSuffix(dump(0, "x", append(slices.Repeat([]string{"1.25"}, 8), last)...), "\n"))
	}
	eight := "0:" + strings.Repeat(" 1.25,", 8)
	run(t, []scenario{
		{name: "changing columns", files: one(a + b), want: both},
		{name: "Windows", files: one(textfile.ByteOrderMark + strings.ReplaceAll(a+textfile.ByteOrderMark+b, "\n", " \r\n")), want: both},
		{name: "tabs and blank lines", files: one("\n" + strings.ReplaceAll(a+"\n"+b+"\n \n", " ", "\t")), want: both},
		{name: "units and time", files: one("ITEM: UNITS\nlj\nITEM: TIME\n0.5\n" + a + "ITEM: TIME\n1\n" + b), want: both},
		{name: "triclinic", files: one(strings.NewReplacer("pp pp pp", "abc origin pp pp pp", "0 1\n", "1 0 0 0\n").Replace(a)), want: rowsA},
		{name: "gzip members", files: one(gz(a[:30], "", a[30:]+b)), want: both},
		{name: "no atoms", files: one(dump(5, "id type") + b), want: "5:; 400: 2.5 9007199254740993"},
		{name: "not finite", files: one(dump(0, "x", "nan", "-nan", "-nan(ind)", "inf", "-inf", "-0")), want: "0: NaN, NaN, NaN, +Inf, -Inf, -0"},
		{name: "labels", files: one(dump(0, "type element", "OW O", "HW H")), want: "0: OW O, HW H"},
		{name: "labels and an empty rank", files: tree{"r0": dump(0, "type"), "r1": dump(0, "type", "C")}, want: "0: C"},
		{name: "integer with a point", files: one(dump(0, "id", "7.00")), want: "0: 7"},
		{name: "long line", files: one(dump(0, "x y", "1"+strings.Repeat(" ", 600_000)+"2")), want: "0: 1 2"},
		{name: "tags", files: one("ITEM: UNITS\nlj\nITEM: TIME\n0.5\n" + strings.Replace(a, "pp pp pp", "xy xz yz pp pp fs", 1)), want: rowsA,
			tags: "[{format lammps} {units lj} {time 0.5} {boundary pp pp fs} {triclinic xy xz yz} {box 0 1 0 1 0 1} {source run.dump}]"},
		{name: "local", files: one(localDump), want: "7: 1 0.5, 2 1.5", schema: "index:i64,c_d[1]:f64"},
		{name: "grid", files: one(gridDump), want: "7: 1, 2, 3, 4"},
		{name: "YAML", files: one(yamlDump + strings.Replace(yamlDump, "timestep: 7", "timestep: 8", 1)), want: "7: 1 C -0.5, 2 H 2; 8: 1 C -0.5, 2 H 2",
			schema: "id:i64,type:string,c_x[1]:f64", tags: "[{format lammps-yaml} {time 0.5} {boundary p p} {box -1 4 0 4} {source run.dump}]"},
		{name: "CFG", files: tree{"run.20.cfg": cfgDump}, want: "20: 12 C 0 0.5 0 7, 12 C 1 1 1 8", schema: "mass:f64,element:string,xs:f64,ys:f64,zs:f64,id:i64"},
		{name: "CFG, cut", files: tree{"a": cfgDump[:len(cfgDump)-1]}, err: "cut off after 1 of 2 atoms"},
		{name: "CFG, many atoms", files: tree{"a": cfgDump + "1 1 1 9\n"}, err: "more follows the 2 atoms"},
		{name: "CFG of unknown steps", files: tree{"a1_10.cfg": cfgDump, "a1_20.cfg": cfgDump}, err: "which hold id 7"},
		{name: "names", files: one(dump(0, "", "1 2")), o: table(frame.Options{Names: []string{"id", "x"}}), want: "0: 1 2", schema: "id:i64,x:f64"},
		{name: "types", files: one(dump(0, "c_n x", "9007199254740993 0.1")), o: typed("C_N:i64,x:f32"), want: "0: 9007199254740993 0.1", schema: "c_n:i64,x:f32"},
		{name: "no newline", files: unended("1.75"), want: eight + " 1.75", warning: `line 18: the file ends without a newline, so its last value, "1.75"`},
		{name: "no newline, but a space", files: unended("1 "), want: eight + " 1"},

		{name: "no newline, short value", files: unended("1.7"), err: "add a newline"},
		{name: "few values", files: one(a + dump(400, "id x", "1 2", "3")), want: rowsA, err: "run.dump: step 400, line 22: 1 values, but the header lists 2 columns"},
		{name: "many values", files: one(dump(0, "x", "1 2")), err: "2 values, but"},
		{name: "few atoms", files: one(strings.TrimSuffix(a, "2 -1e-3\n") + b), err: "step 0, line 11: the frame ends after 1 of 2 atoms"},
		{name: "many atoms", files: one(a + "3 1\n" + b), err: "more atoms follow the 2"},
		{name: "junk after a frame", files: one(a + "\x00\x00\x00\n"), want: rowsA, err: "after step 0, line 12: expected"},
		{name: "restart in a header", files: one(a + "ITEM: TIMESTEP\n400\n" + b), want: rowsA, err: "comes again"},
		{name: "decimal comma", files: one(dump(0, "x", "1,5")), err: `column x: "1,5" is not a number`},
		{name: "rounded id", files: one(dump(0, "id", "1.23457e+06")), err: "may have lost digits"},
		{name: "overflow", files: one(dump(0, "ix", "2147483648")), err: "not an integer that fits in i32"},
		{name: "mixed types", files: one(dump(0, "type", "C", "1")), err: "mixes numbers and labels"},
		{name: "bad text", files: one(dump(0, "element", "\xff")), err: "not UTF-8"},
		{name: "repeated column", files: one(dump(0, "x x", "1 1")), err: `line 9: two columns are named "x"`},
		{name: "unknown section", files: one("ITEM: TIMESTEP\n0\nITEM: WEATHER\n0\n"), err: "unknown section"},
		{name: "too many digits", files: one(dump(0, "c_n", "9007199254740993")), err: "--type c_n=i64"},
		{name: "no names", files: one(dump(0, "", "1 2")), err: "--names"},
		{name: "YAML, many atoms", files: one(strings.Replace(yamlDump, "natoms: 2", "natoms: 1", 1)), err: "more atoms follow the 1"},
		{name: "YAML, few atoms", files: one(strings.Replace(yamlDump, "natoms: 2", "natoms: 3", 1)), err: "the frame ends after 2 of 3 atoms"},
		{name: "endless line", files: one(dump(0, "x", strings.Repeat("1", 2*record.MaxRowText))), err: "line 10: the line is longer"},
		{name: "checksum", files: one(flip(gz(a+b), -6)), want: rowsA, err: "step 400, line 22: the gzip checksum is wrong"},
		{name: "checksum of a first member", files: one(flip(gz(a), -6) + gz(b)), err: "checksum"},
	})
}

func TestLAMMPSTypes(t *testing.T) {
	const want = "id:i64,mol:i64,proc:i32,procp1:i32,type:i32,ix:i32,i_a:i32,i2_b[1]:i32,element:string,typelabel:string,c_x[1]:f64,d_c:f64"
	var names []string
	for _, c := range record.MustSchema(want).Columns() {
		names = append(names, c.Name)
	}
	r := load(t, Options{}, tree{"d": dump(0, strings.Join(names, " "), strings.Repeat("1 ", len(names)))}.write(t))
	must(t, r.err)
	if got := r.epochs[0].Schema.String(); got != want {
		t.Errorf("schema %s, want %s", got, want)
	}
}

func TestLAMMPSAllocatesNothingPerRow(t *testing.T) {
	const n = 50_000
	rows := make([]string, n)
	for i := range rows {
		rows[i] = fmt.Sprintf("%d 1 Fe 0.%d -1.5e-07 -nan", i, i)
	}
	dir := tree{"d": dump(0, "id type element x y z", rows...)}.write(t)
	allocs := testing.AllocsPerRun(1, func() {
		if r := load(t, Options{}, dir); r.err != nil || r.rows[0].Len() != n {
			t.Errorf("wrong count or error: %v", r.err)
		}
	})
	if allocs > n/50 {
		t.Errorf("%v allocations for %d rows", allocs, n)
	}
}

// A frame of many blocks, with lines here and there that leave the quick path.
func TestLargeFrames(t *testing.T) {
	const n = 100_000
	rows, want := make([]string, n), make([]string, n)
	for i := range rows {
		rows[i], want[i] = fmt.Sprintf("%d %d.25", i, i), fmt.Sprintf(" %d %d.25", i, i)
		if i%9973 == 0 {
			rows[i] = "\n+" + rows[i]
		}
	}
	whole := dump(0, "id x", rows...)
	rows[70_000], rows[99_000] = "1 one", "2 two"
	r := load(t, Options{}, tree{"a": whole + dump(1, "id x", rows...)}.write(t))
	if r.String() != "0:"+strings.Join(want, ",") {
		t.Error("the rows differ")
	}
	line := strings.Count(whole, "\n") + 9 + 70_001 + 8
	if message := fmt.Sprintf(`step 1, line %d: column x: "one"`, line); r.err == nil || !strings.Contains(r.err.Error(), message) {
		t.Errorf("got %v, want %s", r.err, message)
	}
}
