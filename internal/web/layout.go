package web

import (
	"errors"
	"math"

	"github.com/sluicedb/sluice/client"
)

// maxRuns is the most runs that the page draws.
const maxRuns = 4096

func (c call) inspect(epoch string) (client.Layout, error) {
	name, err := c.dataset()
	if err != nil {
		return client.Layout{}, err
	}
	n, err := number("epoch", epoch, math.MaxInt64)
	if err != nil {
		return client.Layout{}, err
	}
	return c.client.Inspect(c.Context(), name, n)
}

func layout(c call) (any, error) {
	l, err := c.inspect(c.field("epoch"))
	if err != nil {
		return nil, err
	}
	runs, err := c.client.SampleRuns(c.Context(), l.Dataset, l.Epoch, maxRuns)
	return map[string]any{"layout": l, "runs": runs}, err
}

type health struct {
	Copies []client.ShardCopies `json:"copies"`
	// Problem says why the epoch cannot be read at all.
	Problem string `json:"problem"`
}

// copies says for each of some epochs where its shards are.
func copies(c call) (any, error) {
	return each(c, func(epoch string) (health, error) {
		l, err := c.inspect(epoch)
		if errors.Is(err, client.ErrUnavailable) || errors.Is(err, client.ErrCorrupt) {
			return health{Problem: err.Error()}, nil
		}
		return health{Copies: l.Copies}, err
	})
}

func tables(c call) (any, error) { return c.client.Tables(c.Context()) }

func status(c call) (any, error) { return c.client.Status(c.Context()) }
