package suite

import (
	"fmt"
	"strconv"
	"time"

	"github.com/sluicedb/sluice/bench/internal/measure"
	"github.com/sluicedb/sluice/bench/internal/report"
	"github.com/sluicedb/sluice/bench/internal/workload"
	"github.com/sluicedb/sluice/client"
)

const (
	traceDir = "carp-trace"
	drift    = 4
)

func (r *trial) trace(step int) (workload.Workload, error) {
	root, err := r.shared(traceDir)
	if err != nil {
		return workload.Workload{}, err
	}
	return workload.Trace(root, step, r.rows.Rows)
}

// outcome is how one epoch turned out, over several tries; writers race, so these differ.
type outcome struct{ deviation, rounds, seconds measure.Sample }

func (r *trial) partition(c *client.Client, rows workload.Workload, partitions int, tuning client.Tuning, tries int) (o outcome, err error) {
	e := keyed
	e.Partitions, e.Tuning = partitions, tuning
	for range tries {
		if err := r.clear(c); err != nil {
			return o, err
		}
		start := time.Now()
		stored, err := r.generate(e, rows, c)
		if err != nil {
			return o, err
		}
		o.seconds = append(o.seconds, time.Since(start).Seconds())
		o.deviation, o.rounds = append(o.deviation, stored.LoadStddev), append(o.rounds, float64(stored.Renegotiations))
	}
	return o, r.verify(c, rows, workload.Range{Min: 0.3, Max: 0.31})
}

// commandBalance has `sluice ingest` read one step of a trace.
func (r *trial) commandBalance(c *client.Client, root string, step, partitions int) (deviation measure.Sample, err error) {
	sluice, err := r.binary()
	if err != nil {
		return nil, err
	}
	for range r.fewRepeats() {
		if err := sluice.Run(r.ctx, nil, "ingest", dataset, workload.TraceDir(root, step), "--partitions", strconv.Itoa(partitions), "--replace", "--data", r.path("embedded")); err != nil {
			return nil, err
		}
		stored, err := c.Inspect(r.ctx, dataset, int64(step))
		if err != nil {
			return nil, err
		}
		deviation = append(deviation, stored.LoadStddev)
	}
	return deviation, nil
}

func balance(r *trial) error {
	root, err := r.shared(traceDir)
	if err != nil {
		return err
	}
	c, err := r.open("embedded")
	if err != nil {
		return err
	}
	r.Text("The standard deviation of the partitions' loads over their mean, on the CARP trace with %d writers; %d runs. "+
		"`sluice ingest` reads the ranks' files at their own pace. Through the SDK the writers advance in step, and keys are padded to %d-byte records. "+
		"Drift scales each writer's keys steadily from 1 to %d.", workload.TraceRanks, r.fewRepeats(), workload.Width, drift)
	r.Figures()
	for _, step := range []int{200, 2000} {
		steady, err := r.trace(step)
		if err != nil {
			return err
		}
		drifting := steady.Drifting(drift)
		if err := drifting.WriteTrace(r.path("drifting"), step); err != nil {
			return err
		}
		for _, test := range []struct {
			keys, root string
			rows       workload.Workload
			partitions int
			limit      float64
		}{
			{"as traced", root, steady, 16, 0.01}, {"as traced", root, steady, 512, 0.02},
			{"drifting", r.path("drifting"), drifting, 16, 0.05}, {"drifting", r.path("drifting"), drifting, 512, 0.05},
		} {
			what := fmt.Sprintf("Step %d, %s, %d partitions", step, test.keys, test.partitions)
			deviation, err := r.commandBalance(c, test.root, step, test.partitions)
			if err != nil {
				return err
			}
			r.Figure(what+", `sluice ingest`", deviation, report.Percent, report.AtMost(test.limit))
			o, err := r.partition(c, test.rows, test.partitions, client.Tuning{}, r.fewRepeats())
			if err != nil {
				return err
			}
			r.Figure(fmt.Sprintf("%s, SDK, %d rows", what, test.rows.Rows), o.deviation, report.Percent, report.AtMost(test.limit))
		}
	}
	return nil
}
