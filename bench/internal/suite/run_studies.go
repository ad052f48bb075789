package suite

import (
	"slices"

	"github.com/sluicedb/sluice/bench/internal/daemon"
	"github.com/sluicedb/sluice/bench/internal/measure"
	"github.com/sluicedb/sluice/bench/internal/report"
	"github.com/sluicedb/sluice/bench/internal/workload"
	"github.com/sluicedb/sluice/client"
)

// reads returns the bytes and the runs that each range reads, having checked the first.
func (r *trial) reads(c *client.Client, rows workload.Workload, ranges []workload.Range) (bytes, runs measure.Sample, err error) {
	for _, keys := range ranges {
		a, err := r.query(c, keys, nil)
		if err != nil {
			return nil, nil, err
		}
		bytes, runs = append(bytes, float64(a.stats.BytesRead)), append(runs, float64(a.stats.RunsRead))
	}
	return bytes, runs, r.verify(c, rows, ranges[0])
}

func strays(r *trial) error {
	const stores = 4
	base := workload.Skewed(r.rows.Rows/4, r.Seed)
	memory := max(base.Bytes()/16, 1<<20)
	daemons := append(slices.Repeat([]daemon.Daemon{{Role: "store"}}, stores), daemon.Daemon{Role: "reneg"}, daemon.Daemon{Role: "query"}, daemon.Daemon{Role: "shuffle"})
	cluster, err := r.serve("daemons", daemon.Config{Daemons: daemons, Memory: memory})
	if err != nil {
		return err
	}
	c := cluster.Clients()[0]
	r.Text("%d rows go to %d stores with %s of memory each. The queries are %d ranges of 0.01 %% of the stored keys.", base.Rows, stores, report.MB.Of(float64(memory)), 40*r.Repeats)
	r.Table("Stray keys", "Drift", "Runs", "Stray runs", "Most runs over one key", "Runs read", "Bytes read", "Mean bytes read")
	overlap := &report.Plot{File: "strays-overlap", Title: "Stray-key separation", X: "Drift within the epoch", Y: "most runs over one key"}
	read := &report.Plot{File: "strays-bytes", Title: "Stray-key separation", X: "Drift within the epoch", Y: "mean kB read by a 0.01 % query"}
	for _, line := range []string{"mixed", "separated"} {
		for _, factor := range []float64{1, 4, 16} {
			rows, e := base.Drifting(factor), keyed
			e.Tuning.MixStrays = line == "mixed"
			if err := r.clear(c); err != nil {
				return err
			}
			stored, err := r.generate(e, rows, c)
			if err != nil {
				return err
			}
			bytes, runs, err := r.reads(c, rows, rows.RangesOf(selectivities[0], 40*r.Repeats))
			if err != nil {
				return err
			}
			r.Row(line, report.Times.Of(factor), stored.Runs, stored.StrayRuns, stored.MaxOverlap, report.Plain.Spread(runs), report.KB.Spread(bytes), report.KB.Of(bytes.Mean()))
			overlap.Add(line, factor, float64(stored.MaxOverlap))
			read.Add(line, factor, bytes.Mean()/1e3)
		}
	}
	return r.Draw(overlap, read)
}

func subpartitions(r *trial) error {
	const partitions = 8
	rows := workload.Skewed(r.rows.Rows/4, r.Seed)
	ranges := workload.Ranges(selectivities[0], 6*r.Repeats, r.Seed)
	c, err := r.open("embedded")
	if err != nil {
		return err
	}
	if _, err := r.generate(keyed, rows, c); err != nil { // the warm-up
		return err
	}
	r.Text("%d rows in only %d partitions, since a store does not cut a partition whose runs are small already. The queries are %d ranges of 0.01 %%, warm. "+
		"Sluice's own reader prunes by page and DuckDB by run. Ingest times include making the rows.", rows.Rows, partitions, len(ranges))
	r.Table("Subpartitions", "Runs", "Ingest", "Bytes read by Sluice", "Sluice", "DuckDB on Sluice's files")
	plot := &report.Plot{File: "subpartitions", Title: "Subpartitioning", X: "Subpartitions", Y: "ms for a 0.01 % query"}
	for n := 1; n <= 8; n *= 2 {
		e := keyed
		e.Partitions, e.Tuning.Subpartitions = partitions, n
		var stored client.Layout
		write := &measure.Contender{Name: "Sluice", Before: func() error { return r.clear(c) }, Run: func(int) (err error) {
			stored, err = r.generate(e, rows, c)
			return err
		}}
		if err := measure.Race(r.ctx, 0, r.fewRepeats(), write); err != nil {
			return err
		}
		bytes, _, err := r.reads(c, rows, ranges)
		if err != nil {
			return err
		}
		ours, outside, err := r.duel("", len(ranges), workload.ByKey, r.sluiceRanges("embedded", ranges, warm), r.duckOrdered("DuckDB on Sluice's files", r.parquetOf("embedded"), ranges))
		if err != nil {
			return err
		}
		r.Row(n, stored.Runs, report.Seconds.Spread(write.Seconds), report.KB.Spread(bytes), report.Millis.Spread(ours.Seconds), report.Millis.Spread(outside.Seconds))
		plot.Add(ours.Name, float64(n), 1e3*ours.Seconds.Median())
		plot.Add(outside.Name, float64(n), 1e3*outside.Seconds.Median())
	}
	return r.Draw(plot)
}
