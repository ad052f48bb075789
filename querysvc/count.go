package querysvc

import (
	"context"
	"math"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/order"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/wire"
)

// fanout is how many shards one call asks at a time.
const fanout = 16

// tally adds up the counts of all selected epochs. adjust narrows each epoch's
// filter and returns its edges, always n of them.
func (p *plan) tally(n int, adjust func(*peerpb.Epoch, *peerpb.Filter) []uint64) (counts []int64, keyless int64, err error) {
	counts = make([]int64, n+1)
	var mu sync.Mutex
	g, ctx := errgroup.WithContext(p.ctx)
	g.SetLimit(fanout)
	for _, e := range p.selected {
		filter := p.filter(e)
		edges := adjust(e, filter)
		for _, shard := range shardsFor(e, filter) {
			g.Go(func() error {
				store, ref, err := p.store(e, shard)
				if err != nil {
					return err
				}
				resp, err := store.Tally(ctx, &peerpb.TallyRequest{Ref: ref, Filter: filter, Edges: edges})
				if err != nil {
					return p.explain(e, err)
				}
				mu.Lock()
				defer mu.Unlock()
				for i, count := range resp.Counts {
					counts[i] += count
				}
				keyless += resp.Keyless
				wire.AddStats(p.stats, resp.Stats)
				return nil
			})
		}
	}
	err = g.Wait()
	return counts, keyless, err
}

func (s *server) Count(ctx context.Context, req *pb.CountRequest) (*pb.CountResponse, error) {
	return planned(ctx, s, req.Selection, func(p *plan) (*pb.CountResponse, error) {
		counts, keyless, err := p.tally(0, func(*peerpb.Epoch, *peerpb.Filter) []uint64 { return nil })
		return &pb.CountResponse{Count: counts[0] + keyless, Stats: p.stats}, err
	})
}

const maxQuantiles = 256

func (s *server) Quantiles(ctx context.Context, req *pb.QuantilesRequest) (*pb.QuantilesResponse, error) {
	if len(req.Fractions) > maxQuantiles {
		return nil, fault.Invalid.Errorf("%d quantiles were asked for; the limit is %d", len(req.Fractions), maxQuantiles)
	}
	for _, q := range req.Fractions {
		if !(q >= 0 && q <= 1) {
			return nil, fault.Invalid.Errorf("a quantile is a fraction from 0 to 1, not %v", q)
		}
	}
	return planned(ctx, s, req.Selection, func(p *plan) (*pb.QuantilesResponse, error) { return p.quantiles(req.Fractions) })
}

// quantiles narrows a range of keys around each quantile, many times over with
// each count, until it holds one key. Counting reads only pages that hold an edge.
func (p *plan) quantiles(fractions []float64) (*pb.QuantilesResponse, error) {
	const ways = 64
	t, all := wire.KeyType(p.selected[0].Info), order.None
	for _, e := range p.selected {
		if other := wire.KeyType(e.Info); other != t {
			return nil, fault.Invalid.Errorf("the key is %s in epoch %d but %s before it; choose fewer epochs", other, e.Info.Epoch, t)
		}
		for _, shard := range e.Shards {
			all = all.Cover(order.Range{Min: shard.MinKey, Max: shard.MaxKey})
		}
	}
	resp := &pb.QuantilesResponse{Stats: p.stats}
	ranges := slices.Repeat([]order.Range{all}, len(fractions))
	for first := true; !all.Empty(); first = false {
		var edges []uint64
		for _, r := range ranges {
			step := (r.Max-r.Min)/ways + 1
			for i := uint64(1); i <= (r.Max-r.Min)/step; i++ {
				edges = append(edges, r.Min+i*step)
			}
		}
		if len(edges) == 0 && !first {
			for _, r := range ranges {
				resp.Keys = append(resp.Keys, wire.Readable(order.Value(t, r.Min)))
			}
			break
		}
		slices.Sort(edges)
		edges = slices.Compact(edges)
		upTo, _, err := p.tally(len(edges), func(_ *peerpb.Epoch, f *peerpb.Filter) []uint64 {
			within(f, order.All)
			return edges
		})
		for i := range edges {
			upTo[i+1] += upTo[i]
		}
		total := upTo[len(edges)]
		if err != nil || total == 0 {
			return resp, err
		}
		for i, q := range fractions {
			bin, _ := slices.BinarySearch(upTo, min(max(1, int64(math.Ceil(q*float64(total)))), total))
			if bin > 0 {
				ranges[i].Min = max(ranges[i].Min, edges[bin-1])
			}
			if bin < len(edges) {
				ranges[i].Max = min(ranges[i].Max, edges[bin]-1)
			}
		}
	}
	return resp, nil
}
