package suite

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"syscall"

	"github.com/sluicedb/sluice/bench/internal/daemon"
	"github.com/sluicedb/sluice/bench/internal/measure"
	"github.com/sluicedb/sluice/bench/internal/report"
	"github.com/sluicedb/sluice/bench/internal/workload"
	"github.com/sluicedb/sluice/client"
	"github.com/sluicedb/sluice/internal/vfs"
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
		"A store that builds its own index is the first, with one replica. " + usageNote)
	r.Figures()
	for _, kind := range []struct {
		name    string
		epoch   client.EpochSpec
		compact bool
	}{{"a key, an id and a compaction", withID, true}, {"a key", keyed, false}, {"a key and an id", withID, false}} {
		var own, backup, read measure.Sample
		var received []spending
		for range r.fewRepeats() {
			kind.epoch.Partitions, kind.epoch.Replicas = 1, 1
			builder, err := r.spent(c, kind.epoch, rows, kind.compact, stores[0])
			if err != nil {
				return err
			}
			kind.epoch.Replicas = 2
			receiver, err := r.spent(c, kind.epoch, rows, kind.compact, stores[1])
			if err != nil {
				return err
			}
			own, backup, read = append(own, builder.CPU.Seconds()), append(backup, receiver.CPU.Seconds()), append(read, float64(receiver.Read))
			received = append(received, receiver)
		}
		r.Figure("CPU of a store that builds its index, "+kind.name, own, report.Seconds, report.Target{})
		r.Figure("CPU of a backup, "+kind.name, backup, report.Seconds, report.Target{})
		r.Figure("The second over the first, "+kind.name, measure.Sample{backup.Median() / own.Median()}, report.Times, report.AtMost(1.0/3))
		r.backupReads(kind.name, read, received)
	}
	control, err := r.plainReads(rows)
	if err != nil {
		return err
	}
	r.Figure("Read from disk by a "+plainName+" of the same bytes, by the kernel's count", control, report.KB, report.Target{})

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

// spent returns what a store spends on an epoch. Of an epoch with replicas, it must be the backup.
func (r *trial) spent(c *client.Client, e client.EpochSpec, rows []byte, compact bool, store daemon.Daemon) (spending, error) {
	if err := r.clear(c); err != nil {
		return spending{}, err
	}
	return spentByStore(store, e.Replicas > 1, func() error {
		err := r.write(c, e, rows)
		if err == nil && compact {
			_, err = r.compact(c)
		}
		return err
	})
}

// plainReads returns the reads that the kernel charges to a process for only writing a new file.
func (r *trial) plainReads(rows []byte) (read measure.Sample, err error) {
	plain := r.plainWriter(plainName, vfs.OS, false, rows)
	for range r.fewRepeats() {
		if err := plain.Before(); err != nil {
			return nil, err
		}
		s, err := spentBy(os.Getpid(), func() error { return plain.Run(0) })
		if err != nil {
			return nil, err
		}
		read = append(read, float64(s.Read))
	}
	return read, nil
}

// whole waits until the query daemon can read every copy again.
func (r *trial) whole(c *client.Client) error {
	if err := daemon.Await(r.ctx, func(ctx context.Context) (bool, error) {
		layout, err := c.Inspect(ctx, dataset, 0)
		return err == nil && len(layout.Copies[0].Absent) == 0, err
	}); err != nil {
		return fmt.Errorf("waiting for the paused store to return: %w", err)
	}
	return nil
}
