package suite

import (
	"fmt"

	"github.com/sluicedb/sluice/bench/internal/measure"
	"github.com/sluicedb/sluice/bench/internal/report"
	"github.com/sluicedb/sluice/bench/internal/workload"
)

func ycsb(r *trial) error {
	path, err := r.shared("carp-queries/queries.merged.e2.w20.csv")
	if err != nil {
		return err
	}
	ranges, err := workload.ReadBatch(path)
	if err != nil {
		return err
	}
	ranges = ranges[:min(len(ranges), 200*r.Repeats)]
	rows, err := r.trace(studyStep)
	if err != nil {
		return err
	}
	files, err := r.copies(rows, true, r.layouts()...)
	if err != nil {
		return err
	}
	if _, err := r.load("embedded", keyed, rows); err != nil {
		return err
	}
	r.Text("%d of the paper's queries of width 20, warm, on step %d of the CARP trace: %d keys padded to %d-byte records. DuckDB has a sorted copy and the best of its setups.", len(ranges), studyStep, rows.Rows, workload.Width)
	peers, err := r.finalists(files, ranges, warm, 4*r.Repeats)
	if err != nil {
		return err
	}
	ours, best, err := r.duel("batch", len(ranges), workload.ByKey, r.sluiceRanges("embedded", ranges, warm), peers[0])
	if err != nil {
		return err
	}
	total := func(c *measure.Contender) *measure.Contender {
		return &measure.Contender{Name: c.Name, Seconds: measure.Sample{c.Seconds.Mean() * float64(len(ranges))}}
	}
	r.Comparisons()
	r.Speedup("Sluice, one query", ours, best, report.Millis, report.Target{})
	r.Speedup("Sluice, the whole batch", total(ours), total(best), report.Seconds, report.Target{})

	plot := &report.Plot{File: "ycsb", Title: fmt.Sprintf("The YCSB batch of %d queries", len(ranges)), X: "slowest % of the queries", Y: "ms, at least"}
	for i, c := range []*measure.Contender{ours, best} {
		for _, slowest := range []int{1, 2, 5, 10, 20, 50, 100} {
			plot.Add([]string{"Sluice", "DuckDB on a sorted copy"}[i], float64(slowest), 1e3*c.Seconds.Percentile(100-slowest))
		}
	}
	return r.Draw(plot)
}
