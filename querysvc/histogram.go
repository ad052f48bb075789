package querysvc

import (
	"cmp"
	"context"
	"math"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/order"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/record"
)

const (
	defaultBins = 20
	maxBins     = 4096
)

func (s *server) Histogram(ctx context.Context, req *pb.HistogramRequest) (*pb.HistogramResponse, error) {
	if req.Bins < 0 || req.Bins > maxBins {
		return nil, fault.Invalid.Errorf("a histogram has 1 to %d bins, not %d", maxBins, req.Bins)
	}
	return planned(ctx, s, req.Selection, func(p *plan) (*pb.HistogramResponse, error) {
		return p.histogram(int(cmp.Or(req.Bins, defaultBins)), req.Log)
	})
}

func (p *plan) histogram(bins int, log bool) (resp *pb.HistogramResponse, err error) {
	if err := cmp.Or(p.checkKeys(), p.checkWhole()); err != nil {
		return nil, err
	}
	binnable := func(t record.Type) order.Range {
		if log {
			return order.Finite(t).Intersect(order.Positive(t))
		}
		return order.Finite(t)
	}
	lo, hi := p.bounds.Floats()
	if math.IsInf(lo, 0) || log && lo <= 0 {
		if lo, err = p.extreme(binnable, false); err != nil {
			return nil, err
		}
	}
	if math.IsInf(hi, 0) {
		if hi, err = p.extreme(binnable, true); err != nil {
			return nil, err
		}
	}

	// The ends are the bounds or the extremes, so every selected key that can be
	// binned lies between them. The outer edges need only part those from the rest.
	resp = &pb.HistogramResponse{Stats: p.stats}
	var inner []float64
	if !math.IsInf(lo, 0) && !math.IsInf(hi, 0) {
		// A float32 key can lie a rounding beyond a bound.
		resp.Edges = spaced(min(lo, hi), hi, bins, log)
		inner = resp.Edges[1 : len(resp.Edges)-1]
	}
	counts, _, err := p.tally(len(inner)+2, func(e *peerpb.Epoch, f *peerpb.Filter) []uint64 {
		t := p.key(e).Type
		within(f, order.All)
		r := binnable(t)
		edges := []uint64{r.Min}
		for _, edge := range inner {
			if key := order.AtLeast(edge).Range(t); !key.Empty() {
				edges = append(edges, max(r.Min, min(key.Min, r.Max)))
			}
		}
		if r.Max < math.MaxUint64 && len(edges) == len(inner)+1 {
			edges = append(edges, r.Max+1)
		}
		return edges
	})
	if resp.Below, resp.Above = counts[0], counts[len(counts)-1]; resp.Edges != nil {
		resp.Counts = counts[1 : len(counts)-1]
	}
	return resp, err
}

// spaced returns the edges of equal bins from lo to hi; of one bin if these are equal.
func spaced(lo, hi float64, bins int, log bool) []float64 {
	edges := []float64{lo}
	for i := 1; i < bins && lo < hi; i++ {
		at := float64(i) / float64(bins)
		edge := lo + (hi-lo)*float64(i)/float64(bins)
		if log {
			edge = math.Exp2(math.Log2(lo)*(1-at) + math.Log2(hi)*at)
		} else if math.IsInf(edge, 0) {
			edge = lo*(1-at) + hi*at
		}
		edges = append(edges, min(max(edge, edges[i-1]), hi))
	}
	return append(edges, hi)
}

// extreme returns the least or greatest selected key within keys, or an infinity if there is none.
func (p *plan) extreme(keys func(record.Type) order.Range, greatest bool) (float64, error) {
	best, better := math.Inf(1), math.Min
	if greatest {
		best, better = math.Inf(-1), math.Max
	}
	for i, e := range p.selected {
		t := p.key(e).Type
		schema, err := record.NewSchema([]record.Column{{Name: p.key(e).Name, Type: t, Nullable: true}})
		if err != nil {
			return 0, err
		}
		sc := scan{plan: p, schema: schema, descending: greatest, limit: 1, emit: func(b *record.Batch) error {
			best = better(best, b.Float(0, 0))
			return nil
		}}
		if err := p.compacted(i, func(e *peerpb.Epoch) error { return sc.run(e, within(p.filter(e), keys(t))) }); err != nil {
			return 0, err
		}
	}
	return best, nil
}
