// Package kv drives the table engine and Pebble with the same YCSB workloads.
package kv

import (
	"context"
	"errors"
	"runtime"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"

	"github.com/sluicedb/sluice/internal/rangetable"
	"github.com/sluicedb/sluice/internal/vfs"
)

// Engine is an ordered map whose every write is synced.
type Engine interface {
	Write(ops []rangetable.Op) error
	// Get and Scan lend what they find to use.
	Get(key []byte, use func(value []byte)) error
	Scan(from []byte, n int, use func(key, value []byte)) error
	Close() error
}

// Embedded is an engine in this process.
type Embedded interface {
	Engine
	// Settle returns once the work that writes have left to the background is done.
	Settle(ctx context.Context) error
}

// BlobSize is the least value that Pebble puts in a blob file, and that Sluice takes to be large.
const BlobSize = 1000

type table struct {
	engine *rangetable.Engine
	region *rangetable.Region
}

// OpenTable makes a region in a new directory.
func OpenTable(fsys vfs.FS, dir string, o rangetable.Options) (Embedded, error) {
	if err := vfs.MakeDirs(fsys, dir); err != nil {
		return nil, err
	}
	if err := rangetable.Create(fsys, dir); err != nil {
		return nil, err
	}
	t := table{engine: rangetable.NewEngine(o)}
	var err error
	if t.region, err = t.engine.Open(fsys, dir); err != nil {
		t.engine.Close()
	}
	return t, err
}

func (t table) Write(ops []rangetable.Op) error { return t.region.Apply(ops...) }

func (t table) Get(key []byte, use func([]byte)) error {
	snap, err := t.region.Snapshot()
	if err != nil {
		return err
	}
	defer snap.Close()
	value, found, err := snap.Get(key)
	if found {
		use(value)
	}
	return err
}

func (t table) Scan(from []byte, n int, use func(key, value []byte)) error {
	snap, err := t.region.Snapshot()
	if err != nil {
		return err
	}
	defer snap.Close()
	return snap.Scan(from, nil, int64(n), func(key, value []byte) error {
		use(key, value)
		return nil
	})
}

func (t table) Settle(context.Context) error {
	t.engine.Settle()
	return t.region.Err()
}

func (t table) Close() error {
	defer t.engine.Close()
	t.region.Abandon() // the files are not wanted
	return t.region.Close()
}

type peer struct{ *pebble.DB }

// OpenPebble gives Pebble so much memory for memtables and as much again for its
// block cache, Bloom filters, all cores for compactions, and no compression,
// since values are random. With separate set, large values go to blob files.
func OpenPebble(dir string, memory int64, separate bool, log pebble.Logger) (Embedded, error) {
	o := &pebble.Options{
		MemTableSize: uint64(memory / 2), MemTableStopWritesThreshold: 2, CacheSize: 2 * memory, Logger: log,
		L0StopWritesThreshold: 1000, FormatMajorVersion: pebble.FormatNewest, MaxOpenFiles: 16384,
		CompactionConcurrencyRange: func() (int, int) { return 1, runtime.GOMAXPROCS(0) },
	}
	o.Levels[0].FilterPolicy = bloom.FilterPolicy(10)
	o.ApplyCompressionSettings(func() pebble.DBCompressionSettings { return pebble.DBCompressionNone })
	if separate {
		o.Experimental.ValueSeparationPolicy = func() pebble.ValueSeparationPolicy {
			return pebble.ValueSeparationPolicy{Enabled: true, MinimumSize: BlobSize, MaxBlobReferenceDepth: 10, TargetGarbageRatio: 0.5}
		}
	}
	db, err := pebble.Open(dir, o)
	return peer{db}, err
}

func (p peer) Write(ops []rangetable.Op) error {
	batch := p.NewBatch()
	defer batch.Close()
	for _, op := range ops {
		if err := batch.Set(op.Key, op.Value, nil); err != nil {
			return err
		}
	}
	return batch.Commit(pebble.Sync)
}

func (p peer) Get(key []byte, use func([]byte)) error {
	value, closer, err := p.DB.Get(key)
	if errors.Is(err, pebble.ErrNotFound) {
		return nil
	} else if err != nil {
		return err
	}
	use(value)
	return closer.Close()
}

func (p peer) Scan(from []byte, n int, use func(key, value []byte)) error {
	it, err := p.NewIter(nil)
	if err != nil {
		return err
	}
	for valid := it.SeekGE(from); valid; valid = it.Next() {
		if use(it.Key(), it.Value()); n == 1 {
			break
		}
		n--
	}
	return it.Close()
}

// Settle wants several quiet polls in a row, since one may fall between two compactions.
func (p peer) Settle(ctx context.Context) error {
	for quiet := 0; quiet < 5 && ctx.Err() == nil; time.Sleep(20 * time.Millisecond) {
		quiet++
		if m := p.Metrics(); m.Flush.NumInProgress+m.Compact.NumInProgress > 0 {
			quiet = 0
		}
	}
	return ctx.Err()
}
