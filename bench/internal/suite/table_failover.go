package suite

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"slices"
	"syscall"
	"time"

	"github.com/sluicedb/sluice/bench/internal/daemon"
	"github.com/sluicedb/sluice/bench/internal/kv"
	"github.com/sluicedb/sluice/bench/internal/measure"
	"github.com/sluicedb/sluice/bench/internal/report"
	"github.com/sluicedb/sluice/client"
)

// A table is loaded so many times over, which keeps the merges coming and yet
// leaves it in one region, so that one store is nothing but a backup.
const tableLoads = 3

// replicatedBytes is 32 MiB at the default number of rows, half of the size at which a table first splits.
func (r *trial) replicatedBytes() int64 { return 2 * int64(r.Rows) }

// tableCluster is a reneg daemon, a query daemon and some stores.
type tableCluster struct {
	*trial
	daemons daemon.Cluster
	client  *client.Client
}

func (r *trial) withTableCluster(name string, stores int, flags []string, use func(tableCluster) error) error {
	daemons := []daemon.Daemon{{Role: "reneg", Flags: flags}, {Role: "query"}, {Role: "shuffle"}}
	for range stores {
		daemons = append(daemons, daemon.Daemon{Role: "store"})
	}
	cluster, err := r.spawn(name, daemon.Config{Daemons: daemons, Memory: max(8*r.replicatedBytes(), 16<<20)})
	if err != nil {
		return err
	}
	defer cluster.Stop()
	return use(tableCluster{r, cluster, cluster.Of("query")[0].Client})
}

// holders returns the table's primary and then its backups, once those are all in sync.
func (c tableCluster) holders() (holders daemon.Cluster, err error) {
	stores := c.daemons.Of("store")
	var table client.TableInfo
	if err := daemon.Await(c.ctx, func(ctx context.Context) (bool, error) {
		tables, err := c.client.Tables(ctx)
		if err != nil {
			return false, err
		}
		if table = tables[0]; table.Regions > 1 {
			return false, fmt.Errorf("the table has split into %d regions", table.Regions)
		}
		return table.Replicas == len(stores), nil
	}); err != nil {
		return nil, fmt.Errorf("waiting for the table's backups: %w", err)
	}
	status, err := c.client.Status(c.ctx)
	for _, volume := range append([]string{table.Copies[0].Primary}, table.Copies[0].Backups...) {
		i := slices.IndexFunc(status.Members, func(m client.Member) bool { return m.Volume == volume })
		for _, d := range stores {
			if i >= 0 && d.Addr() == status.Members[i].Addr {
				holders = append(holders, d)
			}
		}
	}
	return holders, err
}

func (c tableCluster) table(sizes kv.Sizes) (*kv.Driver, error) {
	s := &kv.Driver{Engine: kv.Remote{Ctx: c.ctx, Table: c.client.Table("t")}, Sizes: sizes, Records: sizes.Records(c.replicatedBytes())}
	return s, c.client.Table("t").Apply(c.ctx)
}

// shipping is what one mix of sizes costs in one cluster.
type shipping struct {
	last      spending // of the backup, or of a lone store
	load, ops float64  // a second
}

func (c tableCluster) measure(sizes kv.Sizes) (cost shipping, err error) {
	s, err := c.table(sizes)
	if err != nil {
		return cost, err
	}
	holders, err := c.holders()
	if err != nil {
		return cost, err
	}
	cost.last, err = spentByStore(holders[len(holders)-1], len(holders) > 1, func() (err error) {
		start := time.Now()
		for i := 0; i < tableLoads && err == nil; i++ {
			err = s.Load(c.ctx)
		}
		cost.load = float64(tableLoads*c.replicatedBytes()) / time.Since(start).Seconds()
		return err
	})
	if err != nil {
		return cost, err
	}
	if now, err := c.holders(); err != nil || !slices.Equal(now.Pids(), holders.Pids()) {
		return cost, cmp.Or(err, fmt.Errorf("the table failed over during the load"))
	}
	operations, start := c.Rows/2048, time.Now()
	err = s.Run(c.ctx, kv.Workloads[0], operations)
	cost.ops = float64(operations) / time.Since(start).Seconds()
	return cost, cmp.Or(err, s.Close())
}

// outages returns how long a write takes that begins as the primary is paused, and as the next is killed.
func (c tableCluster) outages() (seconds []float64, err error) {
	s, err := c.table(kv.Mixed)
	if err == nil {
		err = s.Load(c.ctx)
	}
	want, sampleErr := s.Sample(100, true)
	if err := cmp.Or(err, sampleErr); err != nil {
		return nil, err
	}
	for _, signal := range []syscall.Signal{syscall.SIGSTOP, syscall.SIGKILL} {
		holders, err := c.holders()
		if err != nil {
			return nil, err
		}
		// The key sorts before the records, so the scans do not meet it.
		key, value := []byte("after"), []byte(signal.String())
		took, err := c.timed("write", func() error {
			if err := syscall.Kill(holders[0].Pid, signal); err != nil {
				return err
			}
			return c.client.Table("t").Put(c.ctx, key, value)
		})
		if signal == syscall.SIGSTOP {
			err = cmp.Or(err, syscall.Kill(holders[0].Pid, syscall.SIGCONT))
		}
		if err != nil {
			return nil, err
		}
		if got, _, err := c.client.Table("t").Get(c.ctx, key); err != nil || !bytes.Equal(got, value) {
			return nil, cmp.Or(err, fmt.Errorf("wrong answer: the write of %q across the failover reads back as %q", value, got))
		}
		if got, err := s.Sample(100, true); err != nil || got != want {
			return nil, cmp.Or(err, fmt.Errorf("wrong answer: the scans differ after the primary was %v", signal))
		}
		seconds = append(seconds, took.Seconds[0])
	}
	return seconds, nil
}

func tableFailover(r *trial) error {
	mixes, modes := []kv.Sizes{kv.Small, kv.Medium, kv.Large, kv.Mixed}, []string{"alone", "last-write", "last-flush"}
	costs, outages := map[string][]shipping{}, map[string][]float64{}
	for _, mode := range modes {
		stores, flags := 2, []string{"--ack", mode}
		if mode == "alone" {
			stores, flags = 1, nil
		}
		if err := r.withTableCluster(mode, stores, flags, func(c tableCluster) (err error) {
			for _, sizes := range mixes {
				cost, err := c.measure(sizes)
				if costs[mode] = append(costs[mode], cost); err != nil {
					return fmt.Errorf("%s, %s values: %w", mode, sizes.Name, err)
				}
			}
			if stores > 1 {
				outages[mode], err = c.outages()
			}
			return err
		}); err != nil {
			return err
		}
	}

	r.Text("Daemons are processes, and a table of %s is loaded %d times over through the SDK, in batches of %d from %d goroutines. "+
		"A store that builds its own index is one that takes the same writes alone. "+usageNote+" "+
		"Workload A is half single gets and half single puts, from %d goroutines.",
		report.MB.Of(float64(r.replicatedBytes())), tableLoads, kv.Batch, kv.Loaders, kv.Clients)
	r.Table("Values", "Mode", "Load, a second", "Workload A, a second", "CPU of the lone store or the backup")
	for i, sizes := range mixes {
		for _, mode := range modes {
			cost := costs[mode][i]
			r.Row(sizes.Name, mode, report.MB.Of(cost.load), report.Plain.Of(cost.ops), report.Seconds.Of(cost.last.CPU.Seconds()))
		}
	}
	r.Figures()
	for _, mode := range modes[1:] {
		var read int64
		var received []spending
		for i, sizes := range mixes {
			share := costs[mode][i].last.CPU.Seconds() / costs["alone"][i].last.CPU.Seconds()
			r.Figure(fmt.Sprintf("CPU of a backup over that of a store that builds its index, %s values, %s", sizes.Name, mode), measure.Sample{share}, report.Times, report.AtMost(1.0/3))
			read, received = read+costs[mode][i].last.Read, append(received, costs[mode][i].last)
		}
		r.backupReads(mode, measure.Sample{float64(read)}, received)
		for i, death := range []string{"SIGSTOP", "kill -9"} {
			r.Figure(fmt.Sprintf("From the primary's %s until a write is acknowledged, %s", death, mode), measure.Sample{outages[mode][i]}, report.Seconds, report.AtMost(10))
		}
	}
	return nil
}
