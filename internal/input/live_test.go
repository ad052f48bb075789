package input

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sluicedb/sluice/internal/record"
)

func TestRewind(t *testing.T) {
	many := tree{}
	for rank := range maxOpen + 1 {
		many[string(rune('a'+rank))] = frames(rank+1, 0, 10, 20)
	}
	for name, files := range map[string]tree{
		"dump": {"a": frames(1, 0, 10, 20), "b": gz(frames(2, 0, 10, 20))}, "many": many, "XYZ": {"a": water + water + water}, "YAML": {"a": yamlDump + yamlDump},
		"table": {"step_1.csv": "x\n1\n", "step_2.csv": gz("x\n2\n")}, "VPIC": {"a": vpic(5, 0, 1, 1, 7)}, "NumPy": {"a": npyFile("'<f4'", "False", "(1,)", floats(1))},
	} {
		dir := files.write(t)
		in, err := Open([]string{dir}, Options{})
		must(t, err)
		var got result
		for e, err := in.Next(); err != io.EOF; e, err = in.Next() {
			must(t, err)
			lost := errors.New("a daemon is lost")
			equal(t, e.Parts[0].Read(func(*record.Batch) error { return lost }), lost)
			for range 2 {
				must(t, e.Rewind())
				rows, err := readAll(t, e)
				must(t, err)
				got.epochs, got.rows = append(got.epochs, e), append(got.rows, rows)
			}
		}
		must(t, in.Close())
		var want []string
		for epoch := range strings.SplitSeq(load(t, Options{}, dir).String(), "; ") {
			want = append(want, epoch, epoch)
		}
		if got.String() != strings.Join(want, "; ") {
			t.Errorf("%s: got %v, want %v", name, got, want)
		}
	}
}

func TestStreamsEndAFrameWithItsLastRow(t *testing.T) {
	for want, content := range map[string]string{"7: 1": frames(1, 7), "0: O 0 0.5 1, H 1 1 -1": water, "5: -1 0 1 7 2 3 4 5": vpic(5, 0, 1, 1, 7)} {
		r, w := io.Pipe()
		go func() {
			for i := range len(content) {
				_, _ = w.Write([]byte{content[i]})
			}
		}()
		in, err := OpenStreams([]Stream{{"dump", r}}, Options{})
		must(t, err)
		var got result
		got.more(t, in)
		must(t, got.err)
		equal(t, got.String(), want)
		if e := got.epochs[0]; e.Rereadable() || !errors.Is(e.Rewind(), ErrPipe) {
			t.Errorf("%s can be rewound", want)
		}
		must(t, in.Close())
	}
}

func TestNamedPipesMayBeOpenedInAnyOrder(t *testing.T) {
	dir := t.TempDir()
	a, b := filepath.Join(dir, "a"), filepath.Join(dir, "b")
	must(t, errors.Join(syscall.Mkfifo(a, 0o600), syscall.Mkfifo(b, 0o600)))
	go func() {
		_ = os.WriteFile(b, []byte(frames(2, 0, 10)), 0)
		_ = os.WriteFile(a, []byte(frames(1, 0, 10)), 0)
	}()
	r := load(t, Options{}, a, b)
	must(t, r.err)
	equal(t, r.String(), "0: 1, 2; 10: 1, 2")
}

// growing is a file that is followed, on the clock of a synctest bubble.
type growing struct {
	t    *testing.T
	path string
	stop chan struct{}
	// epochs has a copy of the result after each.
	epochs chan result
	last   result
}

func follow(t *testing.T, o Options, idle time.Duration, test func(*growing)) {
	path := filepath.Join(t.TempDir(), "a")
	synctest.Test(t, func(t *testing.T) {
		g := &growing{t: t, path: path, stop: make(chan struct{}), epochs: make(chan result, 100)}
		o.Follow = &Follow{Stop: g.stop, Idle: idle}
		go func() {
			defer close(g.epochs)
			var r result
			in, err := Open([]string{path}, o)
			if r.err = err; err == nil {
				defer in.Close()
				for r.more(t, in) {
					g.epochs <- r
				}
			}
			g.epochs <- r
		}()
		test(g)
	})
}

// add appends to the file, and returns all that has been read once the reader has caught up.
func (g *growing) add(text string) string {
	f, err := os.OpenFile(g.path, os.O_CREATE|os.O_APPEND|os.O_WRONLY, 0o600)
	must(g.t, err)
	_, err = f.WriteString(text)
	must(g.t, errors.Join(err, f.Close()))
	time.Sleep(2 * poll)
	synctest.Wait()
	for len(g.epochs) > 0 {
		g.last = <-g.epochs
	}
	return g.last.String()
}

// ends waits for the end, and wants these rows and such an error.
func (g *growing) ends(rows, message string) {
	g.t.Helper()
	for g.last = range g.epochs {
	}
	equal(g.t, g.last.String(), rows)
	if err := g.last.err; (err == nil) != (message == "") || err != nil && !strings.Contains(err.Error(), message) {
		g.t.Errorf("error %v, want %q", err, message)
	}
}

func TestFollowTakesOnlyWholeFrames(t *testing.T) {
	text := strings.Join(sample, "")
	all := load(t, Options{}, tree{"a": text}.write(t))
	follow(t, Options{}, 0, func(g *growing) {
		for n := 1; n < len(text); n++ {
			whole, _ := wholeIn(sample, n)
			equal(g.t, g.add(text[n-1:n]), all.firstEpochs(whole))
		}
		close(g.stop)
		g.ends(all.firstEpochs(2), "step 300, line 33: the rest has not been written yet")
	})
}

func TestFollowEnds(t *testing.T) {
	follow(t, Options{}, time.Minute, func(g *growing) {
		time.Sleep(50 * time.Second)
		g.add(frames(1, 0))
		time.Sleep(50 * time.Second)
		g.add(frames(1, 10))
		g.ends("0: 1; 10: 1", "")
	})
	follow(t, Options{}, 0, func(g *growing) {
		g.add(frames(1, 0))
		must(g.t, os.Truncate(g.path, 0))
		g.ends("0: 1", "has become shorter")
	})
	follow(t, Options{}, 0, func(g *growing) {
		g.add(frames(1, 0))
		must(g.t, os.Remove(g.path))
		g.ends("0: 1", "removed or replaced")
	})
	follow(t, pairs, 0, func(g *growing) {
		equal(g.t, g.add(floats(1, 2, 3)), "")
		close(g.stop)
		g.ends("0: 1 2", "")
	})
	follow(t, Options{}, 0, func(g *growing) {
		equal(g.t, g.add("x,y\n1,2\n3,4\n5,6"), "")
		close(g.stop)
		g.ends("0: 1 2, 3 4", "")
	})
}

func TestFollowByEpochColumn(t *testing.T) {
	const first, second = "1: 1 5, 1 6", "1: 1 5, 1 6; 2: 2 7, 2 7.5"
	for _, c := range []struct {
		more        string
		idle        time.Duration
		rows, error string
	}{
		{"", 0, second, "step 3: the rest has not been written yet"},
		{"", time.Minute, second + "; 3: 3 8", ""},
		{"3,9", time.Minute, second, "step 3: the rest"},
		{"2,9\n", 0, second, "step 2 comes after step 3"},
	} {
		follow(t, Options{EpochColumn: "step"}, c.idle, func(g *growing) {
			equal(g.t, g.add("step,x\n1,5\n1,6\n2"), "")
			equal(g.t, g.add(",7\n2,7"), first)
			equal(g.t, g.add(".5\n3,8\n"), second)
			if g.add(c.more); c.idle == 0 {
				close(g.stop)
			}
			g.ends(c.rows, c.error)
		})
	}
}
