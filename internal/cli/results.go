package cli

import (
	"context"
	"iter"

	"github.com/sluicedb/sluice/client"
	"github.com/sluicedb/sluice/internal/frontend"
	"github.com/sluicedb/sluice/internal/record"
)

// collect gathers a sequence that ends at its first error.
func collect[T any](seq iter.Seq2[T, error]) ([]T, error) {
	all := []T{}
	for v, err := range seq {
		if err != nil {
			return nil, err
		}
		all = append(all, v)
	}
	return all, nil
}

func columnsOf(schema *record.Schema) []client.Column {
	var out []client.Column
	for _, c := range schema.Columns() {
		out = append(out, client.Column{Name: c.Name, Type: client.Type(c.Type), Nullable: c.Nullable})
	}
	return out
}

// fetch runs a query and lends each batch to use.
func fetch(ctx context.Context, c *client.Client, q client.Query, use func(*record.Batch) error) (int64, client.Stats, error) {
	result, err := c.Query(ctx, q)
	if err != nil {
		return 0, client.Stats{}, err
	}
	defer result.Close()
	rows, err := frontend.Drain(result, use)
	return rows, result.Stats(), err
}
