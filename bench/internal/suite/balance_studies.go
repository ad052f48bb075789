package suite

import (
	"strconv"

	"github.com/sluicedb/sluice/bench/internal/report"
	"github.com/sluicedb/sluice/client"
)

// The studies use the trace's later step and the paper's number of partitions.
const studyStep, studyPartitions = 2000, 512

// point is one setting in a study of balance.
type point struct {
	line, setting string
	// x is 0 for a point that is only in the table.
	x      float64
	drift  float64
	tuning client.Tuning
}

// study writes the trace at each point that plan returns for its number of rows.
func (r *trial) study(plot *report.Plot, lines string, plan func(rows int) []point) error {
	rows, err := r.trace(studyStep)
	if err != nil {
		return err
	}
	c, err := r.open("embedded")
	if err != nil {
		return err
	}
	if _, err := r.generate(keyed, rows, c); err != nil { // the warm-up
		return err
	}
	r.Text("Step %d of the CARP trace: %d rows, %d writers in step, %d partitions; %d runs. Times include making the rows.", studyStep, rows.Rows, rows.Writers, studyPartitions, r.fewRepeats())
	r.Table(lines, plot.X, "Load deviation", "Renegotiations", "Time")
	plot.Y = "load deviation, %"
	for _, p := range plan(rows.Rows) {
		o, err := r.partition(c, rows.Drifting(p.drift), studyPartitions, p.tuning, r.fewRepeats())
		if err != nil {
			return err
		}
		r.Row(p.line, p.setting, report.Percent.Spread(o.deviation), report.Plain.Spread(o.rounds), report.Seconds.Spread(o.seconds))
		if p.x > 0 {
			plot.Add(p.line, p.x, 100*o.deviation.Median())
		}
	}
	return r.Draw(plot)
}

func static(r *trial) error {
	plot := &report.Plot{File: "static", Title: "Static against adaptive partitioning", X: "Drift within the epoch", LogY: true}
	return r.study(plot, "Partition table", func(int) (points []point) {
		for _, line := range []string{"static", "adaptive"} {
			for _, factor := range []float64{1, 2, 4, 16} {
				points = append(points, point{line, report.Times.Of(factor), factor, factor, client.Tuning{Static: line == "static"}})
			}
		}
		return points
	})
}

// steadyAndDrifting returns each setting for both kinds of keys.
func steadyAndDrifting(settings []point) (points []point) {
	for _, keys := range []point{{line: "as traced", drift: 1}, {line: "drifting fourfold", drift: drift}} {
		for _, p := range settings {
			p.line, p.drift = keys.line, keys.drift
			points = append(points, p)
		}
	}
	return points
}

func pivots(r *trial) error {
	return r.study(&report.Plot{File: "pivots", Title: "Pivot count", X: "Pivots"}, "Keys", func(int) (points []point) {
		for n := 64; n <= 2048; n *= 2 {
			points = append(points, point{setting: strconv.Itoa(n), x: float64(n), tuning: client.Tuning{Pivots: n}})
		}
		return steadyAndDrifting(points)
	})
}

func interval(r *trial) error {
	plot := &report.Plot{File: "interval", Title: "Renegotiation frequency", X: "Intervals an epoch", LogY: true}
	return r.study(plot, "Keys", func(rows int) (points []point) {
		for _, n := range []int{2, 6, 13, 26, 104} {
			points = append(points, point{setting: strconv.Itoa(n), x: float64(n), tuning: client.Tuning{Interval: int64(rows / n)}})
		}
		return steadyAndDrifting(append(points, point{setting: "default"}))
	})
}
