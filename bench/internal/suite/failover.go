package suite

import (
	"cmp"
	"syscall"

	"github.com/sluicedb/sluice/bench/internal/daemon"
	"github.com/sluicedb/sluice/bench/internal/host"
	"github.com/sluicedb/sluice/bench/internal/measure"
	"github.com/sluicedb/sluice/bench/internal/report"
	"github.com/sluicedb/sluice/bench/internal/workload"
	"github.com/sluicedb/sluice/client"
)

func failover(r *trial) error {
	rows, _, err := r.resident()
	if err != nil {
		return err
	}
	// Stores take shards in order of address, and so of host.
	cluster, err := r.spawn("daemons", daemon.Config{Daemons: []daemon.Daemon{{Role: "reneg"}, {Role: "query"}, {Role: "shuffle"}, {Role: "store", Host: 1}, {Role: "store", Host: 2}}})
	if err != nil {
		return err
	}
	c, stores := cluster.Clients()[0], cluster.Of("store")
	r.Text("Two store processes. With one partition the first has the whole epoch, and with two replicas the second is nothing but its backup. " +
		"A store that builds its own index is the first, with one replica. CPU time and disk reads are the kernel's account of each process.")
	r.Figures()
	for _, kind := range []struct {
		name    string
		epoch   client.EpochSpec
		compact bool
	}{{"a key, an id and a compaction", withID, true}, {"a key", keyed, false}, {"a key and an id", withID, false}} {
		var own, backup, read measure.Sample
		for range r.fewRepeats() {
			kind.epoch.Partitions, kind.epoch.Replicas = 1, 1
			builder, err := r.spent(c, kind.epoch, rows, kind.compact, stores[0].Pid)
			if err != nil {
				return err
			}
			kind.epoch.Replicas = 2
			receiver, err := r.spent(c, kind.epoch, rows, kind.compact, stores[1].Pid)
			if err != nil {
				return err
			}
			own, backup, read = append(own, builder.CPU.Seconds()), append(backup, receiver.CPU.Seconds()), append(read, float64(receiver.Read))
		}
		r.Figure("CPU of a store that builds its index, "+kind.name, own, report.Seconds, report.Target{})
		r.Figure("CPU of a backup, "+kind.name, backup, report.Seconds, report.Target{})
		r.Figure("The second over the first, "+kind.name, measure.Sample{backup.Median() / own.Median()}, report.Times, report.AtMost(1.0/3))
		r.Figure("Read from disk by a backup, "+kind.name, read, report.KB, report.AtMost(0))
	}

	// The first store has the primary of every row, and the answers are checked.
	keys := workload.Ranges(0.001, 1, r.Seed)[0]
	want := r.rows.Digest(keys)
	for _, death := range []struct {
		name   string
		signal syscall.Signal
	}{{"SIGSTOP", syscall.SIGSTOP}, {"kill -9", syscall.SIGKILL}} {
		var got workload.Digest
		took, err := r.timed("query", func() error {
			if err := syscall.Kill(stores[0].Pid, death.signal); err != nil {
				return err
			}
			_, err := r.query(c, keys, got.Add)
			return err
		})
		if death.signal == syscall.SIGSTOP {
			err = cmp.Or(err, syscall.Kill(stores[0].Pid, syscall.SIGCONT), r.whole(c))
		}
		if err := cmp.Or(err, got.Check(want)); err != nil {
			return err
		}
		r.Figure("From a store's "+death.name+" until a query is answered", took.Seconds, report.Seconds, report.AtMost(5))
	}
	return nil
}

// spent returns what one process spends on an epoch.
func (r *trial) spent(c *client.Client, e client.EpochSpec, rows []byte, compact bool, pid int) (host.Usage, error) {
	if err := r.clear(c); err != nil {
		return host.Usage{}, err
	}
	before, err := host.UsageOf(pid)
	if err := cmp.Or(err, r.write(c, e, rows)); err != nil {
		return host.Usage{}, err
	}
	if compact {
		if _, err := r.compact(c); err != nil {
			return host.Usage{}, err
		}
	}
	after, err := host.UsageOf(pid)
	return after.Minus(before), err
}

// whole waits until the query daemon can read every copy again.
func (r *trial) whole(c *client.Client) error {
	for {
		layout, err := c.Inspect(r.ctx, dataset, 0)
		if err != nil || len(layout.Copies[0].Absent) == 0 {
			return err
		}
	}
}
