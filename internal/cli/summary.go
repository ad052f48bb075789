package cli

import (
	"cmp"
	"context"
	"math"
	"strconv"

	"github.com/sluicedb/sluice/client"
	"github.com/sluicedb/sluice/internal/record"
)

// printHistogram adds open-ended rows for keys that no bin can hold, so that
// the counts always sum to the number of keys.
func (q *query) printHistogram(ctx context.Context, c *client.Client, request client.Query) error {
	h, stats, err := c.Histogram(ctx, request, client.Bins{Count: int(q.bins), Log: q.logBins})
	if err != nil {
		return err
	}
	b := &record.Batch{Schema: record.MustSchema("low:f64,high:f64,count:i64")}
	var keys int64
	add := func(low, high float64, count int64) {
		row := b.Grow(1)
		b.SetFloat(row, 0, low)
		b.SetFloat(row, 1, high)
		b.SetInt(row, 2, count)
		keys += count
	}
	first, last := math.Inf(1), math.Inf(1)
	if len(h.Edges) > 0 {
		first, last = h.Edges[0], h.Edges[len(h.Edges)-1]
	}
	if h.Below > 0 {
		add(math.Inf(-1), first, h.Below)
	}
	for i, count := range h.Counts {
		add(h.Edges[i], h.Edges[i+1], count)
	}
	if h.Above > 0 {
		add(last, math.Inf(1), h.Above)
	}
	if err := q.printBatch(b); err != nil {
		return err
	}
	q.report(q.console, keys, stats)
	return nil
}

func checkFractions(fractions []float64) error {
	for _, f := range fractions {
		if f < 0 || f > 1 || math.IsNaN(f) {
			return usagef("--quantiles takes fractions from 0 to 1, not %v", f)
		}
	}
	return nil
}

func (q *query) printQuantiles(ctx context.Context, c *client.Client, request client.Query) error {
	keys, stats, err := c.Quantiles(ctx, request, q.fractions...)
	if err != nil {
		return err
	}
	epochs, err := c.EpochsOf(ctx, request)
	if err != nil {
		return err
	}
	t := keyType(epochs, request.By)
	b := &record.Batch{Schema: record.MustSchema("quantile:f64,key:" + t.String())}
	for row, key := range keys {
		b.SetFloat(b.Grow(1), 0, q.fractions[row])
		if err := setText(b, row, 1, string(key)); err != nil {
			return err
		}
	}
	if err := q.printBatch(b); err != nil {
		return err
	}
	q.report(q.console, int64(len(keys)), stats)
	return nil
}

// keyType holds the keys of all the epochs exactly, as text if no number does.
func keyType(epochs []client.EpochInfo, by string) record.Type {
	var widest record.Type
	for i, e := range epochs {
		t := columnOf(e, cmp.Or(by, e.Key)).Type
		if !t.Numeric() {
			return record.String // the epoch has changed since the keys were read
		}
		if i == 0 {
			widest = t
		}
		var ok bool
		if widest, ok = record.Widen(widest, t); !ok {
			return record.String
		}
	}
	return widest
}

// setText stores a decimal number in a column of any type but bool.
func setText(b *record.Batch, row, col int, text string) error {
	switch t := b.Schema.Columns()[col].Type; {
	case t.Signed():
		v, err := strconv.ParseInt(text, 10, 8*t.Size())
		b.SetInt(row, col, v)
		return err
	case t.Unsigned():
		v, err := strconv.ParseUint(text, 10, 8*t.Size())
		b.SetUint(row, col, v)
		return err
	case t.Float():
		v, err := strconv.ParseFloat(text, 8*t.Size())
		b.SetFloat(row, col, v)
		return err
	}
	b.SetText(row, col, []byte(text))
	return nil
}
