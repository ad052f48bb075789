package suite

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/cockroachdb/pebble/v2"

	"github.com/sluicedb/sluice/bench/internal/kv"
	"github.com/sluicedb/sluice/bench/internal/measure"
	"github.com/sluicedb/sluice/bench/internal/report"
	"github.com/sluicedb/sluice/internal/rangetable"
	"github.com/sluicedb/sluice/internal/vfs"
)

// tableOptions gives 8 MiB at the default number of rows.
func (r *trial) tableOptions() rangetable.Options {
	memory := int64(r.Rows / 2)
	return rangetable.Options{Memory: memory, FileSize: memory / 2}
}

func (r *trial) tableBytes() int64 { return 20 * r.tableOptions().Memory * int64(r.scale) }

// loaded is an engine at rest after a timed load. Only one exists at a time, so
// that none pays for another's compactions.
type loaded struct {
	*kv.Driver
	engine kv.Embedded
	meter  *kv.Meter
	load   *measure.Contender
}

func (r *trial) withLoaded(name string, sizes kv.Sizes, open func(fsys vfs.FS, dir string) (kv.Embedded, error), use func(loaded) error) (err error) {
	l := loaded{Driver: &kv.Driver{Sizes: sizes, Records: sizes.Records(r.tableBytes())}, meter: &kv.Meter{FS: vfs.OS}}
	engine, err := open(l.meter, r.path("kv"))
	if err != nil {
		return err
	}
	l.Engine, l.engine = engine, engine
	defer func() { err = cmp.Or(err, l.Close(), r.remove(r.path("kv"))) }()
	if l.load, err = r.timed(name, func() error { return l.Load(r.ctx) }); err != nil {
		return err
	}
	// The last merges belong to the bytes that the load wrote, and not to the time of what follows.
	if err := engine.Settle(r.ctx); err != nil {
		return err
	}
	return use(l)
}

func (r *trial) withTable(sizes kv.Sizes, o rangetable.Options, use func(loaded) error) error {
	return r.withLoaded("Sluice", sizes, func(fsys vfs.FS, dir string) (kv.Embedded, error) { return kv.OpenTable(fsys, dir, o) }, use)
}

func (r *trial) withPebble(sizes kv.Sizes, separate bool, use func(loaded) error) error {
	name := map[bool]string{false: "Pebble", true: "Pebble with blob files"}[separate]
	return r.withLoaded(name, sizes, func(_ vfs.FS, dir string) (kv.Embedded, error) {
		return kv.OpenPebble(dir, r.tableOptions().Memory, separate, quietLogger{pebble.DefaultLogger})
	}, use)
}

const samples = 2000

// readsOf returns the reads for a get or a short scan, and a checksum of the scans.
func (l loaded) readsOf(scans bool) (reads float64, sum uint32, err error) {
	before := l.meter.Reads.Load()
	sum, err = l.Sample(samples, scans)
	return float64(l.meter.Reads.Load()-before) / samples, sum, err
}

// scores holds everything that is measured of one engine on one mix of sizes.
type scores struct {
	load, p99           *measure.Contender
	workloads           []*measure.Contender
	sum                 uint32
	getReads, scanReads float64
	written, spare      float64
}

func (s scores) addLoad(l loaded) error {
	s.load.Seconds = append(s.load.Seconds, l.load.Seconds...)
	return nil
}

func (r *trial) try(l loaded, insertRate float64) (t scores, err error) {
	t = scores{load: l.load, written: float64(l.meter.Written.Load()), spare: float64(l.meter.Spare.Load())}
	if t.getReads, _, err = l.readsOf(false); err == nil {
		t.scanReads, t.sum, err = l.readsOf(true)
	}
	for _, w := range kv.Workloads {
		if err != nil {
			return t, err
		}
		var c *measure.Contender
		c, err = r.timed(l.load.Name, func() error { return l.Run(r.ctx, w, r.operations()) })
		t.workloads = append(t.workloads, c)
	}
	// With large values, one round's percentile rests on some twenty scans.
	t.p99 = &measure.Contender{Name: l.load.Name}
	for round := 0; round < r.repeats() && err == nil; round++ {
		if err := l.engine.Settle(r.ctx); err != nil { // or Pebble would begin each round further behind
			return t, err
		}
		var seconds measure.Sample
		seconds, err = l.ScanUnderInserts(r.ctx, l.Records/r.scale/8, insertRate)
		t.p99.Seconds = append(t.p99.Seconds, seconds.Percentile(99))
	}
	return t, err
}

func (r *trial) operations() int { return max(r.Rows/512, 200) }

func tables(r *trial) error {
	o := r.tableOptions()
	r.Text("The engines themselves, with %s of memory and %s of records; Pebble has as much again for its block cache, and both use the page cache. Keys have 24 bytes, and values 9, 104, 1004, or 60, 20 and 20 %% of those. "+
		"Every write is synced. The load is batches of %d from %d goroutines, after which each engine comes to rest, untimed; A, B, C and E are %d operations from %d. Scans are of up to %d records, and their p99 is taken while both insert at half the rate of the first Pebble's load. "+
		"Where there are large values, each row shows the better of Pebble with and without blob files. The workloads are one run each. The p99 takes several rounds, each from rest, and so does the load at the first scale.",
		report.MB.Of(float64(o.Memory)), report.MB.Of(float64(r.tableBytes())), kv.Batch, kv.Loaders, r.operations(), kv.Clients, kv.LongestScan)
	mixes, ours := []kv.Sizes{kv.Small, kv.Medium, kv.Large, kv.Mixed}, map[string]scores{}
	// The targets are for twenty times the memory; ten times that shows the limit.
	target := func(t report.Target) report.Target { return t }
	if r.scale > 1 {
		mixes, target = mixes[3:], func(report.Target) report.Target { return report.Target{} }
	}
	r.Comparisons()
	for _, sizes := range mixes {
		t, peers, err := r.tryAll(sizes)
		if ours[sizes.Name] = t; err != nil {
			return err
		}
		best := func(of func(scores) *measure.Contender) *measure.Contender {
			var all []*measure.Contender
			for _, p := range peers {
				all = append(all, of(p))
			}
			return measure.Fastest(all)
		}
		least := map[bool]float64{false: 1, true: 0.5}[sizes.Name == kv.Small.Name]
		r.Speedup("Load, "+sizes.Name, t.load, best(func(p scores) *measure.Contender { return p.load }), report.Seconds, target(report.AtLeast(least)))
		for i, w := range kv.Workloads {
			r.Speedup(w.Name+", "+sizes.Name, t.workloads[i], best(func(p scores) *measure.Contender { return p.workloads[i] }), report.Seconds, report.Target{})
		}
		r.Cost("p99 of scans under inserts, "+sizes.Name, t.p99, best(func(p scores) *measure.Contender { return p.p99 }), report.Micros, target(report.AtMost(0.5)))
	}

	r.Text("Sluice's reads and writes. A scan that runs on into the next range takes a second read.")
	r.Figures()
	for _, sizes := range mixes {
		t, inPlace := ours[sizes.Name], report.Target{}
		if sizes.Name == kv.Small.Name {
			inPlace = report.AtMost(1.01)
		}
		r.Figure("Reads for a get, "+sizes.Name, measure.Sample{t.getReads}, report.Plain, inPlace)
		r.Figure("Reads for a short scan, "+sizes.Name, measure.Sample{t.scanReads}, report.Plain, inPlace)
		r.Figure("Bytes written over bytes loaded, "+sizes.Name, measure.Sample{t.written / float64(r.tableBytes())}, report.Times, report.Target{})
		r.Figure("Spare disk in range files, "+sizes.Name, measure.Sample{t.spare / float64(o.FileSize)}, report.Times, report.AtMost(2))
	}
	if r.scale > 1 {
		return nil
	}
	o.Medium, o.Large = math.MaxInt, math.MaxInt
	return r.withTable(kv.Mixed, o, func(l loaded) error {
		r.Figure("Bytes written over those of all-in-place placement, mixed", measure.Sample{ours[kv.Mixed.Name].written / float64(l.meter.Written.Load())}, report.Times, report.AtMost(0.5))
		return nil
	})
}

func (r *trial) tryAll(sizes kv.Sizes) (ours scores, peers []scores, err error) {
	separations := []bool{false}
	if slices.Max(sizes.Values) >= kv.BlobSize {
		separations = append(separations, true)
	}
	var rate float64
	for _, separate := range separations {
		if err := r.withPebble(sizes, separate, func(l loaded) error {
			rate = cmp.Or(rate, float64(l.Records)/l.load.Seconds[0]/2)
			t, err := r.try(l, rate)
			peers = append(peers, t)
			return err
		}); err != nil {
			return ours, nil, err
		}
	}
	err = r.withTable(sizes, r.tableOptions(), func(l loaded) (err error) {
		ours, err = r.try(l, rate)
		return err
	})
	if err == nil && ours.sum != peers[0].sum {
		err = errors.New("wrong answer: the engines' scans differ")
	}
	// Single loads differ by more than the engines do. Those of a larger scale last long enough.
	for round := 1; round < r.repeats() && r.scale == 1 && err == nil; round++ {
		for i, separate := range separations {
			err = cmp.Or(err, r.withPebble(sizes, separate, peers[i].addLoad))
		}
		err = cmp.Or(err, r.withTable(sizes, r.tableOptions(), ours.addLoad))
	}
	return ours, peers, err
}

func folding(r *trial) error {
	r.Text("The load of medium values, with a range's runs folded into its file once there are so many.")
	r.Table("Most runs", "Bytes written over bytes loaded", "Load", "Reads for a short scan", "Time of a short scan")
	for _, runs := range []int{0, 2, 4, 8, 16} {
		o, label := r.tableOptions(), fmt.Sprint(runs)
		if o.MaxRuns = runs; runs == 0 {
			o.Medium, label = math.MaxInt, "in place"
		}
		if err := r.withTable(kv.Medium, o, func(l loaded) error {
			written := float64(l.meter.Written.Load()) / float64(r.tableBytes())
			reads, _, err := l.readsOf(true)
			start := time.Now()
			_, again := l.Sample(samples, true)
			r.Row(label, report.Times.Of(written), report.Seconds.Of(l.load.Seconds[0]), report.Plain.Of(reads), report.Micros.Of(time.Since(start).Seconds()/samples))
			return cmp.Or(err, again)
		}); err != nil {
			return err
		}
	}
	return nil
}
