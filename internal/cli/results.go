package cli

import (
	"context"
	"iter"

	"github.com/sluicedb/sluice/client"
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

func schemaOf(cols []client.Column) (*record.Schema, error) {
	out := make([]record.Column, len(cols))
	for i, c := range cols {
		out[i] = record.Column{Name: c.Name, Type: record.Type(c.Type), Nullable: c.Nullable}
	}
	return record.NewSchema(out)
}

func columnsOf(schema *record.Schema) []client.Column {
	var out []client.Column
	for _, c := range schema.Columns() {
		out = append(out, client.Column{Name: c.Name, Type: client.Type(c.Type), Nullable: c.Nullable})
	}
	return out
}

// drain lends each batch of a result to use, and returns the number of rows.
func drain(result *client.Result, use func(*record.Batch) error) (rows int64, err error) {
	schema, err := schemaOf(result.Columns())
	if err != nil {
		return 0, err
	}
	for batch, err := range result.Batches() {
		b := record.Batch{Schema: schema, Data: batch.Data, Heap: batch.Heap}
		if err == nil {
			err = use(&b)
		}
		if err != nil {
			return rows, err
		}
		rows += int64(b.Len())
	}
	return rows, nil
}

// fetch runs a query and lends each batch to use.
func fetch(ctx context.Context, c *client.Client, q client.Query, use func(*record.Batch) error) (int64, client.Stats, error) {
	result, err := c.Query(ctx, q)
	if err != nil {
		return 0, client.Stats{}, err
	}
	defer result.Close()
	rows, err := drain(result, use)
	return rows, result.Stats(), err
}
