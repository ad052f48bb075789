package suite

import (
	"cmp"
	"fmt"

	"github.com/sluicedb/sluice/bench/internal/duck"
	"github.com/sluicedb/sluice/bench/internal/measure"
	"github.com/sluicedb/sluice/bench/internal/report"
	"github.com/sluicedb/sluice/bench/internal/workload"
	"github.com/sluicedb/sluice/internal/vfs"
)

// sorter is a contender that has DuckDB sort a Parquet file into another.
func (r *trial) sorter(db *duck.DB, from, to string, l layout) *measure.Contender {
	sql := fmt.Sprintf("COPY (FROM %s ORDER BY %s) TO %s %s", parquet(from), workload.Key, duck.Quote(to), l.options())
	return &measure.Contender{
		Name:   "DuckDB's sort (" + l.compression + ")",
		Before: func() error { return r.remove(to) },
		Run:    func(int) error { return cmp.Or(db.Exec(sql), syncFile(to)) },
	}
}

// fastestSort tries DuckDB's settings on an eighth of the rows.
func (r *trial) fastestSort(db *duck.DB) (layout, error) {
	unsorted, err := r.copies(workload.Skewed(r.rows.Rows/8, r.Seed), false, defaultLayout)
	if err != nil {
		return layout{}, err
	}
	layouts := map[*measure.Contender]layout{}
	var candidates []*measure.Contender
	for _, l := range []layout{defaultLayout, {workload.GroupRows, "snappy"}} {
		candidate := r.sorter(db, unsorted[0].path, r.path("trial.parquet"), l)
		candidates, layouts[candidate] = append(candidates, candidate), l
	}
	if err := measure.Race(r.ctx, 1, r.fewRepeats(), candidates...); err != nil {
		return layout{}, err
	}
	return layouts[measure.Fastest(candidates)], nil
}

func sortAfterwards(r *trial) error {
	unsorted, err := r.copies(r.rows, false, defaultLayout)
	if err != nil {
		return err
	}
	db, err := r.duck()
	if err != nil {
		return err
	}
	fastest, err := r.fastestSort(db)
	if err != nil {
		return err
	}
	rows, _, err := r.resident()
	if err != nil {
		return err
	}
	c, err := r.open("embedded")
	if err != nil {
		return err
	}
	r.Text("DuckDB reads unsorted Parquet that was made beforehand and is cached, sorts it on all cores with the faster of two compression settings, and its output is synced; %d runs after a warm-up.", r.fewRepeats())
	sorted := r.path("sorted.parquet")
	ours, plain, sort := r.writer("Sluice, embedded", c, keyed, rows), r.plainWriter(plainName, vfs.OS, false, rows), r.sorter(db, unsorted[0].path, sorted, fastest)
	if err := measure.Race(r.ctx, 1, r.fewRepeats(), ours, plain, sort); err != nil {
		return err
	}
	var got workload.Digest
	_, err = db.Query(got.Add, "FROM "+parquet(sorted))
	if err := cmp.Or(err, got.Check(r.rows.Digest(workload.Everything)), r.verify(c, r.rows, workload.Everything)); err != nil {
		return err
	}
	r.Comparisons()
	r.Speedup(ours.Name, ours, &measure.Contender{Name: "plain write, then " + sort.Name, Seconds: plain.Seconds.Plus(sort.Seconds)}, report.Seconds, report.AtLeast(5))
	r.Speedup(ours.Name, ours, sort, report.Seconds, report.Target{})
	return nil
}
