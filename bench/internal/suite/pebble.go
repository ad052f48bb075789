package suite

import (
	"cmp"
	"encoding/binary"
	"os"
	"runtime"
	"slices"

	"github.com/cockroachdb/pebble/v2"

	"github.com/sluicedb/sluice/bench/internal/host"
	"github.com/sluicedb/sluice/bench/internal/measure"
	"github.com/sluicedb/sluice/bench/internal/report"
	"github.com/sluicedb/sluice/bench/internal/workload"
)

// A Pebble key is the row's key, big-endian, and its id, which makes it unique.
const pebbleKey = workload.IDOffset + 8

type quietLogger struct{ pebble.Logger }

func (quietLogger) Infof(string, ...any) {}

// openPebble tunes for a bulk load: Sluice's memory budget in memtables, and no
// waiting for compactions.
func openPebble(dir string) (*pebble.DB, error) {
	o := &pebble.Options{
		DisableWAL: true, MemTableSize: 64 << 20, MemTableStopWritesThreshold: 4,
		L0StopWritesThreshold: 1000, FormatMajorVersion: pebble.FormatNewest,
		CompactionConcurrencyRange: func() (int, int) { return 1, runtime.GOMAXPROCS(0) },
		Logger:                     quietLogger{pebble.DefaultLogger},
	}
	o.ApplyCompressionSettings(func() pebble.DBCompressionSettings { return pebble.DBCompressionNone })
	return pebble.Open(dir, o)
}

func (r *trial) loadPebble(db *pebble.DB, rows []byte) error {
	batch, key := db.NewBatch(), make([]byte, pebbleKey)
	defer batch.Close()
	for piece := range slices.Chunk(rows, workload.BatchRows*workload.Width) {
		for row := range slices.Chunk(piece, workload.Width) {
			copy(key, row)
			binary.BigEndian.PutUint32(key, binary.LittleEndian.Uint32(row))
			if err := batch.Set(key, row[pebbleKey:], nil); err != nil {
				return err
			}
		}
		if err := cmp.Or(batch.Commit(pebble.NoSync), r.ctx.Err()); err != nil {
			return err
		}
		batch.Reset()
	}
	return db.Flush()
}

func scanPebble(db *pebble.DB, keys workload.Range, use consumer) error {
	it, err := db.NewIter(nil)
	if err != nil {
		return err
	}
	row := make([]byte, workload.Width)
	from, _ := binary.Append(nil, binary.BigEndian, keys.Min)
	to, _ := binary.Append(nil, binary.BigEndian, keys.Max)
	for it.SeekGE(from); it.Valid() && slices.Compare(it.Key()[:len(to)], to) <= 0; it.Next() {
		copy(row, it.Key())
		copy(row[pebbleKey:], it.Value())
		binary.LittleEndian.PutUint32(row, binary.BigEndian.Uint32(row))
		use(row, workload.Width)
	}
	return it.Close()
}

func againstPebble(r *trial) error {
	rows, _, err := r.resident()
	if err != nil {
		return err
	}
	c, err := r.open("embedded")
	if err != nil {
		return err
	}
	r.Text("Pebble runs once: no WAL, no compression, batches of a mebibyte, 256 MiB of memtables, timed until Flush returns, with compactions still owed.")
	ours := r.writer("Sluice, embedded", c, keyed, rows)
	if err := measure.Race(r.ctx, 1, r.fewRepeats(), ours); err != nil {
		return err
	}
	db, err := openPebble(r.path("pebble"))
	if err != nil {
		return err
	}
	defer db.Close()
	theirs := &measure.Contender{Name: "Pebble", Run: func(int) error { return r.loadPebble(db, rows) }}
	before, err := host.Written(os.Getpid())
	if err := cmp.Or(err, measure.Race(r.ctx, 0, 1, theirs)); err != nil {
		return err
	}
	after, err := host.Written(os.Getpid())
	var got workload.Digest
	keys := workload.Ranges(0.1, 1, r.Seed)[0]
	if err := cmp.Or(err, scanPebble(db, keys, got.Add), got.Check(r.rows.Digest(keys)), r.verify(c, r.rows, keys)); err != nil {
		return err
	}
	r.Comparisons()
	r.Speedup(ours.Name, ours, theirs, report.Seconds, report.Target{})
	r.Text("By then Pebble had written %s the bytes given.", report.Times.Of(float64(after-before)/float64(r.rows.Bytes())))
	return nil
}
