package suite

import (
	"cmp"
	"fmt"
	"os"
	"slices"

	"github.com/sluicedb/sluice/bench/internal/daemon"
	"github.com/sluicedb/sluice/bench/internal/host"
	"github.com/sluicedb/sluice/bench/internal/measure"
	"github.com/sluicedb/sluice/bench/internal/report"
	"github.com/sluicedb/sluice/bench/internal/workload"
	"github.com/sluicedb/sluice/client"
	"github.com/sluicedb/sluice/internal/vfs"
)

// plainWriter is a contender that writes bytes a mebibyte at a time and syncs them.
//
// Its old file is deleted just before each run. The page cache then reuses that
// memory, where a virtual machine can be very slow to supply any other.
func (r *trial) plainWriter(name string, fsys vfs.FS, direct bool, rows []byte) *measure.Contender {
	path := r.path(fmt.Sprint("plain-direct-", direct))
	return &measure.Contender{Name: name, Before: func() error { return r.remove(path) }, Run: func(int) error {
		f, err := fsys.Create(path, direct)
		if err != nil {
			return err
		}
		defer f.Close()
		for piece := range slices.Chunk(rows, 1<<20) {
			if _, err := f.Write(piece); err != nil {
				return err
			}
		}
		return f.Sync()
	}}
}

const plainName = "plain write and fsync"

// amplification runs a contender once more, and returns what its processes wrote over the bytes given.
func (r *trial) amplification(c *measure.Contender, pids ...int) (float64, error) {
	if err := c.Before(); err != nil {
		return 0, err
	}
	before, err := host.Written(pids...)
	if err := cmp.Or(err, c.Run(0)); err != nil {
		return 0, err
	}
	after, err := host.Written(pids...)
	return float64(after-before) / float64(r.rows.Bytes()), err
}

// modes is Sluice embedded and as four processes, both limited to one write rate.
type modes struct {
	rows              []byte
	embedded, daemons *measure.Contender
	cluster           daemon.Cluster
	clients           []*client.Client
}

func (r *trial) modes(rate int64) (m modes, err error) {
	if m.rows, _, err = r.resident(); err != nil {
		return m, err
	}
	local, err := r.open("embedded", client.WithWriteRate(rate))
	if err != nil {
		return m, err
	}
	if m.cluster, err = r.spawn("daemons", daemon.Config{WriteRate: rate}); err != nil {
		return m, err
	}
	m.clients = append(m.cluster.Clients(), local)
	m.embedded = r.writer("Sluice, embedded", local, keyed, m.rows)
	m.daemons = r.writer("Sluice, four daemons", m.clients[0], keyed, m.rows)
	return m, nil
}

// verifyAll reads back all that each mode wrote last.
func (r *trial) verifyAll(m modes) error {
	for _, c := range m.clients {
		if err := r.verify(c, r.rows, workload.Everything); err != nil {
			return err
		}
	}
	return nil
}

func ingest(r *trial) error {
	m, err := r.modes(0)
	if err != nil {
		return err
	}
	plain, direct := r.plainWriter(plainName, vfs.OS, false, m.rows), r.plainWriter("the same with direct I/O", vfs.OS, true, m.rows)
	r.Text("%s from memory through one BatchWriter until Commit returns, with default settings; %d runs after a warm-up.", report.MB.Of(float64(r.rows.Bytes())), r.repeats())
	if err := measure.Race(r.ctx, 1, r.repeats(), plain, m.embedded, direct, m.daemons); err != nil {
		return err
	}
	if err := r.verifyAll(m); err != nil {
		return err
	}
	r.Comparisons()
	r.Cost(m.embedded.Name, m.embedded, plain, report.Seconds, report.AtMost(1.25))
	r.Cost(m.daemons.Name, m.daemons, plain, report.Seconds, report.AtMost(2))
	r.Cost(m.embedded.Name, m.embedded, direct, report.Seconds, report.Target{})
	r.Cost(m.daemons.Name, m.daemons, direct, report.Seconds, report.Target{})

	r.Text("Bytes written over bytes given, by the kernel's account of each process (write_bytes).")
	r.Figures()
	for _, c := range []*measure.Contender{m.embedded, m.daemons} {
		pids := []int{os.Getpid()}
		if c == m.daemons {
			pids = m.cluster.Pids()
		}
		switch ratio, err := r.amplification(c, pids...); {
		case err != nil:
			return err
		case ratio == 0:
			r.Row(c.Name, "not counted on this file system", "", "")
		default:
			r.Figure(c.Name, measure.Sample{ratio}, report.Times, report.AtMost(1.03))
		}
	}
	if !r.Profile {
		return nil
	}
	// Other processes cannot be profiled, so the same daemons run here, still joined by gRPC.
	cluster, err := r.serve("profiled", daemon.Config{})
	if err != nil {
		return err
	}
	return cmp.Or(r.profile("embedded", m.embedded), r.profile("daemons", r.writer("daemons", cluster.Clients()[0], keyed, m.rows)))
}

func throttled(r *trial) error {
	const rate = 250e6
	m, err := r.modes(rate)
	if err != nil {
		return err
	}
	plain := r.plainWriter(plainName, vfs.Throttle(vfs.OS, rate), false, m.rows)
	// A buffered write leaves its disk work to the fsync, after the limiter has
	// had its time. That would flatter Sluice, so the target holds against both.
	direct := r.plainWriter("the same with direct I/O", vfs.Throttle(vfs.OS, rate), true, m.rows)
	r.Text("All write through the same limiter, which alone takes %s; %d runs after a warm-up.", report.Seconds.Of(float64(r.rows.Bytes())/rate), r.fewRepeats())
	if err := measure.Race(r.ctx, 1, r.fewRepeats(), plain, m.embedded, direct, m.daemons); err != nil {
		return err
	}
	if err := r.verifyAll(m); err != nil {
		return err
	}
	r.Comparisons()
	for _, baseline := range []*measure.Contender{plain, direct} {
		r.Cost(m.embedded.Name, m.embedded, baseline, report.Seconds, report.AtMost(1.05))
		r.Cost(m.daemons.Name, m.daemons, baseline, report.Seconds, report.AtMost(1.05))
	}
	return nil
}
