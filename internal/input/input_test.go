package input

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/sluicedb/sluice/internal/record"
)

// frames is a dump whose every frame has one atom.
func frames(id int, steps ...int) (text string) {
	for _, step := range steps {
		text += dump(step, "id", fmt.Sprint(id))
	}
	return text
}

func TestOrder(t *testing.T) {
	const cut = "ITEM: TIMESTEP\n4"
	run(t, []scenario{
		{name: "ranks", files: tree{"dump.0": frames(1, 0, 10), "dump.1": gz(frames(2, 0, 10))}, want: "0: 1, 2; 10: 1, 2"},
		{name: "restart", files: tree{"b": frames(1, 0, 10), "a": frames(2, 10, 20)}, want: "0: 1; 10: 1; 10: 2; 20: 2"},
		{name: "repeat", files: tree{"a": frames(1, 5, 5)}, want: "5: 1; 5: 1"},
		{name: "copies", files: tree{"a": frames(1, 0), "b": frames(1, 0)}, err: "step 0 is in both a and b, which hold id 1"},
		{name: "copies in another order", files: tree{"a": dump(0, "id", "2", "1"), "b": dump(0, "id", "1", "2")}, err: "which hold id 1"},
		{name: "copies without ids", files: tree{"a": dump(0, "xs ys zs", "0 0 1"), "b": dump(0, "xs ys zs", "0 0 1")}, err: "which hold the atom [0 0 1]"},
		{name: "a group's dump", files: tree{"a": dump(0, "id", "1", "70"), "b": dump(0, "id", "70")}, err: "id 70 is also in another file of step 0"},
		{name: "flat copies", files: tree{"a": dump(0, "x y", "0 1"), "b": dump(0, "x y", "0 1")}, want: "0: 0 1, 0 1", warning: "rows are doubled"},
		{name: "ranks at rest", files: tree{"a": dump(0, "vx", "0"), "b": dump(0, "vx", "0")}, want: "0: 0, 0"},
		{name: "fewer files", files: tree{"a": frames(1, 0), "b": frames(2, 0), "c": frames(1, 5)}, want: "0: 1, 2; 5: 1", warning: "fewer files"},
		{name: "schema overruled", files: tree{"a": frames(1, 0)}, o: pairs, want: "0: 1", warning: "--schema does not apply"},
		{name: "rank ends early", files: tree{"a": frames(1, 0), "b": frames(2, 0, 10)}, want: "0: 1, 2", err: "a: the file ends before step 10, which b has"},
		{name: "out of step", files: tree{"a": frames(1, 0, 10), "b": frames(2, 0, 20)}, want: "0: 1, 2", err: "b: step 20 comes where a has step 10"},
		{name: "columns differ", files: tree{"a": frames(1, 0), "b": dump(0, "x", "1")}, err: "b: step 0 has the columns x:f64, but in a it has id:i64"},
		{name: "step cut early", files: tree{"dump.0": frames(1, 0), "dump.400": cut}, want: "0: 1", err: "dump.400: line 2"},
		{name: "rank cut early", files: tree{"dump.0": frames(1, 0), "dump.1": cut}, err: "dump.1: line 2"},
		{name: "restart cut early", files: tree{"a": frames(1, 0), "b": frames(1, 5), "c": cut}, want: "0: 1; 5: 1", err: "c: line 2"},
		{name: "unknown", files: tree{"a": frames(1, 0), "notes": "hello"}, err: "notes: the file is text, but neither a dump nor a table"},
		{name: "unknown bytes", files: tree{"a": "\x01\x02"}, err: "a: the file is not in a known format; the formats are arrow, carp, csv, lammps, lammps-cfg, lammps-yaml, npy, parquet, raw, vpic, xyz; for packed records use --format raw --schema"},
		{name: "HDF5", files: tree{"a": "\x89HDF\r\n\x1a\n"}, o: pairs, err: "python -m sluice ingest"},
		{name: "compressed copy", files: tree{"a": frames(1, 0), "a.gz": gz(frames(1, 0))}, err: "given twice"},
		{name: "no files", files: tree{".git/a": ""}, err: "holds no files"},
		{name: "no such format", files: tree{"a": ""}, o: Options{Format: "ods"}, err: `no format "ods"`},
	})
}

func TestBadPaths(t *testing.T) {
	dir, loop := tree{"a": frames(1, 0)}.write(t), t.TempDir()
	must(t, os.Symlink(".", filepath.Join(loop, "self")))
	for want, paths := range map[string][]string{
		"no such file": {dir, dir + "/b"},
		"a is given":   {dir, dir + "/./a"},
		"self is give": {loop},
		"no input":     nil,
	} {
		if _, err := Open(paths, Options{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%v: %v, want %q", paths, err, want)
		}
	}
}

func TestPathStep(t *testing.T) {
	for path, want := range map[string]int64{
		"T.200/a.bin": 200, "T.200/dump.3": 200, "step_200/rank3.bin": 200, "run1.200.3": 200, "p.200.3.bin.gz": 200,
		"dump.200": 200, "step_200.bin": 200, "out-Step0200.rank3": 200, "epoch=200/a": 200, "epoch_1/step_200": 200,
		"rank3.bin": noStep, "part-0.bin": noStep, "run7/a": noStep, "2024/a": noStep, "T.200/sub/a": noStep,
		"p.200": noStep, "rank.1.2": noStep, "footstep1": noStep, "step_99999999999999999999": noStep,
	} {
		if got := pathStep("/" + path); got != want {
			t.Errorf("%s: step %d, want %d", path, got, want)
		}
	}
}

func TestNaturalOrder(t *testing.T) {
	want := []string{"a", "a01", "a1", "a2", "a2.9", "a2.10", "a10", "b"}
	got := slices.Clone(want)
	slices.Reverse(got)
	if slices.SortFunc(got, naturalCompare); !slices.Equal(got, want) {
		t.Errorf("order %v, want %v", got, want)
	}
}

func TestUnreadPartsAreSkippedAndFailuresPersist(t *testing.T) {
	in, err := Open([]string{tree{"a": frames(1, 0, 10, 20)}.write(t)}, Options{})
	must(t, err)
	defer func() { must(t, in.Close()) }()
	_, err = in.Next()
	must(t, err)
	e, err := in.Next()
	must(t, err)
	full := errors.New("full")
	err = e.Parts[0].Read(func(*record.Batch) error { return full })
	if _, again := in.Next(); e.Number != 10 || !errors.Is(err, full) || !errors.Is(again, full) {
		t.Errorf("step %d, then %v, then %v", e.Number, err, again)
	}
}

func TestManyFilesHoldLittle(t *testing.T) {
	const n = 1000
	files := tree{}
	for rank := range n {
		text := frames(rank, 0, 10, 20)
		if rank%50 == 0 {
			text = gz(text)
		}
		files[fmt.Sprint("dump.", rank)] = text
	}
	dir := files.write(t)
	held := func() (descriptors int, heap int64) {
		fds, _ := os.ReadDir("/dev/fd")
		var m runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&m)
		return len(fds), int64(m.HeapAlloc)
	}
	fds, heap := held()
	var progress atomic.Int64
	in, err := Open([]string{dir}, Options{Progress: func(n int64) { progress.Add(n) }})
	must(t, err)
	defer func() { must(t, in.Close()) }()
	for step := int64(0); step <= 20; step += 10 {
		e, err := in.Next()
		must(t, err)
		if f, h := held(); f > fds+maxOpen || h > heap+8<<20 || e.Number != step || len(e.Parts) != n {
			t.Fatalf("step %d, %d parts: %d descriptors and %d bytes held", e.Number, len(e.Parts), f-fds, h-heap)
		}
		var ids []int64
		for _, p := range e.Parts {
			must(t, p.Read(func(b *record.Batch) error { ids = append(ids, b.Int(0, 0)); return nil }))
		}
		if len(ids) != n || !slices.IsSorted(ids) {
			t.Fatalf("step %d has the ids %v", step, ids)
		}
	}
	if _, err := in.Next(); err != io.EOF || progress.Load() != in.Size() {
		t.Errorf("%v after %d of %d bytes", err, progress.Load(), in.Size())
	}
}

func stdinPipe(t *testing.T) *os.File {
	r, w, err := os.Pipe()
	must(t, err)
	stdin := os.Stdin
	os.Stdin = r
	t.Cleanup(func() { os.Stdin = stdin; must(t, r.Close()) })
	return w
}

func TestPipesReadLikeFiles(t *testing.T) {
	big := strings.Repeat(floats(1, 2, 3), 100_000)
	for i, content := range []string{frames(1, 0, 10), gz(frames(1, 0, 10)), vpic(5, 0, 1, 1, 7), big, gz(big), "\x1f\x8b\x08\x00" + big[4:]} {
		want := load(t, pairs, tree{"a": content}.write(t))
		w := stdinPipe(t)
		go func() {
			_, _ = w.WriteString(content)
			_ = w.Close()
		}()
		path := "-"
		if i%2 == 1 {
			path = fmt.Sprint("/dev/fd/", os.Stdin.Fd())
		}
		got := load(t, pairs, path)
		must(t, errors.Join(want.err, got.err))
		if !slices.EqualFunc(got.rows, want.rows, func(a, b *record.Batch) bool { return slices.Equal(a.Data, b.Data) }) {
			t.Errorf("case %d differs", i)
		}
	}
}

func TestAPipedFrameDoesNotWaitForTheNext(t *testing.T) {
	w := stdinPipe(t)
	defer func() { must(t, w.Close()) }()
	_, err := w.WriteString(frames(1, 0))
	must(t, err)
	in, err := Open([]string{"-"}, Options{})
	must(t, err)
	e, err := in.Next()
	must(t, err)
	must(t, e.Parts[0].Read(func(*record.Batch) error { return nil }))
	must(t, in.Close())
	if in.Size() != 0 {
		t.Errorf("a pipe has size %d", in.Size())
	}
}
