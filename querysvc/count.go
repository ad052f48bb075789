package querysvc

import (
	"cmp"
	"context"
	"math"
	"slices"
	"sync"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/order"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/wire"
)

// totals are the counts of keys between edges, and of rows without one.
type totals struct {
	counts  []int64
	keyless int64
}

// tally adds up the counts of all selected epochs. adjust narrows each epoch's
// filter and returns its edges, at most n of them.
func (p *plan) tally(n int, adjust func(*peerpb.Epoch, *peerpb.Filter) []uint64) (counts []int64, keyless int64, err error) {
	t := totals{counts: make([]int64, n+1)}
	for i := 0; i < len(p.selected) && err == nil; i++ {
		err = p.compacted(i, func(e *peerpb.Epoch) (err error) {
			filter, own := p.filter(e), totals{counts: make([]int64, n+1)}
			if edges := adjust(e, filter); p.byKey(e) {
				err = p.tallySorted(e, filter, edges, &own)
			} else {
				err = p.tallyBy(e, filter, edges, &own)
			}
			if err != nil {
				return err
			}
			for bin, count := range own.counts {
				t.counts[bin] += count
			}
			t.keyless += own.keyless
			return nil
		})
	}
	return t.counts, t.keyless, err
}

// tallySorted has the stores count by the epoch's key.
func (p *plan) tallySorted(e *peerpb.Epoch, filter *peerpb.Filter, edges []uint64, t *totals) error {
	var mu sync.Mutex
	return p.askShards(e, shardsFor(e, filter), func(ctx context.Context, r replica) error {
		resp, err := r.Tally(ctx, &peerpb.TallyRequest{Ref: r.ref, Filter: filter, Edges: edges})
		mu.Lock()
		defer mu.Unlock()
		for i, count := range resp.GetCounts() {
			t.counts[i] += count
		}
		t.keyless += resp.GetKeyless()
		wire.AddStats(p.stats, resp.GetStats())
		return err
	})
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
	if err := cmp.Or(p.checkKeys(), p.checkWhole()); err != nil {
		return nil, err
	}
	t, all := p.key(p.selected[0]).Type, order.None
	for _, e := range p.selected {
		if other := p.key(e).Type; other != t {
			return nil, fault.Invalid.Errorf("the key is %s in epoch %d but %s before it; choose fewer epochs", other, e.Info.Epoch, t)
		}
		sorted := e
		if !p.byKey(e) {
			sorted = p.index(e)
		}
		if sorted == nil {
			all = order.All
		}
		for _, shard := range sorted.GetShards() {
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
			bin, _ := slices.BinarySearch(upTo, rankOf(q, total))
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

// rankOf returns ceil(q*n), from 1 to n, as it would be had q not been rounded:
// 0.07 times 100 comes out a little over 7.
func rankOf(q float64, n int64) int64 {
	rank := int64(math.Ceil(q * float64(n)))
	if float64(rank-1)/float64(n) >= q {
		rank--
	}
	return min(max(1, rank), n)
}
