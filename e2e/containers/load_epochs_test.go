package containers

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/sluicedb/sluice/client"
)

// Numbers of rows. A big epoch is several times what the streams between a store and a client can buffer.
const smallEpoch, mediumEpoch, bigEpoch = 2000, 150_000, 1_000_000

// ingest writes a new epoch through both shuffles, again and again until it is
// committed. The first attempt that gets halfway calls halfway, unless that is nil.
func (l *load) ingest(d *dataset, n int, halfway func()) (int64, error) {
	epoch := l.numbers.Add(1)
	doubtful := map[string]rows{} // attempts whose rows were all sent
	for failures := 0; ; failures++ {
		r := newRows(n)
		err := l.call(func(ctx context.Context) error {
			err := l.write(ctx, d, epoch, r, func() {
				if halfway != nil {
					halfway()
					halfway = nil
				}
			}, func() { doubtful[r.attempt()] = r })
			if !errors.Is(err, client.ErrExists) {
				return err
			}
			for info, err := range l.writers[0].List(ctx, d.name, client.At(epoch)) {
				if errors.Is(err, client.ErrUnavailable) {
					return errors.Join(err, client.ErrAborted)
				} else if r = doubtful[info.Attempt]; r.n > 0 || err != nil {
					return err
				}
			}
			return fmt.Errorf("%w: it exists, though no attempt sent all its rows", errWrong)
		})
		if err == nil {
			d.commit(epoch, r)
			return epoch, nil
		}
		// The daemons may not have heard yet that the attempt before is over.
		if inTheWay := failures > 0 && errors.Is(err, client.ErrConflict); !inTheWay && !l.excuses("ingest", err, client.ErrAborted) || !l.backOff() {
			return epoch, d.blame(epoch, err)
		}
	}
}

func (l *load) write(ctx context.Context, d *dataset, epoch int64, r rows, halfway, sent func()) error {
	var writers []*client.Writer[row]
	for rank, c := range l.writers {
		w, err := client.NewWriter[row](ctx, c, client.EpochSpec{
			Dataset: d.name, Epoch: epoch, Key: "key", ID: "id", Writers: 2, Rank: rank, Attempt: r.attempt(), Partitions: 6,
		})
		if err != nil {
			return err
		}
		defer w.Close()
		writers = append(writers, w)
	}
	for quarter := range 4 {
		if quarter == 2 {
			halfway()
		}
		if err := writers[quarter%2].Write(r.slice(quarter*r.n/4, (quarter+1)*r.n/4)...); err != nil {
			return err
		}
	}
	if err := writers[0].Finish(); err != nil {
		return err
	}
	sent()
	info, err := writers[1].Commit()
	if err == nil && info.Rows != int64(r.n) {
		return fmt.Errorf("%w: %d rows of %d were committed", errWrong, info.Rows, r.n)
	}
	return err
}

// rawFile writes rows as rowSchema describes.
func rawFile(dir string, r rows) (path string, err error) {
	data, err := binary.Append(nil, binary.LittleEndian, r.slice(0, r.n))
	path = filepath.Join(dir, "rows.bin")
	return path, errors.Join(err, os.WriteFile(path, data, 0o644))
}

// ingestFile runs `sluice ingest` once, since it retries by itself. It calls midway when a part has been sent.
func (l *load) ingestFile(midway func()) func() error {
	r, epoch := newRows(mediumEpoch), l.numbers.Add(1)
	path, err := rawFile(l.t.TempDir(), r)
	check(l.t, err)
	var addrs []string
	for _, d := range l.seeds(l.of("shuffle")[0]) {
		addrs = append(addrs, d.grpc.forwardHolding(l.t, 2<<20, midway))
	}
	return func() error {
		_, err := sluice("ingest", l.data.name, path, "--format=raw", "--schema="+rowSchema, "--key=key", "--id=id", fmt.Sprint("--epoch=", epoch),
			"--addr="+strings.Join(addrs, ","), "--token-file="+l.secrets+"/token", fmt.Sprint("--retry-for=", patience))
		if err == nil {
			l.data.commit(epoch, r)
		}
		return err
	}
}

// queryAny checks a random range of an epoch, and some of its ids.
func (l *load) queryAny(c *client.Client) error {
	epochs := slices.Collect(maps.Keys(l.data.committed()))
	epoch, least := epochs[rand.IntN(len(epochs))], rand.Float64()
	if compacting := l.compacting.Load(); compacting > 0 && rand.IntN(2) == 0 {
		epoch = compacting
	}
	return l.call(func(ctx context.Context) error {
		if err := l.data.query(ctx, c, epoch, least, least+0.1, nil); err != nil {
			return err
		}
		return l.data.track(ctx, c, epoch)
	})
}

// compact calls stepped after each step but the last.
func (l *load) compact(epoch, rate int64, stepped func()) error {
	return l.call(func(ctx context.Context) error {
		for progress, err := range l.readers[0].Compact(ctx, client.Compaction{Dataset: l.data.name, Epochs: client.At(epoch), WriteRate: rate}) {
			if err != nil || progress.Finished {
				return err
			}
			stepped()
		}
		return fmt.Errorf("%w: the compaction ended without finishing", errWrong)
	})
}

// finishCompaction resumes one that a fault may have cut short.
func (l *load) finishCompaction(epoch int64) {
	l.t.Helper()
	eventually(l.t, func() error { return l.compact(epoch, 0, func() {}) })
	l.insist(func(ctx context.Context) error {
		layout, err := l.readers[0].Inspect(ctx, l.data.name, epoch)
		if err == nil && layout.MaxOverlap != 1 {
			err = fmt.Errorf("%w: %d runs overlap in the compacted epoch %d", errWrong, layout.MaxOverlap, epoch)
		}
		return err
	})
}

func (l *load) backOff() bool { return l.pause(200 * time.Millisecond) }
