package suite

import (
	"bytes"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/sluicedb/sluice/bench/internal/daemon"
	"github.com/sluicedb/sluice/bench/internal/host"
	"github.com/sluicedb/sluice/bench/internal/measure"
	"github.com/sluicedb/sluice/bench/internal/report"
	"github.com/sluicedb/sluice/client"
	"github.com/sluicedb/sluice/internal/dart"
)

// affixLength is the paper's.
const affixLength = 4

func tagSearch(r *trial) error {
	sets, err := r.wordsOr("As many UUIDs take its place.")
	if err != nil {
		return err
	} else if sets == nil {
		sets = []termSet{r.uuids()}
		sets[0].values = sets[0].values[:r.share(466_551)]
	}
	set, path := sets[0], r.path("tags.tsv")
	var lines bytes.Buffer
	for i, v := range set.values {
		fmt.Fprintf(&lines, "%s\t%v\n", termObject(i), client.Tag{Name: termName, Value: v})
	}
	binary, err := r.binary()
	if err != nil {
		return err
	}
	if err := os.WriteFile(path, lines.Bytes(), 0o666); err != nil {
		return err
	}
	var probes [4][]probe
	for kind := range probes {
		probes[kind] = set.probes(kind, max(r.share(2000), 20), affixLength, r.Seed)
	}
	if err := r.tagsEmbedded(binary, set, path, probes); err != nil {
		return err
	}
	return r.tagsClustered(binary, set, probes)
}

func (r *trial) tagsEmbedded(binary daemon.Binary, set termSet, path string, probes [4][]probe) error {
	dir, start := r.path("embedded"), time.Now()
	peak, err := binary.PeakMemory(r.ctx, nil, nil, "tag", "import", path, "--data", dir)
	if err != nil {
		return err
	}
	importing := time.Since(start).Seconds()
	all := []*measure.Contender{{Name: "sluice --help", Run: func(int) error { return binary.Run(r.ctx, nil, "--help") }}}
	for kind, name := range searchKinds {
		all = append(all, &measure.Contender{Name: name, Run: func(round int) error {
			var out bytes.Buffer
			p := probes[kind][round%len(probes[kind])]
			if err := binary.Run(r.ctx, &out, "search", p.String(), "--data", dir); err != nil {
				return err
			}
			return p.check(strings.Count(out.String(), "\n"))
		}})
	}
	if err := measure.Race(r.ctx, 1, 3*r.Repeats, all...); err != nil {
		return err
	}
	tagging, err := r.taggingTime(binary, dir)
	if err != nil {
		return err
	}
	r.Text("Embedded, with %d %s tagged: whole commands, on a warm page cache, for affixes of %d bytes.", len(set.values), set.title, affixLength)
	r.Figures()
	r.Figure("`sluice tag import`", measure.Sample{importing}, report.Seconds, report.Target{})
	r.Figure("Its peak memory", measure.Sample{float64(peak)}, report.MB, report.Target{})
	r.Figure("`sluice --help`", all[0].Seconds, report.Millis, report.Target{})
	for _, c := range all[1:] {
		r.Figure("What `sluice search` takes beyond that: "+c.Name, beyond(c, all[0]), report.Millis, map[string]report.Target{"prefix": report.AtMost(0.1)}[c.Name])
	}
	r.Figure("What automatic tags add to an ingest", tagging, report.Millis, report.Target{})
	return nil
}

// taggingTime returns how much longer small ingests take with tags than without.
func (r *trial) taggingTime(binary daemon.Binary, dir string) (measure.Sample, error) {
	path, epoch := r.path("rows.csv"), 0
	ingest := func(flags ...string) *measure.Contender {
		return &measure.Contender{Name: "ingest", Run: func(int) error {
			epoch++
			return binary.Run(r.ctx, nil, append([]string{"ingest", "run", path, "--key", "x", "--epoch", fmt.Sprint(epoch), "--data", dir}, flags...)...)
		}}
	}
	with, without := ingest(), ingest("--no-auto-tags")
	if err := os.WriteFile(path, []byte("x\n1\n"), 0o666); err != nil {
		return nil, err
	}
	if err := measure.Race(r.ctx, 1, 3*r.Repeats, with, without); err != nil {
		return nil, err
	}
	return beyond(with, without), nil
}

// beyond returns, round by round, how much longer one contender took than another.
func beyond(c, base *measure.Contender) measure.Sample {
	extra := slices.Clone(c.Seconds)
	for round := range extra {
		extra[round] -= base.Seconds[round]
	}
	return extra
}

// searchAll checks searches, so many at a time, and returns the time of each and of all.
func (r *trial) searchAll(c *client.Client, probes []probe, clients int) (each measure.Sample, all float64, err error) {
	each, start := make(measure.Sample, len(probes)), time.Now()
	search := func(i int) error {
		found, start := 0, time.Now()
		for _, err := range c.Search(r.ctx, client.Search{Patterns: []string{probes[i].String()}}) {
			if found++; err != nil {
				return err
			}
		}
		each[i] = time.Since(start).Seconds()
		return probes[i].check(found)
	}
	err = measure.Parallel(r.ctx, clients, len(probes), func() func(int) error { return search })
	return each, time.Since(start).Seconds(), err
}

func peakOf(daemons daemon.Cluster) (total int64, err error) {
	for _, pid := range daemons.Pids() {
		peak, err := host.PeakMemory(pid)
		if err != nil {
			return 0, err
		}
		total += peak
	}
	return total, nil
}

// idleAt waits until daemons have all but stopped computing, and returns when that was.
func (r *trial) idleAt(daemons daemon.Cluster) (time.Time, error) {
	const interval = 100 * time.Millisecond
	for before := -interval; r.ctx.Err() == nil; time.Sleep(interval) {
		var spent time.Duration
		for _, pid := range daemons.Pids() {
			usage, err := host.UsageOf(pid)
			if err != nil {
				return time.Time{}, err
			}
			spent += usage.CPU
		}
		if spent-before < interval/10 {
			return time.Now().Add(-interval), nil
		}
		before = spent
	}
	return time.Time{}, r.ctx.Err()
}

func (r *trial) tagsClustered(binary daemon.Binary, set termSet, probes [4][]probe) error {
	const stores, clients = 4, 8
	config := daemon.Config{Binary: binary, Dir: r.path("cluster"), Daemons: []daemon.Daemon{{Role: "reneg"}, {Role: "query"}, {Role: "shuffle"}}}
	config.Daemons = append(config.Daemons, slices.Repeat([]daemon.Daemon{{Role: "store"}}, stores)...)
	cluster, err := daemon.Start(r.ctx, config)
	if err != nil {
		return err
	}
	defer func() { cluster.Stop() }()
	empty, err := peakOf(cluster.Of("store"))
	if err != nil {
		return err
	}
	start := time.Now()
	if _, err := cluster.Of("query")[0].Client.ImportTags(r.ctx, func(yield func(client.ObjectTag, error) bool) {
		for i := 0; i < len(set.values) && yield(client.ObjectTag{Object: termObject(i), Tag: client.Tag{Name: termName, Value: set.values[i]}}, nil); i++ {
		}
	}); err != nil {
		return err
	}
	importing := time.Since(start).Seconds()

	cluster.Stop()
	start = time.Now()
	if cluster, err = daemon.Start(r.ctx, config); err != nil {
		return err
	}
	c, ready := cluster.Of("query")[0].Client, time.Since(start).Seconds()
	if _, _, err := r.searchAll(c, probes[infix][:1], 1); err != nil {
		return err
	}
	answered := time.Since(start).Seconds()
	built, err := r.idleAt(cluster.Of("store"))
	if err != nil {
		return err
	}
	full, err := peakOf(cluster.Of("store"))
	if err != nil {
		return err
	}

	terms := 2 * dart.CopiesFor(stores) * len(set.values)
	r.Text("On real daemons with default settings, all on this machine: %d stores that hold %d terms, which are the %s and their reverses in %d copies.", stores, terms, set.title, dart.CopiesFor(stores))
	r.Figures()
	r.Figure("The import", measure.Sample{importing}, report.Seconds, report.Target{})
	r.Figure("A restart of every daemon, until the cluster is ready", measure.Sample{ready}, report.Seconds, report.Target{})
	r.Figure("Until every store has answered a search", measure.Sample{answered}, report.Seconds, report.Target{})
	r.Figure("Until the stores have built their trees and are idle", measure.Sample{built.Sub(start).Seconds()}, report.Seconds, report.Target{})
	r.Figure("Bytes a term: the stores' peak memory by then, beyond that of empty ones", measure.Sample{float64(full-empty) / float64(terms)}, report.Plain, report.Target{})
	r.Table("Search", "Searches", "Mean matches", "Median latency", "99th percentile", fmt.Sprintf("Searches a second, %d at a time", clients))
	for kind, name := range searchKinds {
		some := probes[kind]
		if kind == infix {
			some = some[:len(some)/20]
		}
		each, _, err := r.searchAll(c, some, 1)
		if err != nil {
			return err
		}
		_, all, err := r.searchAll(c, some, clients)
		if err != nil {
			return err
		}
		matches := 0
		for _, p := range some {
			matches += p.want
		}
		r.Row(name, len(some), matches/len(some), report.Millis.Of(each.Median()), report.Millis.Of(each.Percentile(99)), report.Plain.Of(float64(len(some))/all))
	}
	return nil
}
