package input

import (
	"math"
	"os"
	"path/filepath"
	"strconv"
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

func TestCutBinary(t *testing.T) {
	fails := func(n int, r result) {
		if r.err == nil || len(r.rows) > 0 {
			t.Errorf("cut at %d: %v: %v", n, r, r.err)
		}
	}
	cuts(t, "a", vpic(5, 0, 1, 1, 7, 8), Options{}, fails)
	cuts(t, "a", gz(vpic(5, 0, 1, 1, 7, 8)), Options{}, fails)
	cuts(t, "a.gz", gz(floats(1, 2, 3, 4)), pairs, fails)
	cuts(t, "a", floats(1, 2, 3, 4), pairs, func(n int, r result) {
		if n%8 != 0 {
			fails(n, r)
		}
	})
}

// FuzzFile relies on load's checks: no panic, valid batches, errors of the right kind.
func FuzzFile(f *testing.F) {
	for _, seed := range []string{strings.Join(sample, ""), gz(sample...), dump(0, "type", "C"), vpic(5, 0, 2, 1, 7), gz(floats(1, 2)), floats(1, 2)} {
		f.Add([]byte(seed), false)
		f.Add([]byte(seed), true)
	}
	path := filepath.Join(f.TempDir(), "a")
	f.Fuzz(func(t *testing.T, content []byte, schema bool) {
		must(t, os.WriteFile(path, content, 0o644))
		var o Options
		if schema {
			o = pairs
		}
		if r := load(t, o, path); r.err != nil && !strings.HasPrefix(r.err.Error(), path+": ") {
			t.Errorf("the error does not name the file: %v", r.err)
		}
	})
}

func FuzzParseFloat(f *testing.F) {
	for _, seed := range []string{"0", "-0.0", ".5", "5.", ".", "-", "1.2.3", "0.1234567890123", "999999999999999", "6.69514e-204", "1e999", "-nan", "+Inf"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		got, ok := parseFloat([]byte(text))
		if ok && math.IsNaN(got) && strings.Contains(strings.ToLower(text), "nan") {
			return
		}
		want, err := strconv.ParseFloat(text, 64)
		if ok != (err == nil) || ok && math.Float64bits(got) != math.Float64bits(want) {
			t.Errorf("%q is %v, %v; want %v, %v", text, got, ok, want, err)
		}
	})
}
