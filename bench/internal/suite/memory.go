package suite

import (
	"bufio"
	"cmp"
	"fmt"
	"io"
	"slices"

	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/ipc"
	"golang.org/x/sync/errgroup"

	"github.com/sluicedb/sluice/bench/internal/daemon"
	"github.com/sluicedb/sluice/bench/internal/host"
	"github.com/sluicedb/sluice/bench/internal/measure"
	"github.com/sluicedb/sluice/bench/internal/report"
	"github.com/sluicedb/sluice/bench/internal/workload"
	"github.com/sluicedb/sluice/client"
)

const (
	embeddedMemory = 400e6
	shuffleMemory  = 100e6
	// sameMemory is the growth that still counts as the same at a larger scale.
	sameMemory = 1.1
)

// peak measures a figure of memory, and compares it with the same at scale 1 if that was run.
func (r *trial) peak(what string, limit float64, growth report.Target, once func() (int64, error)) error {
	var peaks measure.Sample
	for range max(1, r.fewRepeats()/r.scale) {
		peak, err := once()
		if err != nil {
			return err
		}
		peaks = append(peaks, float64(peak))
	}
	r.Figure(what, peaks, report.MB, report.AtMost(limit))
	if r.scale == 1 {
		r.peaks[what] = peaks.Median()
	} else if small, ok := r.peaks[what]; ok {
		r.Figure(what+", over the same at scale 1", measure.Sample{peaks.Median() / small}, report.Times, growth)
	}
	return nil
}

func memory(r *trial) error {
	sluice, err := r.binary()
	if err != nil {
		return err
	}
	r.Text("The high-water mark of resident memory (VmHWM) of real processes. Rows come and go through pipes.")
	r.Figures()
	data := r.path("embedded")
	ingest := func(flags ...string) func() (int64, error) {
		return func() (int64, error) { return r.ingestPeak(sluice, data, flags) }
	}
	if err := r.peak("`sluice ingest --id`", embeddedMemory, report.Target{}, ingest("--id", workload.ID)); err != nil {
		return err
	}
	if err := r.peak("`sluice ingest`", embeddedMemory, report.AtMost(sameMemory), ingest()); err != nil {
		return err
	}
	if err := r.peak("`sluice query` of everything", embeddedMemory, report.Target{}, func() (int64, error) { return r.queryPeak(sluice, data) }); err != nil {
		return err
	}
	if err := r.remove(data); err != nil {
		return err
	}
	return r.peak("Shuffle daemon", shuffleMemory, report.Target{}, r.shufflePeak)
}

func (r *trial) ingestPeak(sluice daemon.Binary, data string, flags []string) (int64, error) {
	if err := r.remove(data); err != nil {
		return 0, err
	}
	in, feed := io.Pipe()
	defer in.Close()
	go func() {
		feed.CloseWithError(r.rows.Each(func(rows []byte) error {
			_, err := feed.Write(rows)
			return err
		}))
	}()
	args := []string{"ingest", dataset, "-", "--format", "raw", "--schema", workload.Schema, "--key", workload.Key, "--data", data}
	return sluice.PeakMemory(r.ctx, in, nil, append(args, flags...)...)
}

func (r *trial) queryPeak(sluice daemon.Binary, data string) (int64, error) {
	result, out := io.Pipe()
	var reader errgroup.Group
	reader.Go(func() error {
		err := checkArrow(result, r.rows.Rows)
		_, _ = io.Copy(io.Discard, result)
		return err
	})
	peak, err := sluice.PeakMemory(r.ctx, nil, out, "query", dataset, "--output", "arrow-stream", "--data", data)
	return peak, cmp.Or(err, out.Close(), reader.Wait())
}

// checkArrow fails unless a stream has so many rows, in key order.
func checkArrow(in io.Reader, want int) error {
	stream, err := ipc.NewReader(bufio.NewReader(in))
	if err != nil {
		return err
	}
	defer stream.Release()
	rows, last := 0, float32(0)
	for stream.Next() {
		keys := stream.RecordBatch().Column(stream.Schema().FieldIndices(workload.Key)[0]).(*array.Float32).Float32Values()
		if len(keys) == 0 {
			continue
		}
		if keys[0] < last || !slices.IsSorted(keys) {
			return fmt.Errorf("wrong answer: out of order after row %d", rows)
		}
		rows, last = rows+len(keys), keys[len(keys)-1]
	}
	if stream.Err() == nil && rows != want {
		return fmt.Errorf("wrong answer: %d rows, not %d", rows, want)
	}
	return stream.Err()
}

// shufflePeak has one writer send all rows through four new daemons.
func (r *trial) shufflePeak() (int64, error) {
	if err := r.remove(r.path("daemons")); err != nil {
		return 0, err
	}
	cluster, err := r.spawn("daemons", daemon.Config{})
	if err != nil {
		return 0, err
	}
	defer cluster.Stop()
	w, err := r.newWriter(cluster.Clients()[0], keyed)
	if err != nil {
		return 0, err
	}
	defer w.Close()
	if err := r.rows.Each(func(rows []byte) error { return w.Write(client.Batch{Data: rows}) }); err != nil {
		return 0, err
	}
	if err := commit(w, r.rows.Rows); err != nil {
		return 0, err
	}
	return host.PeakMemory(cluster.Of("shuffle")[0].Pid)
}
