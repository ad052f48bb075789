package dart

import (
	"bytes"
	"cmp"
	"context"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"github.com/sluicedb/sluice/internal/peerpb"
)

const (
	// leastGap is a difference in terms between two stores that is not worth a split.
	leastGap = 4096
	// maxRegions, for each store, bounds the map.
	maxRegions = 32
	// shunTime is how long a volume that did not take a region is not offered another.
	shunTime = time.Minute
)

// balancer is what Balance remembers.
type balancer struct {
	busy atomic.Bool
	// stuck has the terms of regions when they were found to have no useful cut.
	stuck   map[string]int64
	shunned map[string]time.Time
}

// Balance learns the stores' loads, for the writes to come, and splits regions where
// two choices are not enough: for a store that has nothing yet, and for values that
// share a long prefix, and so both their nodes. It does nothing if it is running already.
func (x *Index) Balance(ctx context.Context) error {
	b, volumes := &x.balancer, x.table.Volumes()
	if len(volumes) < 2 || !b.busy.CompareAndSwap(false, true) {
		return nil
	}
	defer b.busy.Store(false)
	if b.stuck == nil {
		b.stuck, b.shunned = map[string]int64{}, map[string]time.Time{}
	}
	var last move
	for {
		m, terms, err := x.weigh(ctx)
		if err != nil {
			return err
		}
		if last.at != nil && m.Regions[m.find(last.at)].Volume != last.to {
			b.shunned[last.to] = time.Now() // it is being drained, perhaps
		}
		if len(m.Regions) == 1 && terms[0] < leastGap {
			err = x.spread(ctx, m.Regions[0].Volume, volumes)
		} else if last, err = x.nextMove(ctx, m, terms, volumes); last.at == nil {
			return err
		} else {
			err = x.table.Split(ctx, last.from, last.at, last.to)
		}
		if err != nil {
			return err
		}
	}
}

// weigh returns the map and the terms of each region.
func (x *Index) weigh(ctx context.Context) (m Map, terms []int64, err error) {
	if err = x.table.Routed(ctx, true, func(now Map) error {
		m, terms = now, make([]int64, len(now.Regions))
		return each(ctx, len(terms), func(ctx context.Context, i int) (err error) {
			terms[i], err = x.table.Weigh(ctx, m.Regions[i])
			return err
		})
	}); err == nil {
		x.loads.reset(m, terms)
	}
	return m, terms, err
}

// spread gives each store an equal arc of the ring, the first of which stays where it is.
func (x *Index) spread(ctx context.Context, first string, volumes []string) error {
	turn := max(slices.Index(volumes, first), 0)
	for i := 1; i < len(volumes); i++ {
		at := be.AppendUint16(nil, uint16(i*positions/len(volumes)))
		if err := x.table.Routed(ctx, true, func(m Map) error {
			if r := m.Regions[m.find(at)]; !bytes.Equal(r.Start, at) {
				return x.table.Split(ctx, r, at, volumes[(turn+i)%len(volumes)])
			}
			return nil
		}); err != nil {
			return err
		}
	}
	return nil
}

// move is a split.
type move struct {
	from *peerpb.Region
	at   []byte // nil for none
	to   string
}

// nextMove halves, if it can, a gap between the lightest volume and another that is wider than the mean load.
func (x *Index) nextMove(ctx context.Context, m Map, terms []int64, volumes []string) (move, error) {
	b, load, total := &x.balancer, map[string]int64{}, int64(0)
	for _, volume := range volumes {
		if at, ok := b.shunned[volume]; !ok || time.Since(at) > shunTime {
			load[volume] = 0
		}
	}
	open := slices.Sorted(maps.Keys(load))
	if len(open) == 0 || len(m.Regions) >= maxRegions*len(volumes) {
		return move{}, nil
	}
	order := make([]int, len(terms))
	for i, r := range m.Regions {
		load[r.Volume] += terms[i]
		order[i], total = i, total+terms[i]
	}
	lightest := slices.MinFunc(open, func(u, v string) int { return cmp.Compare(load[u], load[v]) })
	slices.SortStableFunc(order, func(i, j int) int {
		return cmp.Or(cmp.Compare(load[m.Regions[j].Volume], load[m.Regions[i].Volume]), cmp.Compare(terms[j], terms[i]))
	})
	for _, i := range order {
		r := m.Regions[i]
		gap := load[r.Volume] - load[lightest]
		if gap <= max(leastGap, total/int64(len(load))) {
			break
		}
		if had := b.stuck[r.Id]; terms[i] < gap/8 || terms[i] <= had+had/4 {
			continue
		}
		at, above, err := x.table.Cut(ctx, r, gap/2)
		if err != nil || at != nil && above >= gap/8 && above <= gap-gap/8 {
			return move{r, at, lightest}, err
		}
		b.stuck[r.Id] = terms[i]
	}
	return move{}, nil
}
