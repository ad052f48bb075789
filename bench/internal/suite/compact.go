package suite

import (
	"io/fs"
	"path/filepath"
	"sync"
	"time"

	"github.com/sluicedb/sluice/bench/internal/measure"
	"github.com/sluicedb/sluice/bench/internal/report"
	"github.com/sluicedb/sluice/bench/internal/workload"
	"github.com/sluicedb/sluice/client"
)

// diskUse adds up the files that are there; some may go meanwhile.
func diskUse(dir string) (bytes int64) {
	_ = filepath.WalkDir(dir, func(_ string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			if info, err := entry.Info(); err == nil {
				bytes += info.Size()
			}
		}
		return nil
	})
	return bytes
}

func compaction(r *trial) error {
	before, err := r.load("embedded", withID, r.rows)
	if err != nil {
		return err
	}
	c, err := r.open("embedded")
	if err != nil {
		return err
	}
	start := diskUse(r.dir)
	peak, stop := start, make(chan struct{})
	var watcher sync.WaitGroup
	watcher.Go(func() {
		for tick := time.Tick(5 * time.Millisecond); ; peak = max(peak, diskUse(r.dir)) {
			select {
			case <-stop:
				return
			case <-tick:
			}
		}
	})
	var done client.CompactionProgress
	took, err := r.timed("compaction", func() (err error) {
		done, err = r.compact(c)
		return err
	})
	close(stop)
	if watcher.Wait(); err != nil {
		return err
	}
	after, err := c.Inspect(r.ctx, dataset, 0)
	if err != nil {
		return err
	}
	r.Text("An epoch of %s with an id index, embedded, in %d steps. The disk's use is sampled every 5 ms.", report.MB.Of(float64(before.Bytes)), done.Steps)
	r.Figures()
	r.Figure("Time", took.Seconds, report.Seconds, report.Target{})
	r.Figure("Bytes written over the epoch's", measure.Sample{float64(done.BytesWritten) / float64(before.Bytes)}, report.Times, report.Target{})
	r.Figure("Spare disk", measure.Sample{float64(peak - start)}, report.MB, report.Target{})
	r.Figure("max_overlap before", measure.Sample{float64(before.MaxOverlap)}, report.Plain, report.Target{})
	r.Figure("max_overlap after", measure.Sample{float64(after.MaxOverlap)}, report.Plain, report.AtMost(1))
	return r.verify(c, r.rows, workload.Everything)
}
