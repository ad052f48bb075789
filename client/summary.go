package client

import (
	"context"
	"math"
	"strconv"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/wire"
)

// Count returns how many rows a query chooses. Without Where it reads only the
// pages in which the bounds fall.
func (c *Client) Count(ctx context.Context, q Query) (int64, Stats, error) {
	service, err := c.queries(ctx)
	if err != nil {
		return 0, Stats{}, err
	}
	resp, err := service.Count(ctx, &pb.CountRequest{Selection: q.selection()})
	return resp.GetCount(), statsOf(resp.GetStats()), err
}

// Bins says how a histogram is cut.
type Bins struct {
	// Count is at most 4096; 0 means 20.
	Count int
	// Log makes the bins equal in the key's logarithm.
	Log bool
}

// Histogram holds exact counts of keys. Bin i is from Edges[i] up to but
// excluding Edges[i+1], and the last bin includes its upper edge.
type Histogram struct {
	Edges  []float64 `json:"edges"`
	Counts []int64   `json:"counts"`
	// Below and Above count keys that no bin can hold: infinite ones, and with
	// logarithmic bins those that are not positive.
	Below int64 `json:"below"`
	Above int64 `json:"above"`
}

// Histogram counts the chosen keys of all chosen epochs together, between the
// query's bounds or, where one is missing, the extreme key.
func (c *Client) Histogram(ctx context.Context, q Query, bins Bins) (Histogram, Stats, error) {
	service, err := c.queries(ctx)
	if err != nil {
		return Histogram{}, Stats{}, err
	}
	resp, err := service.Histogram(ctx, &pb.HistogramRequest{Selection: q.selection(), Bins: narrow(bins.Count), Log: bins.Log})
	return Histogram{resp.GetEdges(), resp.GetCounts(), resp.GetBelow(), resp.GetAbove()}, statsOf(resp.GetStats()), err
}

// Key is the value of a key in decimal, which is exact for every type and can
// be used as a bound as it is.
type Key string

// Float returns the nearest float64, or NaN for the empty Key.
func (k Key) Float() float64 {
	f, err := strconv.ParseFloat(string(k), 64)
	if err != nil {
		return math.NaN()
	}
	return f
}

// Quantiles returns, for each fraction f of the n chosen keys, the key of rank
// ceil(f*n), exactly. It returns none if no key is chosen.
func (c *Client) Quantiles(ctx context.Context, q Query, fractions ...float64) ([]Key, Stats, error) {
	service, err := c.queries(ctx)
	if err != nil {
		return nil, Stats{}, err
	}
	resp, err := service.Quantiles(ctx, &pb.QuantilesRequest{Selection: q.selection(), Fractions: fractions})
	var keys []Key
	for _, v := range resp.GetKeys() {
		keys = append(keys, Key(wire.NumberText(v)))
	}
	return keys, statsOf(resp.GetStats()), err
}
