package suite

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/sluicedb/sluice/bench/internal/daemon"
	"github.com/sluicedb/sluice/bench/internal/duck"
	"github.com/sluicedb/sluice/bench/internal/host"
	"github.com/sluicedb/sluice/bench/internal/measure"
	"github.com/sluicedb/sluice/bench/internal/report"
	"github.com/sluicedb/sluice/bench/internal/workload"
)

// KeptDir is where, under Config.Dir, inputs outlive a run.
const KeptDir = "sluice-bench-inputs"

// errSkipped begins the error of a suite that lacks something and is not at fault.
var errSkipped = errors.New("skipped")

// harness is what all suites of one invocation share.
type harness struct {
	Config
	*report.Report
	log     io.Writer
	scratch string
	inputs  string
	binary  func() (daemon.Binary, error)
	// peaks holds memory figures at scale 1, for the larger scales to compare with.
	peaks map[string]float64
}

func newHarness(ctx context.Context, c Config, out, log io.Writer) (h *harness, err error) {
	h = &harness{Config: c, Report: report.New(out, c.Out), log: log, peaks: map[string]float64{}}
	// The compiler runs in another directory.
	if h.Dir, err = filepath.Abs(c.Dir); err != nil {
		return nil, err
	}
	if err := os.MkdirAll(h.Dir, 0o777); err != nil {
		return nil, err
	}
	if h.scratch, err = os.MkdirTemp(h.Dir, "sluice-bench-"); err != nil {
		return nil, err
	}
	if h.inputs = filepath.Join(h.scratch, "inputs"); c.Keep {
		h.inputs = filepath.Join(h.Dir, KeptDir)
	}
	h.binary = sync.OnceValues(func() (daemon.Binary, error) { return daemon.Build(ctx, h.scratch) })
	return h, nil
}

// Run runs the chosen suites, smallest scale first, and goes on after one fails.
// Results go to out and to a file, and progress to log.
func Run(ctx context.Context, c Config, out, log io.Writer) (err error) {
	if err := os.MkdirAll(c.Out, 0o777); err != nil {
		return err
	}
	file, err := os.Create(filepath.Join(c.Out, "results.md"))
	if err != nil {
		return err
	}
	defer file.Close()
	h, err := newHarness(ctx, c, io.MultiWriter(out, file), log)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(h.scratch)) }()

	h.introduce(ctx)
	var failures []error
	var failed, skipped []string
	for _, scale := range slices.Sorted(slices.Values(c.Scales)) {
		for _, suite := range c.suitesAt(scale) {
			name := fmt.Sprintf("%s at scale %d", suite.name, scale)
			switch err := h.runSuite(ctx, suite, scale); {
			case ctx.Err() != nil:
				return context.Cause(ctx)
			case errors.Is(err, errSkipped):
				h.Text("This suite was %v.", err)
				skipped = append(skipped, name)
			case err != nil:
				h.Text("**Failed:** %v", err)
				failed, failures = append(failed, name), append(failures, fmt.Errorf("%s: %w", name, err))
			}
		}
		// Only inputs that are not to be kept lie here.
		failures = append(failures, os.RemoveAll(filepath.Join(h.scratch, "inputs")))
	}
	h.summarize(failed, skipped)
	return errors.Join(append(failures, h.Err(), file.Close())...)
}

func (h *harness) summarize(failed, skipped []string) {
	h.Section("Summary")
	h.Text("Targets met: %d of %d.", h.Met, h.Met+len(h.Missed))
	if h.Missed != nil {
		h.Text("- %s", strings.Join(h.Missed, "\n- "))
	}
	if failed != nil {
		h.Text("**Failed:** %s.", strings.Join(failed, ", "))
	}
	if skipped != nil {
		h.Text("Skipped: %s.", strings.Join(skipped, ", "))
	}
}

func (h *harness) introduce(ctx context.Context) {
	commit, _ := exec.CommandContext(ctx, "git", "describe", "--always", "--dirty").Output()
	pebble := "unknown"
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, m := range info.Deps {
			if m.Path == "github.com/cockroachdb/pebble/v2" {
				pebble = m.Version
			}
		}
	}
	h.Text("# Sluice benchmarks, %s", time.Now().Format(time.DateOnly))
	h.Text("Machine: %s.", host.Describe(h.Dir))
	h.Text("Versions: Sluice %s, %s, DuckDB %s, Pebble %s.", cmp.Or(strings.TrimSpace(string(commit)), "unknown"), runtime.Version(), duck.Version(), pebble)
	h.Text("Workload: %d rows of %d bytes at scale 1 (a log-logistic float32 key, a sparse uint64 id, twelve float32 of noise), seed %d. Ratios are of medians.", h.Rows, workload.Width, h.Seed)
}

// trial is one suite at one scale.
type trial struct {
	*harness
	ctx      context.Context
	name     string
	scale    int
	rows     workload.Workload
	dir      string
	cleanups []func()
}

func (h *harness) runSuite(ctx context.Context, suite suite, scale int) error {
	r := &trial{harness: h, ctx: ctx, name: fmt.Sprintf("%s-x%d", suite.name, scale), scale: scale, rows: workload.Skewed(h.Rows*scale, h.Seed)}
	if suite.scaled {
		h.Section("%s, %d rows", suite.title, r.rows.Rows)
	} else {
		h.Section("%s", suite.title)
	}
	start := time.Now()
	r.dir = filepath.Join(h.scratch, r.name)
	if err := os.Mkdir(r.dir, 0o777); err != nil {
		return err
	}
	err := suite.run(r)
	for _, cleanup := range slices.Backward(r.cleanups) {
		cleanup()
	}
	err = cmp.Or(err, r.remove(r.dir))
	debug.FreeOSMemory()
	fmt.Fprintf(h.log, "(%s took %.0f s)\n", r.name, time.Since(start).Seconds())
	return err
}

// atEnd adds a step to the cleaning up after the suite.
func (r *trial) atEnd(cleanup func()) { r.cleanups = append(r.cleanups, cleanup) }

func (r *trial) path(name string) string { return filepath.Join(r.dir, name) }

// remove deletes old output, and waits until the disk has done with it.
func (r *trial) remove(path string) error { return cmp.Or(os.RemoveAll(path), host.Sync(r.scratch)) }

// repeats is how often to repeat something that takes about a second at scale 1.
func (r *trial) repeats() int {
	if r.scale > 1 {
		return r.fewRepeats()
	}
	return r.Repeats
}

// fewRepeats is for what takes several times as long.
func (r *trial) fewRepeats() int { return (r.Repeats + 1) / 2 }

// timed runs work once.
func (r *trial) timed(name string, work func() error) (*measure.Contender, error) {
	c := &measure.Contender{Name: name, Run: func(int) error { return work() }}
	return c, measure.Race(r.ctx, 0, 1, c)
}

// profile writes a CPU profile of a contender, if those were asked for.
func (r *trial) profile(label string, c *measure.Contender) error {
	if !r.Profile {
		return nil
	}
	path := filepath.Join(r.Out, fmt.Sprintf("%s-%s.prof", r.name, label))
	return measure.Profile(r.ctx, path, 3*time.Second, c)
}

// resident returns the workload's rows in memory.
func (r *trial) resident() (rows []byte, release func(), err error) {
	if free, err := host.FreeMemory(); err == nil && free < r.rows.Bytes()+1<<30 {
		return nil, nil, fmt.Errorf("%w: the rows take %s of memory, and %s are free", errSkipped, report.MB.Of(float64(r.rows.Bytes())), report.MB.Of(float64(free)))
	}
	if rows, release, err = r.rows.Resident(); err == nil {
		r.atEnd(release)
	}
	return rows, release, err
}

// shared returns the path of a real input.
func (r *trial) shared(name string) (string, error) {
	path := filepath.Join(r.Data, name)
	if _, err := os.Stat(path); err != nil {
		return "", fmt.Errorf("%w: it needs %s (see -data)", errSkipped, path)
	}
	return path, nil
}
