package suite

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"

	"github.com/sluicedb/sluice/bench/internal/daemon"
	"github.com/sluicedb/sluice/bench/internal/host"
	"github.com/sluicedb/sluice/bench/internal/measure"
	"github.com/sluicedb/sluice/bench/internal/workload"
	"github.com/sluicedb/sluice/client"
	"github.com/sluicedb/sluice/internal/record"
)

const dataset = "bench"

// The two kinds of epoch that the targets speak of, with default settings.
var (
	keyed  = client.EpochSpec{Dataset: dataset, Key: workload.Key}
	withID = client.EpochSpec{Dataset: dataset, Key: workload.Key, ID: workload.ID}
)

// open runs Sluice embedded, on a directory of the suite's, until the suite ends.
func (r *trial) open(name string, options ...client.Option) (*client.Client, error) {
	c, err := client.Open(r.path(name), options...)
	if err == nil {
		r.atEnd(func() { _ = c.Close() })
	}
	return c, err
}

// parquetOf returns the pattern of an epoch's files in such a directory.
func (r *trial) parquetOf(name string) string {
	return filepath.Join(r.path(name), dataset, "epoch=0", "*.parquet")
}

// serve runs daemons in this process until the suite ends.
func (r *trial) serve(name string, c daemon.Config) (daemon.Cluster, error) {
	c.Dir = r.path(name)
	cluster, err := daemon.Start(r.ctx, c)
	r.atEnd(cluster.Stop)
	return cluster, err
}

// spawn is serve with a real process for each daemon.
func (r *trial) spawn(name string, c daemon.Config) (_ daemon.Cluster, err error) {
	if c.Binary, err = r.binary(); err != nil {
		return nil, err
	}
	return r.serve(name, c)
}

func (r *trial) newWriter(c *client.Client, e client.EpochSpec) (*client.BatchWriter, error) {
	columns, err := client.ParseColumns(workload.Schema)
	if err != nil {
		return nil, err
	}
	return c.NewBatchWriter(r.ctx, e, columns)
}

func commit(w *client.BatchWriter, rows int) error {
	info, err := w.Commit()
	if err == nil && info.Rows != int64(rows) {
		return fmt.Errorf("%d rows were committed, not %d", info.Rows, rows)
	}
	return err
}

// write stores an epoch from memory, in batches of a mebibyte.
func (r *trial) write(c *client.Client, e client.EpochSpec, rows []byte) error {
	w, err := r.newWriter(c, e)
	if err != nil {
		return err
	}
	defer w.Close()
	for batch := range slices.Chunk(rows, workload.BatchRows*workload.Width) {
		if err := w.Write(client.Batch{Data: batch}); err != nil {
			return err
		}
	}
	return commit(w, len(rows)/workload.Width)
}

// generate stores an epoch while making its rows. The writers advance in step, as
// a simulation's ranks do, and are dealt out among the clients.
func (r *trial) generate(e client.EpochSpec, rows workload.Workload, clients ...*client.Client) (client.Layout, error) {
	// The SDK sends a batch of this size at once, and would gather smaller ones.
	const turn = record.BatchBytes/8/workload.Width + 1
	e.Writers = rows.Writers
	var writers []*client.BatchWriter
	for e.Rank = 0; e.Rank < e.Writers; e.Rank++ {
		w, err := r.newWriter(clients[e.Rank%len(clients)], e)
		if err != nil {
			return client.Layout{}, err
		}
		defer w.Close()
		writers = append(writers, w)
	}
	buf := make([]byte, turn*workload.Width)
	for done := 0; done <= rows.Rows/e.Writers; done += turn {
		for rank, w := range writers {
			first, end := rank*rows.Rows/e.Writers+done, (rank+1)*rows.Rows/e.Writers
			batch := buf[:min(turn, end-first)*workload.Width]
			rows.Fill(batch, first)
			if err := w.Write(client.Batch{Data: batch}); err != nil {
				return client.Layout{}, err
			}
		}
	}
	for _, w := range writers {
		if err := w.Finish(); err != nil {
			return client.Layout{}, err
		}
	}
	if err := commit(writers[0], rows.Rows); err != nil {
		return client.Layout{}, err
	}
	return clients[0].Inspect(r.ctx, e.Dataset, e.Epoch)
}

// load writes an epoch into a new directory of the suite's, and leaves nothing running.
func (r *trial) load(name string, e client.EpochSpec, rows workload.Workload) (client.Layout, error) {
	if err := r.remove(r.path(name)); err != nil {
		return client.Layout{}, err
	}
	c, err := client.Open(r.path(name))
	if err != nil {
		return client.Layout{}, err
	}
	defer c.Close()
	return r.generate(e, rows, c)
}

func (r *trial) compact(c *client.Client) (done client.CompactionProgress, err error) {
	for done, err = range c.Compact(r.ctx, client.Compaction{Dataset: dataset}) {
		if err != nil {
			break
		}
	}
	return done, err
}

// clear removes the dataset, if there is one, and waits until the disk has done with it.
func (r *trial) clear(c *client.Client) error {
	if _, err := c.Remove(r.ctx, dataset, client.Epochs{}); err != nil && !errors.Is(err, client.ErrNotFound) {
		return err
	}
	return host.Sync(r.dir)
}

// writer is a contender that stores an epoch from memory.
func (r *trial) writer(name string, c *client.Client, e client.EpochSpec, rows []byte) *measure.Contender {
	return &measure.Contender{Name: name, Before: func() error { return r.clear(c) }, Run: func(int) error { return r.write(c, e, rows) }}
}
