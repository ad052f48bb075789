// Package report writes results as Markdown, a row at a time, and draws plots.
package report

import (
	"fmt"
	"io"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/sluicedb/sluice/bench/internal/measure"
)

// Report is a Markdown document being written.
type Report struct {
	out io.Writer
	dir string
	// Met counts the targets that were reached, and Missed names the others.
	Met    int
	Missed []string

	section string
	err     error
}

// New returns a report whose plots go to a directory.
func New(out io.Writer, dir string) *Report { return &Report{out: out, dir: dir} }

// Err returns the first error in writing, after which nothing more was written.
func (r *Report) Err() error { return r.err }

func (r *Report) printf(format string, args ...any) {
	if r.err != nil {
		return
	}
	if _, err := fmt.Fprintf(r.out, format, args...); err != nil {
		r.err = fmt.Errorf("writing the report: %w", err)
	}
}

// Section starts a section.
func (r *Report) Section(format string, args ...any) {
	r.section = fmt.Sprintf(format, args...)
	r.Text("## %s", r.section)
}

// Text writes a paragraph.
func (r *Report) Text(format string, args ...any) { r.printf("\n"+format+"\n", args...) }

// Table starts a table.
func (r *Report) Table(columns ...string) {
	r.Text("| %s |\n|%s", strings.Join(columns, " | "), strings.Repeat("---|", len(columns)))
}

// Row adds to the table.
func (r *Report) Row(cells ...any) {
	for _, cell := range cells {
		r.printf("| %v ", cell)
	}
	r.printf("|\n")
}

// Unit says how a figure is shown.
type Unit struct {
	suffix string
	scale  float64
}

// The units. Times are given in seconds, sizes in bytes and shares as fractions.
var (
	Plain   = Unit{"", 1}
	Times   = Unit{"x", 1}
	Seconds = Unit{" s", 1}
	Millis  = Unit{" ms", 1e3}
	Micros  = Unit{" µs", 1e6}
	KB      = Unit{" kB", 1e-3}
	MB      = Unit{" MB", 1e-6}
	Percent = Unit{" %", 100}
)

// number keeps four digits, which tell a near miss from a hit.
func (u Unit) number(v float64) string {
	if v *= u.scale; math.Abs(v) >= 1000 {
		return strconv.FormatFloat(v, 'f', 0, 64)
	}
	return strconv.FormatFloat(v, 'g', 4, 64)
}

// Of shows one value.
func (u Unit) Of(v float64) string { return u.number(v) + u.suffix }

// Spread shows a sample's median and, if they differ, its extremes.
func (u Unit) Spread(s measure.Sample) string {
	if slices.Min(s) == slices.Max(s) {
		return u.Of(s[0])
	}
	return fmt.Sprintf("%s (%s to %s)", u.Of(s.Median()), u.number(slices.Min(s)), u.number(slices.Max(s)))
}

// Target is a bound on a figure. The zero value is none: the figure is for information.
type Target struct {
	limit       float64
	most, least bool
}

// AtMost is an upper bound.
func AtMost(limit float64) Target { return Target{limit: limit, most: true} }

// AtLeast is a lower bound.
func AtLeast(limit float64) Target { return Target{limit: limit, least: true} }

func (r *Report) judge(what string, t Target, v float64, u Unit) (target, result string) {
	switch {
	case t.most:
		target = "at most " + u.Of(t.limit)
	case t.least:
		target = "at least " + u.Of(t.limit)
	default:
		return "", ""
	}
	if t.most && v <= t.limit || t.least && v >= t.limit {
		r.Met++
		return target, "met"
	}
	r.Missed = append(r.Missed, fmt.Sprintf("%s: %s: %s, not %s", r.section, what, u.Of(v), target))
	return target, "**missed**"
}

// Figures starts a table for Figure.
func (r *Report) Figures() { r.Table("What", "Median (min to max)", "Target", "Result") }

// Figure adds a row that is judged by its median.
func (r *Report) Figure(what string, s measure.Sample, u Unit, t Target) {
	target, result := r.judge(what, t, s.Median(), u)
	r.Row(what, u.Spread(s), target, result)
}

// Comparisons starts a table for Cost and Speedup.
func (r *Report) Comparisons() {
	r.Table("What", "Median (min to max)", "Against", "Median (min to max)", "Ratio", "Target", "Result")
}

// Cost adds a row that is judged by our median time over theirs.
func (r *Report) Cost(what string, ours, theirs *measure.Contender, u Unit, t Target) {
	r.compare(what, ours, theirs, u, t, ours.Seconds.Median()/theirs.Seconds.Median(), Unit{"x the time", 1})
}

// Speedup adds a row that is judged by their median time over ours.
func (r *Report) Speedup(what string, ours, theirs *measure.Contender, u Unit, t Target) {
	r.compare(what, ours, theirs, u, t, theirs.Seconds.Median()/ours.Seconds.Median(), Unit{"x as fast", 1})
}

func (r *Report) compare(what string, ours, theirs *measure.Contender, u Unit, t Target, ratio float64, as Unit) {
	target, result := r.judge(what+", against "+theirs.Name, t, ratio, Times)
	r.Row(what, u.Spread(ours.Seconds), theirs.Name, u.Spread(theirs.Seconds), as.Of(ratio), target, result)
}
