package suite

import (
	"bytes"
	"cmp"
	"fmt"

	"github.com/sluicedb/sluice/bench/internal/measure"
	"github.com/sluicedb/sluice/bench/internal/report"
	"github.com/sluicedb/sluice/bench/internal/workload"
	"github.com/sluicedb/sluice/client"
)

var selectivities = []float64{0.0001, 0.001, 0.01}

// sluiceRanges queries one of the suite's directories.
func (r *trial) sluiceRanges(name string, ranges []workload.Range, t temperature) entrant {
	return r.sluiceSide(name, t, func(c *client.Client, i int, use consumer) (answer, error) { return r.query(c, ranges[i], use) })
}

// finalists returns the two setups with which DuckDB is fastest on the first few ranges.
func (r *trial) finalists(files []peerCopy, ranges []workload.Range, t temperature, few int) ([]entrant, error) {
	var all []entrant
	for _, s := range setups(files, t.evict) {
		all = append(all, r.duckSide(s, t, rangeSQL(s.path), func(i int) []any { return []any{ranges[i].Min, ranges[i].Max} }))
	}
	places, err := r.heat(min(few, len(ranges)), workload.ByKey, all)
	if err != nil {
		return nil, err
	}
	return []entrant{all[places[0]], all[places[1]]}, nil
}

func rangeQueries(r *trial) error {
	files, err := r.copies(r.rows, true, r.layouts()...)
	if err != nil {
		return err
	}
	stored, err := r.load("embedded", keyed, r.rows)
	if err != nil {
		return err
	}
	r.Text("All columns in key order, every batch or chunk fetched; the spread is over different ranges. Sluice is embedded and has %d runs, at most %d over one key. "+
		"DuckDB has its metadata cache and no ORDER BY, and each row shows its best of %d sorted copies, with prepared or literal statements and, when warm, with or without its data cache. "+
		"Warm: the same queries have run before. Cold: the files are evicted from the page cache before each query, but both sides keep their metadata. "+
		"Reopened: they lose that too, though starting the engine is not timed.", stored.Runs, stored.MaxOverlap, len(files))
	r.Comparisons()
	for _, series := range []struct {
		temperature
		// The numbers of ranges for choosing DuckDB's setup, and for the race.
		heat, race int
		target     report.Target
	}{
		{warm, r.repeats(), 6 * r.repeats(), report.AtLeast(2)},
		{cold, r.fewRepeats(), 3 * r.repeats(), report.AtLeast(1)},
		{reopened, 1, r.repeats(), report.AtLeast(1)},
	} {
		for _, share := range selectivities {
			ranges := workload.Ranges(share, series.race, r.Seed)
			peers, err := r.finalists(files, ranges, series.temperature, series.heat)
			if err != nil {
				return err
			}
			profile := ""
			if !series.evict {
				profile = fmt.Sprintf("%gpct", 100*share)
			}
			ours, best, err := r.duel(profile, len(ranges), workload.ByKey, r.sluiceRanges("embedded", ranges, series.temperature), peers...)
			if err != nil {
				return err
			}
			r.Speedup(fmt.Sprintf("Sluice, %s, %s, %d ranges", report.Percent.Of(share), series.name, len(ranges)), ours, best, report.Millis, series.target)
		}
	}
	return r.wholeProcess("embedded")
}

type lineCounter int

func (c *lineCounter) Write(p []byte) (int, error) {
	*c += lineCounter(bytes.Count(p, []byte{'\n'}))
	return len(p), nil
}

// wholeProcess times a narrow query as a user at a shell would.
func (r *trial) wholeProcess(name string) error {
	sluice, err := r.binary()
	if err != nil {
		return err
	}
	c, err := r.open(name)
	if err != nil {
		return err
	}
	ranges := workload.Ranges(selectivities[0], 6*r.repeats(), r.Seed)
	want := make([]answer, len(ranges))
	for i, keys := range ranges {
		if want[i], err = r.query(c, keys, nil); err != nil {
			return err
		}
	}
	help := &measure.Contender{Name: "`sluice --help`", Run: func(int) error { return sluice.Run(r.ctx, new(lineCounter), "--help") }}
	query := &measure.Contender{Name: "`sluice query`, 0.01 %, warm, as CSV", Run: func(i int) error {
		var lines lineCounter
		err := sluice.Run(r.ctx, &lines, "query", dataset, "--data", r.path(name), "--min", fmt.Sprint(ranges[i].Min), "--max", fmt.Sprint(ranges[i].Max), "--output", "csv")
		if int(lines) != 1+want[i].rows {
			return cmp.Or(err, fmt.Errorf("wrong answer: %d lines for %d rows", lines, want[i].rows))
		}
		return err
	}}
	if err := measure.Race(r.ctx, len(ranges), len(ranges), help, query); err != nil {
		return err
	}
	r.Text("Whole processes, from start to exit. The target is three times the help's time, plus 20 ms.")
	r.Figures()
	r.Figure(help.Name, help.Seconds, report.Millis, report.Target{})
	r.Figure(query.Name, query.Seconds, report.Millis, report.AtMost(3*help.Seconds.Median()+0.020))
	return nil
}

// duckOrdered queries files that are not sorted as a whole.
func (r *trial) duckOrdered(name, pattern string, ranges []workload.Range) entrant {
	e := r.duckSide(setup{}, warm, rangeSQL(pattern)+" ORDER BY "+workload.Key, func(i int) []any { return []any{ranges[i].Min, ranges[i].Max} })
	e.name = name
	return e
}

func outsideReader(r *trial) error {
	unsorted, err := r.copies(r.rows, false, defaultLayout)
	if err != nil {
		return err
	}
	if _, err := r.load("embedded", keyed, r.rows); err != nil {
		return err
	}
	ranges := workload.Ranges(selectivities[1], 2*r.repeats(), r.Seed)
	r.Text("All columns with ORDER BY at 0.1 %%, warm, metadata cache on, %d ranges.", len(ranges))
	ours, theirs, err := r.duel("", len(ranges), workload.ByKey,
		r.duckOrdered("DuckDB on Sluice's files", r.parquetOf("embedded"), ranges),
		r.duckOrdered(fmt.Sprintf("DuckDB on unsorted Parquet (%s)", defaultLayout), unsorted[0].path, ranges))
	if err != nil {
		return err
	}
	r.Comparisons()
	r.Speedup(ours.Name, ours, theirs, report.Millis, report.AtLeast(5))
	return nil
}
