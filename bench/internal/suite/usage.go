package suite

import (
	"cmp"
	"maps"
	"path/filepath"
	"slices"
	"strings"

	"github.com/sluicedb/sluice/bench/internal/daemon"
	"github.com/sluicedb/sluice/bench/internal/host"
	"github.com/sluicedb/sluice/bench/internal/measure"
	"github.com/sluicedb/sluice/bench/internal/report"
)

// usageNote explains the figures of a spending.
const usageNote = "CPU time and disk reads are the kernel's account of each process, which misses reads from the page cache and includes the file system's own, such as of block bitmaps. " +
	"Reads of files are inotify's account of the backup's data directory, cached or not."

// spending is what a process spent on some work and, for a backup, the files that it read.
type spending struct {
	host.Usage
	files host.Reads
}

func spentBy(pid int, work func() error) (spending, error) {
	before, err := host.UsageOf(pid)
	if err != nil {
		return spending{}, err
	}
	if err := work(); err != nil {
		return spending{}, err
	}
	after, err := host.UsageOf(pid)
	return spending{Usage: after.Minus(before)}, err
}

// spentByStore watches only a backup's files. Another store reads them, and would pay for the events.
func spentByStore(store daemon.Daemon, backup bool, work func() error) (spending, error) {
	if !backup {
		return spentBy(store.Pid, work)
	}
	watch, err := host.WatchReads(store.Data)
	if err != nil {
		return spending{}, err
	}
	s, err := spentBy(store.Pid, work)
	files, watchErr := watch.Stop()
	s.files = files
	return s, cmp.Or(err, watchErr)
}

// isBookkeeping reports whether a file only says what a directory is or which files it has.
func isBookkeeping(path string) bool {
	return filepath.Base(path) == "_volume" || slices.Contains([]string{".manifest", ".epoch", ".ticket"}, filepath.Ext(path))
}

// backupReads adds the figures of what a backup read, and names any files of data.
func (r *trial) backupReads(what string, disk measure.Sample, spent []spending) {
	r.Figure("Read from disk by a backup, by the kernel's count, "+what, disk, report.KB, report.AtMost(0))
	data, bookkeeping, files := 0, 0, map[string]bool{}
	for _, s := range spent {
		for path, reads := range s.files {
			if isBookkeeping(path) {
				bookkeeping += reads
			} else {
				data, files["`"+strings.TrimPrefix(path, r.dir+"/")+"`"] = data+reads, true
			}
		}
	}
	// A sum, since a median would hide a read in one run of three.
	r.Figure("Its reads of rows, indexes and logs, in all, "+what, measure.Sample{float64(data)}, report.Plain, report.AtMost(0))
	r.Figure("Its reads of manifests and other bookkeeping, in all, "+what, measure.Sample{float64(bookkeeping)}, report.Plain, report.Target{})
	if data > 0 {
		r.Row("The files that it read", strings.Join(slices.Sorted(maps.Keys(files)), ", "), "", "")
	}
}
