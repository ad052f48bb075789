package client_test

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"math/big"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"

	"github.com/sluicedb/sluice/client"
)

// A trial is a dataset that was written both to Sluice and to the model.
type trial struct {
	*testing.T
	model
	client *client.Client
	rand   *rand.Rand
}

// checks each put one kind of question about a selection to both sides. A new
// way to read, such as by id, adds its own here.
var checks = []func(*trial, selection){(*trial).checkRows, (*trial).checkCount, (*trial).checkHistogram, (*trial).checkQuantiles}

func fetch(ctx context.Context, c *client.Client, q client.Query) (rows []row, _ []client.Column, _ client.Stats, _ error) {
	result, err := c.Query(ctx, q)
	if err != nil {
		return nil, nil, client.Stats{}, err
	}
	defer result.Close()
	for b, err := range result.Batches() {
		if err != nil {
			return rows, result.Columns(), result.Stats(), err
		}
		rows = unpack(rows, result.Columns(), b)
	}
	return rows, result.Columns(), result.Stats(), nil
}

func (t *trial) checkRows(s selection) {
	q := t.query(s)
	q.Descending, q.Limit = t.rand.IntN(2) == 0, pick[int64](t.rand, 0, 0, 0, 1, 10, 1500)
	if t.rand.IntN(2) == 0 {
		q.Columns = t.names(s)
		t.rand.Shuffle(len(q.Columns), func(i, j int) { q.Columns[i], q.Columns[j] = q.Columns[j], q.Columns[i] })
		q.Columns = q.Columns[:1+t.rand.IntN(3)]
	}
	t.compareRows(s, q)
}

func (t *trial) compareRows(s selection, q client.Query) []client.Column {
	what := fmt.Sprintf("%+v, columns %v, descending %v, limit %d", s, q.Columns, q.Descending, q.Limit)
	got, columns, _, err := fetch(t.Context(), t.client, q)
	if err != nil {
		t.Fatalf("%s: %v", what, err)
	}
	names := q.Columns
	if names == nil {
		names = t.names(s)
	}
	if !slices.EqualFunc(columns, names, func(c client.Column, name string) bool { return c.Name == name }) {
		t.Fatalf("%s: got columns %v, want %v", what, columns, names)
	}
	if err := sameRows(got, t.ties(s, q.Descending, columns), int(q.Limit)); err != nil {
		t.Fatalf("%s: %v", what, err)
	}
	return columns
}

// sameRows lets a limit cut the last group anywhere.
func sameRows(got []row, ties [][]row, limit int) error {
	total := 0
	for _, group := range ties {
		total += len(group)
	}
	if want := min(total, cmp.Or(limit, total)); len(got) != want {
		return fmt.Errorf("got %d rows, want %d", len(got), want)
	}
	for at := 0; at < len(got); ties = ties[1:] {
		group := ties[0]
		if len(group) == 1 && slices.Equal(group[0], got[at]) {
			at++
			continue
		}
		left := map[string]int{}
		for _, r := range group {
			left[r.identity()]++
		}
		for end := min(at+len(group), len(got)); at < end; at++ {
			id := got[at].identity()
			if left[id]--; left[id] < 0 {
				return fmt.Errorf("row %d is %.40v, want one of %d like %.40v", at, got[at], len(group), group[0])
			}
		}
	}
	return nil
}

func (t *trial) checkCount(s selection) {
	want := 0
	for _, e := range t.selected(s) {
		keyed, keyless := e.scan(s)
		want += len(keyed) + len(keyless)
	}
	if got, _, err := t.client.Count(t.Context(), t.query(s)); err != nil || got != int64(want) {
		t.Fatalf("%+v: counted %d (%v), want %d", s, got, err, want)
	}
}

func (t *trial) checkQuantiles(s selection) {
	// These multiply exactly.
	fractions := []float64{0.5, 0, 1, float64(t.rand.IntN(1024)) / 1024}
	got, _, err := t.client.Quantiles(t.Context(), t.query(s), fractions...)
	var keys []value
	keyType := t.selected(s)[0].keyType()
	for _, e := range t.selected(s) {
		if e.keyType() != keyType {
			wantError(t.T, err, client.ErrInvalid, "choose fewer epochs")
			return
		}
		keyed, _ := e.scan(s)
		for _, r := range keyed {
			keys = append(keys, r[e.key])
		}
	}
	if err != nil || len(got) != min(len(keys), 1)*len(fractions) {
		t.Fatalf("%+v: quantiles of %d keys are %v (%v)", s, len(keys), got, err)
	}
	slices.SortFunc(keys, func(a, b value) int { return compareKeys(keyType, a, b) })
	for i, key := range got {
		want := keys[max(1, int(math.Ceil(fractions[i]*float64(len(keys)))))-1]
		if against(keyType, string(key))(want) != 0 {
			t.Fatalf("%+v: quantile %v is %s, want %s", s, fractions[i], key, want.print(keyType))
		}
	}
}

func (t *trial) checkHistogram(s selection) {
	bins := client.Bins{Count: pick(t.rand, 0, 1, 7, 64), Log: t.rand.IntN(3) == 0}
	got, _, err := t.client.Histogram(t.Context(), t.query(s), bins)
	if err != nil {
		t.Fatalf("%+v, %+v: %v", s, bins, err)
	}
	want := client.Histogram{Counts: make([]int64, max(0, len(got.Edges)-1))}
	lo, hi := math.Inf(1), math.Inf(-1)
	for _, e := range t.selected(s) {
		keyed, _ := e.scan(s)
		bin, edges := 0, innerEdges(e.keyType(), got.Edges)
		for _, r := range keyed {
			switch f := r[e.key].float(e.keyType()); {
			case math.IsInf(f, 1):
				want.Above++
			case math.IsInf(f, -1) || bins.Log && f <= 0:
				want.Below++
			case len(want.Counts) == 0:
				t.Fatalf("%+v, %+v: no bin for key %v", s, bins, f)
			default:
				for bin < len(edges) && edges[bin](r[e.key]) >= 0 {
					bin++
				}
				want.Counts[bin]++
				lo, hi = min(lo, f), max(hi, f)
			}
		}
	}
	if !slices.Equal(got.Counts, want.Counts) || got.Below != want.Below || got.Above != want.Above {
		t.Fatalf("%+v, %+v: got %+v, want %+v", s, bins, got, want)
	}
	if f, err := strconv.ParseFloat(s.min, 64); err == nil && !math.IsInf(f, 0) && (f > 0 || !bins.Log) {
		lo = f
	}
	if f, err := strconv.ParseFloat(s.max, 64); err == nil && !math.IsInf(f, 0) {
		hi = f
	}
	if n := cmp.Or(bins.Count, 20); lo < hi && !math.IsInf(lo, 0) && !math.IsInf(hi, 0) && !evenlySpaced(got.Edges, lo, hi, n, bins.Log) {
		t.Fatalf("%+v, %+v: edges are %v, want %d bins from %v to %v", s, bins, got.Edges, n, lo, hi)
	}
}

// innerEdges compares integers with an edge's exact value, and floats with it as printed.
func innerEdges(t client.Type, edges []float64) (out []func(value) int) {
	for i := 1; i < len(edges)-1; i++ {
		text := fmt.Sprint(edges[i])
		if !isFloat(t) {
			text = new(big.Rat).SetFloat64(edges[i]).String()
		}
		out = append(out, against(t, text))
	}
	return out
}

func evenlySpaced(edges []float64, lo, hi float64, bins int, log bool) bool {
	if len(edges) != bins+1 || edges[0] != lo || edges[bins] != hi || !slices.IsSorted(edges) {
		return false
	}
	scale := func(x float64) float64 { return x }
	if log {
		scale = math.Log2
	}
	for i, edge := range edges {
		at := float64(i) / float64(bins)
		want, size := scale(lo)*(1-at)+scale(hi)*at, max(math.Abs(scale(lo)), math.Abs(scale(hi)))
		// Denormals are too coarse to be spaced evenly.
		if math.Abs(edge) > 1e-300 && math.Abs(scale(edge)-want) > 1e-9*size {
			return false
		}
	}
	return true
}

// checkLayout compares what Inspect, List and Verify say of an epoch with its rows.
func (t *trial) checkLayout(e *modelEpoch, committed client.EpochInfo, stores int) {
	l, err := t.client.Inspect(t.Context(), t.name, e.number)
	ok(t.T, err)
	listed, err := collect(t.client.List(t.Context(), t.name, client.At(e.number)))
	ok(t.T, err)
	if fmt.Sprint(listed) != fmt.Sprint([]client.EpochInfo{committed}) || fmt.Sprint(l.EpochInfo) != fmt.Sprint(committed) {
		t.Fatalf("committed %+v, but listed %+v and inspected %+v", committed, listed, l.EpochInfo)
	}
	var sum, squares float64
	for _, load := range l.Loads {
		sum, squares = sum+float64(load), squares+float64(load*load)
	}
	keyed, keyless := e.scan(selection{})
	n, rows := float64(len(l.Loads)), int64(len(e.rows))
	keyIs := func(got client.Key, i int) bool {
		if len(keyed) == 0 {
			return got == ""
		}
		return got != "" && against(e.keyType(), string(got))(keyed[i][e.key]) == 0
	}
	for what, holds := range map[string]bool{
		"rows":        l.Rows == rows && l.KeylessRows == int64(len(keyless)),
		"columns":     slices.Equal(l.Columns, e.columns) && l.Key == "k",
		"min and max": keyIs(l.Min, 0) && keyIs(l.Max, len(keyed)-1),
		"loads":       len(l.Loads) == l.Partitions && sum == float64(rows),
		"deviation":   math.Abs(l.LoadStddev-math.Sqrt(max(0, n*squares-sum*sum))/max(sum, 1)) < 1e-6,
		"stores":      l.Stores == min(stores, l.Partitions),
		"files":       l.Files >= 1 && l.Files <= max(1, l.Runs) && l.Bytes > 0 && l.IndexBytes > 0,
		"runs":        (l.Runs > 0) == (rows > 0) && l.StrayRuns <= l.Runs,
		"overlap":     (l.MaxOverlap > 0) == (len(keyed) > 0) && l.MaxOverlap <= l.Runs,
	} {
		if !holds {
			t.Fatalf("wrong %s for %d rows, %d of them keyless: %+v", what, rows, len(keyless), l)
		}
	}
	verdicts, err := collect(t.client.Verify(t.Context(), t.name, client.At(e.number)))
	if err != nil || len(verdicts) != 1 || len(verdicts[0].Problems) > 0 || verdicts[0].Rows != rows || verdicts[0].Bytes != l.Bytes {
		t.Fatalf("verdicts on %d rows in %d bytes: %+v (%v)", rows, l.Bytes, verdicts, err)
	}
}
