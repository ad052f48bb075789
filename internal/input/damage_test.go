package input

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

var sample = []string{
	"ITEM: TIME\n0.5\n" + dump(100, "id type x", "1 1 0.125", "22 2 -6.5e-204"),
	dump(200, "id x"),
	dump(300, "x element", "1.5 Fe", "2.25 Ni"),
}

// cuts loads every proper prefix of content.
func cuts(t *testing.T, name, content string, o Options, check func(n int, r result)) {
	path := filepath.Join(t.TempDir(), name)
	for n := range len(content) {
		must(t, os.WriteFile(path, []byte(content[:n]), 0o644))
		check(n, load(t, o, path))
	}
}

// wholeIn counts the pieces that lie within n bytes, and the bytes left over.
func wholeIn(pieces []string, n int) (whole, over int) {
	for ; n >= len(pieces[whole]); whole++ {
		n -= len(pieces[whole])
	}
	return whole, n
}

func (r result) firstEpochs(n int) string {
	return result{epochs: r.epochs[:n], rows: r.rows[:n]}.String()
}

func TestCutDump(t *testing.T) {
	text := strings.Join(sample, "")
	all := load(t, Options{}, tree{"a": text}.write(t))
	must(t, all.err)
	cuts(t, "a", text, Options{}, func(n int, r result) {
		whole, over := wholeIn(sample, n)
		frame := sample[whole]
		lastLine := strings.LastIndexByte(frame[:len(frame)-1], '\n')
		switch {
		case len(r.rows) < whole || r.firstEpochs(whole) != all.firstEpochs(whole):
			t.Errorf("cut at %d: lost or changed a whole frame: %v: %v", n, r, r.err)
		case len(r.rows) == whole && (r.err == nil) != (over == 0 && n > 0):
			t.Errorf("cut at %d: error %v", n, r.err)
		case len(r.rows) > whole && (over <= lastLine || !strings.Contains(r.warnings(), "without a newline")):
			t.Errorf("cut at %d: a cut frame passed: %v", n, r)
		}
	})
}

func TestCutGzip(t *testing.T) {
	all := load(t, Options{}, tree{"a": strings.Join(sample, "")}.write(t))
	for _, members := range [][]string{{gz(strings.Join(sample, ""))}, {gz(sample[0]), gz(sample[1]), gz(sample[2])}} {
		kept := 0
		cuts(t, "a", strings.Join(members, ""), Options{}, func(n int, r result) {
			whole, over := wholeIn(members, n)
			if len(r.rows) < max(whole, kept) || r.String() != all.firstEpochs(len(r.rows)) || (r.err == nil) != (over == 0 && n > 0) {
				t.Errorf("cut at %d: %v: %v", n, r, r.err)
			}
			kept = len(r.rows)
		})
		if kept != len(sample) {
			t.Errorf("a cut in the trailer left %d frames", kept)
		}
	}
}

func mustFail(t *testing.T) func(int, result) {
	return func(n int, r result) {
		if r.err == nil || len(r.rows) > 0 {
			t.Errorf("cut at %d: %v: %v", n, r, r.err)
		}
	}
}

func TestCutBinary(t *testing.T) {
	fails := mustFail(t)
	cuts(t, "a", vpic(5, 0, 1, 1, 7, 8), Options{}, fails)
	cuts(t, "a", gz(vpic(5, 0, 1, 1, 7, 8)), Options{}, fails)
	cuts(t, "a.gz", gz(floats(1, 2, 3, 4)), pairs, fails)
	cuts(t, "a", floats(1, 2, 3, 4), pairs, func(n int, r result) {
		if n%8 != 0 {
			fails(n, r)
		}
	})
}

// fuzzFile relies on load's checks: no panic, valid batches, errors of the right kind.
func fuzzFile(f *testing.F, name string, o Options, seeds ...string) {
	for _, seed := range seeds {
		f.Add([]byte(seed))
	}
	path := filepath.Join(f.TempDir(), name)
	f.Fuzz(func(t *testing.T, content []byte) {
		must(t, os.WriteFile(path, content, 0o644))
		if r := load(t, o, path); r.err != nil && !strings.HasPrefix(r.err.Error(), path+": ") {
			t.Errorf("the error does not name the file: %v", r.err)
		}
	})
}

func FuzzLAMMPS(f *testing.F) {
	fuzzFile(f, "a", Options{}, strings.Join(sample, ""), gz(sample...), dump(0, "type", "C"), localDump, gridDump, cfgDump, yamlDump)
}

func FuzzRecords(f *testing.F) {
	fuzzFile(f, "a", pairs, vpic(5, 0, 2, 1, 7), gz(floats(1, 2)), floats(1, 2))
}

func FuzzXYZ(f *testing.F) { fuzzFile(f, "a", Options{Format: "xyz"}, water, extended) }

func FuzzCSV(f *testing.F) {
	fuzzFile(f, "a.csv", Options{}, "a,b\n1,\"x\"\"\n\"\n#c\n,\n", "sep=;\nTitle\na;b;\n(m);[s];\n1,5;NA;\n", "# x y\n 1.0D+03  -2 # z\r\n", "a\tb\n\"x\" y\t1e400")
}

func FuzzNumPy(f *testing.F) {
	fuzzFile(f, "a", Options{Format: "npy"}, npyFile("'<f4'", "True", "(2, 2)", floats(1, 2, 3, 4)),
		npyFile(`[(('t', 'a'), '>i2', (2,)), ('', '|V1'), ('n', [('s', '<U1'), ('t', '<M8[s]')])]`, "False", "(1,)", strings.Repeat("\x00", 17)))
}
