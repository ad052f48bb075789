package suite

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/sluicedb/sluice/bench/internal/workload"
)

func tiny(t *testing.T) Config {
	return Config{Scales: []int{1, 2}, Rows: 1 << 15, Repeats: 1, Ranks: 200, LargeEpochs: 2, Seed: 1, Dir: t.TempDir(), Out: t.TempDir(), Data: "../../../../shared/data"}
}

// Each suite checks its own answers. Whether targets are met means nothing at this size.
func TestSuites(t *testing.T) {
	c := tiny(t)
	var out bytes.Buffer
	s, err := newHarness(t.Context(), c, &out, io.Discard)
	if err != nil {
		t.Fatal(err)
	}
	for _, scale := range c.Scales {
		for _, suite := range c.suitesAt(scale) {
			t.Run(suite.name, func(t *testing.T) {
				out.Reset()
				err := s.runSuite(t.Context(), suite, scale)
				if errors.Is(err, errSkipped) {
					t.Skip(err)
				}
				if text := out.String(); err != nil || !strings.Contains(text, "---|\n| ") || strings.Contains(text, "NaN") || strings.Contains(text, "%!") {
					t.Fatalf("at scale %d: error %v, report:\n%s", scale, err, text)
				}
			})
		}
	}
}

func TestOnlyKeptInputsStay(t *testing.T) {
	c := tiny(t)
	c.Suites = []string{"outside"}
	for i, step := range []struct {
		keep, makes bool
		left        int
	}{{false, true, 0}, {true, true, 1}, {true, false, 1}} {
		var log bytes.Buffer
		c.Keep = step.keep
		if err := Run(t.Context(), c, io.Discard, &log); err != nil {
			t.Fatal(err)
		}
		left, _ := os.ReadDir(c.Dir)
		if made := strings.Contains(log.String(), "making"); made != step.makes || len(left) != step.left {
			t.Errorf("run %d: made copies %v and left %v; want %+v", i, made, left, step)
		}
	}
	if _, err := os.Stat(filepath.Join(c.Out, "results.md")); err != nil {
		t.Error(err)
	}
}

func TestSummaryNamesSuitesWithoutResults(t *testing.T) {
	c := tiny(t)
	c.Suites, c.Data = []string{"balance", "ycsb"}, t.TempDir()
	// A directory in place of its queries fails one suite, and the other lacks its trace.
	if err := os.MkdirAll(filepath.Join(c.Data, "carp-queries/queries.merged.e2.w20.csv"), 0o777); err != nil {
		t.Fatal(err)
	}
	var out bytes.Buffer
	err := Run(t.Context(), c, &out, io.Discard)
	_, summary, _ := strings.Cut(out.String(), "## Summary")
	if err == nil || !strings.Contains(summary, "**Failed:** ycsb at scale 1.") || !strings.Contains(summary, "Skipped: balance at scale 1.") {
		t.Fatalf("error %v, summary:%s", err, summary)
	}
}

func TestUnwrittenReportIsAnError(t *testing.T) {
	c := tiny(t)
	c.Suites = []string{"simulation"}
	reader, out := io.Pipe()
	_ = reader.Close()
	if err := Run(t.Context(), c, out, io.Discard); !errors.Is(err, io.ErrClosedPipe) {
		t.Fatalf("error %v", err)
	}
}

func TestDuelRefusesWrongAnswers(t *testing.T) {
	r := &trial{ctx: t.Context()}
	rows := workload.Skewed(2, 1)
	low, high := make([]byte, workload.Width), make([]byte, workload.Width)
	rows.Put(low, 0)
	// Keys are positive, and so are in the order of their bits.
	if rows.Put(high, 1); binary.LittleEndian.Uint32(low) > binary.LittleEndian.Uint32(high) {
		low, high = high, low
	}
	damaged := bytes.Clone(high)
	damaged[workload.Width-1] ^= 1
	answering := func(rows ...[]byte) entrant {
		return entrant{open: func() (engine, error) {
			return engine{func(_ int, use consumer) (int, error) {
				if use != nil {
					use(bytes.Join(rows, nil), workload.Width)
				}
				return len(rows), nil
			}, func() {}}, nil
		}}
	}
	right := answering(low, high)
	if _, _, err := r.duel("", 1, workload.ByKey, right, right); err != nil {
		t.Fatal(err)
	}
	for name, wrong := range map[string]entrant{"short": answering(low), "out of order": answering(high, low), "damaged": answering(low, damaged)} {
		if _, _, err := r.duel("", 1, workload.ByKey, right, wrong); err == nil {
			t.Errorf("an answer that is %s passed", name)
		}
	}
}
