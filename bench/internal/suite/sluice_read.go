package suite

import (
	"cmp"

	"github.com/sluicedb/sluice/bench/internal/workload"
	"github.com/sluicedb/sluice/client"
)

// consumer is lent packed rows. Timed runs have none: they fetch all rows and only count them.
type consumer = func(rows []byte, width int)

// answer is what a question returned.
type answer struct {
	rows  int
	stats client.Stats
}

func drain(result *client.Result, use consumer) (a answer, err error) {
	defer result.Close()
	width := workload.Width
	if len(result.Columns()) > len(columns) {
		width += 8 // the epoch
	}
	for batch, err := range result.Batches() {
		if err != nil {
			return a, err
		}
		if a.rows += len(batch.Data) / width; use != nil {
			use(batch.Data, width)
		}
	}
	a.stats = result.Stats()
	return a, nil
}

var columns = workload.Names()

func (r *trial) query(c *client.Client, keys workload.Range, use consumer) (answer, error) {
	result, err := c.Query(r.ctx, client.Query{Dataset: dataset, Epochs: client.At(0), Min: keys.Min, Max: keys.Max, Columns: columns})
	if err != nil {
		return answer{}, err
	}
	return drain(result, use)
}

// track looks ids up in the first so many epochs.
func (r *trial) track(c *client.Client, ids []uint64, epochs int, columns []string, use consumer) (answer, error) {
	result, err := c.Track(r.ctx, client.Track{Dataset: dataset, Epochs: client.Between(0, int64(epochs-1)), IDs: client.IDs(ids...), Columns: columns})
	if err != nil {
		return answer{}, err
	}
	return drain(result, use)
}

// sluiceSide asks questions of one of the suite's directories.
func (r *trial) sluiceSide(name string, t temperature, ask func(c *client.Client, i int, use consumer) (answer, error)) entrant {
	return entrant{"Sluice", r.path(name), t, func() (engine, error) {
		c, err := client.Open(r.path(name))
		return engine{func(i int, use consumer) (int, error) {
			a, err := ask(c, i, use)
			return a.rows, err
		}, func() { _ = c.Close() }}, err
	}}
}

// verify checks a range query against a scan of the workload.
func (r *trial) verify(c *client.Client, rows workload.Workload, keys workload.Range) error {
	var got workload.Digest
	_, err := r.query(c, keys, got.Add)
	return cmp.Or(err, got.Check(rows.Digest(keys)))
}
