package web

import (
	"math"

	"github.com/sluicedb/sluice/client"
)

// histograms has one for each of some epochs or ranges of epochs. Given both bounds, they have the same bins.
func histograms(c call) (any, error) {
	q, err := c.query()
	if err != nil {
		return nil, err
	}
	bins, err := number("bins", c.field("bins"), math.MaxInt32)
	if err != nil {
		return nil, err
	}
	return each(c, func(epochs string) (h client.Histogram, err error) {
		if q.Epochs, err = parseEpochs(epochs); err == nil {
			h, _, err = c.client.Histogram(c.Context(), q, client.Bins{Count: int(bins), Log: c.field("log") != ""})
		}
		return h, err
	})
}

func count(c call) (any, error) {
	q, err := c.query()
	if err != nil {
		return nil, err
	}
	n, stats, err := c.client.Count(c.Context(), q)
	return map[string]any{"count": n, "stats": stats}, err
}
