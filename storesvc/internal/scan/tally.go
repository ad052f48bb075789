package scan

import (
	"context"
	"slices"
	"sort"

	"github.com/sluicedb/sluice/internal/order"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/runfile"
)

// Tally counts the chosen rows: counts[i] is of the keys with i edges at or below them.
func (s *Shard) Tally(ctx context.Context, edges []uint64) (counts []int64, keyless int64, err error) {
	t := tally{shard: s, edges: edges, counts: make([]int64, len(edges)+1)}
	if s.filter.GetWhere() != "" {
		err := t.filtered(ctx)
		return t.counts, t.keyless, err
	}
	defer s.account(&t.decoder)
	for _, run := range s.keyless {
		keyless += int64(run.Rows)
	}
	for _, run := range s.runs {
		if err := ctx.Err(); err != nil {
			return nil, 0, err
		}
		if err := t.run(run); err != nil {
			return nil, 0, err
		}
	}
	return t.counts, keyless, nil
}

type tally struct {
	shard   *Shard
	edges   []uint64
	counts  []int64
	keyless int64
	decoder runfile.Decoder
}

func (t *tally) bin(key uint64) int {
	return sort.Search(len(t.edges), func(i int) bool { return t.edges[i] > key })
}

// whole counts rows without reading them, if all their keys are chosen and in one bin.
func (t *tally) whole(keys order.Range, rows int) bool {
	bin := t.bin(keys.Min)
	if keys.Intersect(t.shard.keys) != keys || t.bin(keys.Max) != bin {
		return false
	}
	t.counts[bin] += int64(rows)
	return true
}

func (t *tally) run(info *peerpb.Run) error {
	if t.whole(keysOf(info), int(info.Rows)) {
		return nil
	}
	s := t.shard
	run, err := s.openRun(info)
	if err != nil {
		return err
	}
	for page, end := run.Find(s.keys); page < end; page++ {
		if t.whole(run.Keys(page), run.Row(page+1)-run.Row(page)) {
			continue
		}
		keys, err := t.decoder.PageKeys(run, s.key, page)
		if err != nil {
			return err
		}
		from, _ := slices.BinarySearch(keys, s.keys.Min)
		keys = keys[from:sort.Search(len(keys), func(i int) bool { return keys[i] > s.keys.Max })]
		for len(keys) > 0 {
			bin, n := t.bin(keys[0]), len(keys)
			if bin < len(t.edges) {
				n, _ = slices.BinarySearch(keys, t.edges[bin])
			}
			t.counts[bin] += int64(n)
			keys = keys[n:]
		}
	}
	return nil
}

// filtered reads the key and the columns of the expression for every chosen row.
func (t *tally) filtered(ctx context.Context) error {
	l, err := newLayout(t.shard, nil, true)
	if err != nil {
		return err
	}
	edges := order.NewEdges(t.edges)
	var bins []uint32
	return t.shard.each(ctx, l, newPlanner(t.shard, l, false, 0), false, func(w *window) error {
		if w.keyless {
			t.keyless += int64(w.rows.Len())
			return nil
		}
		bins = edges.Bins(bins, w.keys.Keys)
		for _, bin := range bins {
			t.counts[bin]++
		}
		return nil
	})
}
