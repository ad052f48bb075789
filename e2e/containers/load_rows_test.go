package containers

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"sync"

	"github.com/sluicedb/sluice/client"
)

type row struct {
	ID     int64
	Key, X float64
	Seed   uint64
}

const rowSchema = "id:i64,key:f64,x:f64,seed:u64"

// rows is the content of one attempt at an epoch. No two attempts share a row.
type rows struct {
	seed uint64
	n    int
}

func newRows(n int) rows { return rows{rand.Uint64(), n} }

func (r rows) attempt() string { return fmt.Sprint(r.seed) }

// at has keys from 0 to 1, crowded towards 0.
func (r rows) at(id int) row {
	u := float64(rand.NewPCG(r.seed, uint64(id)).Uint64()>>11) / (1 << 53)
	return row{int64(id), u * u, -u, r.seed}
}

func (r rows) slice(from, to int) (out []row) {
	for id := from; id < to; id++ {
		out = append(out, r.at(id))
	}
	return out
}

// errWrong marks an answer that no fault excuses.
var errWrong = errors.New("wrong answer")

// compare checks that an answer is the wanted rows, each once. One that fails must be right as far as it goes.
func (r rows) compare(answer iter.Seq2[row, error], want func(row) bool) error {
	seen := make([]bool, r.n)
	for got, err := range answer {
		switch id := int(got.ID); {
		case err != nil:
			return err
		case id < 0 || id >= r.n || got != r.at(id) || !want(got):
			return fmt.Errorf("%w: %+v is not a row that was written and asked for", errWrong, got)
		case seen[id]:
			return fmt.Errorf("%w: %+v comes twice", errWrong, got)
		}
		seen[got.ID] = true
	}
	for id := range r.n {
		if !seen[id] && want(r.at(id)) {
			return fmt.Errorf("%w: %+v is missing", errWrong, r.at(id))
		}
	}
	return nil
}

// dataset is what the test knows to be committed.
type dataset struct {
	name   string
	mu     sync.Mutex
	epochs map[int64]rows
}

func newDataset(name string) *dataset { return &dataset{name: name, epochs: map[int64]rows{}} }

func (d *dataset) commit(epoch int64, r rows) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.epochs[epoch] = r
}

func (d *dataset) committed() map[int64]rows {
	d.mu.Lock()
	defer d.mu.Unlock()
	return maps.Clone(d.epochs)
}

// query checks a range of keys. It calls begun, unless that is nil, at the first row.
func (d *dataset) query(ctx context.Context, c *client.Client, epoch int64, least, greatest float64, begun func()) error {
	inOrder := func(yield func(row, error) bool) {
		last := least
		for got, err := range client.Rows[row](ctx, c, client.Query{Dataset: d.name, Epochs: client.At(epoch), Min: least, Max: greatest}) {
			if err == nil && got.Key < last {
				err = fmt.Errorf("%w: key %v follows %v", errWrong, got.Key, last)
			} else if err == nil && begun != nil {
				begun()
			}
			if last, begun = got.Key, nil; !yield(got, err) {
				return
			}
		}
	}
	return d.blame(epoch, d.committed()[epoch].compare(inOrder, func(r row) bool { return least <= r.Key && r.Key <= greatest }))
}

// track checks the index of ids.
func (d *dataset) track(ctx context.Context, c *client.Client, epoch int64) error {
	r := d.committed()[epoch]
	ids := []int64{0, 1 + rand.Int64N(int64(r.n-2)), int64(r.n - 1)}
	answer := client.Histories[row](ctx, c, client.Track{Dataset: d.name, Epochs: client.At(epoch), IDs: client.IDs(ids...)})
	return d.blame(epoch, r.compare(answer, func(r row) bool { return slices.Contains(ids, r.ID) }))
}

func (d *dataset) blame(epoch int64, err error) error {
	if err != nil {
		return fmt.Errorf("epoch %d of %s: %w", epoch, d.name, err)
	}
	return nil
}

// readAll checks that the dataset has the committed epochs and no others, and every row of them.
func (d *dataset) readAll(ctx context.Context, c *client.Client) error {
	want := d.committed()
	for info, err := range c.List(ctx, d.name, client.Epochs{}) {
		if err != nil {
			return err
		}
		if r, ok := want[info.Epoch]; !ok || info.Rows != int64(r.n) {
			return fmt.Errorf("%w: %s lists epoch %d with %d rows, but %d were committed", errWrong, d.name, info.Epoch, info.Rows, r.n)
		}
		delete(want, info.Epoch)
		if err := errors.Join(d.query(ctx, c, info.Epoch, 0, 1, nil), d.track(ctx, c, info.Epoch)); err != nil {
			return err
		}
	}
	if len(want) > 0 {
		return fmt.Errorf("%w: %s has lost the epochs %v", errWrong, d.name, slices.Sorted(maps.Keys(want)))
	}
	return nil
}

// sound checks that every epoch has two whole copies, of which other Parquet readers see one.
func (d *dataset) sound(ctx context.Context, c *client.Client, stores []*daemon) error {
	for info, err := range c.List(ctx, d.name, client.Epochs{}) {
		if err != nil {
			return err
		}
		var visible int64
		for _, store := range stores {
			files, _ := filepath.Glob(store.path(d.name, fmt.Sprint("epoch=", info.Epoch), "*.parquet"))
			for _, file := range files {
				if stat, err := os.Stat(file); err == nil {
					visible += stat.Size()
				}
			}
		}
		if info.Replicas != 2 || visible != info.Bytes {
			return d.blame(info.Epoch, fmt.Errorf("%d copies of %d bytes, and the stores' directories show %d", info.Replicas, info.Bytes, visible))
		}
	}
	for verdict, err := range c.Verify(ctx, d.name, client.Epochs{}) {
		if err != nil {
			return err
		} else if len(verdict.Problems) > 0 {
			return d.blame(verdict.Epoch, fmt.Errorf("%q", verdict.Problems))
		}
	}
	return nil
}
