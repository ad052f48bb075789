package suite

import (
	"fmt"
	"slices"
	"time"

	"github.com/sluicedb/sluice/bench/internal/locate"
	"github.com/sluicedb/sluice/bench/internal/report"
	"github.com/sluicedb/sluice/bench/internal/workload"
)

// lookUp returns the mean blocks named and the mean time for some of the keys.
func lookUp(index locate.Index, keys locate.Keys, sample []int) (blocks, seconds float64, err error) {
	answers, start := make([][]uint32, len(sample)), time.Now()
	for n, i := range sample {
		if answers[n], err = index.Lookup(keys.IDs[i]); err != nil {
			return 0, 0, err
		}
	}
	seconds = time.Since(start).Seconds()
	for n, i := range sample {
		found := answers[n]
		if !slices.Contains(found, index.Home(i)) {
			return 0, 0, fmt.Errorf("wrong answer: no block of id %d from the %s", keys.IDs[i], index.Name)
		}
		slices.Sort(found)
		blocks += float64(len(slices.Compact(found)))
	}
	return blocks / float64(len(sample)), seconds / float64(len(sample)), nil
}

func filters(r *trial) error {
	rows := workload.Skewed(r.rows.Rows/4, r.Seed)
	keys := locate.Keys{IDs: make([]uint64, rows.Rows)}
	for row := range keys.IDs {
		keys.IDs[row] = rows.IDOf(row)
	}
	slices.Sort(keys.IDs)
	r.Text("As in Figure 7 of the FilterKV paper: %d ids, in memory, whose rows lie at random in a growing number of blocks (the paper's partitions). "+
		"The Bloom filter has as many bits as the cuckoo tables, and must be tried once for each block, so it gets fewer lookups. "+
		"A full shuffle needs no index, but sends each whole row across the network.", rows.Rows)
	r.Table("Blocks", "Scheme", "Index bytes a key", "Blocks a lookup", "Time in the index", "Lookups")
	size := &report.Plot{File: "filters-size", Title: "Size of the id index", X: "blocks", Y: "bytes a key"}
	reads := &report.Plot{File: "filters-blocks", Title: "Blocks read for one id", X: "blocks", Y: "blocks a lookup"}
	times := &report.Plot{File: "filters-time", Title: "Time in the index for one id", X: "blocks", Y: "microseconds", LogY: true}
	for keys.Blocks = 1 << 10; keys.Blocks <= rows.Rows && r.ctx.Err() == nil; keys.Blocks *= 4 {
		tables, err := locate.Cuckoo(keys)
		if err != nil {
			return err
		}
		bloom := locate.Bloom(keys, tables.Bytes)
		for _, index := range []locate.Index{locate.FullShuffle(keys), locate.Pointers(keys), bloom, tables} {
			lookups := 2000 * r.Repeats
			if index.Name == bloom.Name {
				lookups = min(lookups, max(6*r.Repeats, 8*rows.Rows/keys.Blocks))
			}
			sample := rows.Sample(lookups, r.Seed)
			blocks, seconds, err := lookUp(index, keys, sample)
			if err != nil {
				return err
			}
			x, bytes := float64(keys.Blocks), float64(index.Bytes)/float64(rows.Rows)
			r.Row(keys.Blocks, index.Name, report.Plain.Of(bytes), report.Plain.Of(blocks), report.Micros.Of(seconds), len(sample))
			size.Add(index.Name, x, bytes)
			reads.Add(index.Name, x, blocks)
			times.Add(index.Name, x, 1e6*seconds)
		}
	}
	return r.Draw(size, reads, times)
}
