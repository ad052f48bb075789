package kv

import (
	"context"

	"github.com/sluicedb/sluice/client"
	"github.com/sluicedb/sluice/internal/rangetable"
)

// Remote is a table that daemons serve.
type Remote struct {
	Ctx   context.Context
	Table client.Table
}

// Write is part of Engine, as are the rest.
func (r Remote) Write(ops []rangetable.Op) error {
	converted := make([]client.Op, len(ops))
	for i, op := range ops {
		converted[i] = client.Op(op)
	}
	return r.Table.Load(r.Ctx, converted...)
}

// Get reads one key.
func (r Remote) Get(key []byte, use func([]byte)) error {
	value, found, err := r.Table.Get(r.Ctx, key)
	if found {
		use(value)
	}
	return err
}

// Scan reads n pairs.
func (r Remote) Scan(from []byte, n int, use func(key, value []byte)) error {
	for pair, err := range r.Table.Scan(r.Ctx, client.Scan{From: from, Limit: int64(n)}) {
		if err != nil {
			return err
		}
		use(pair.Key, pair.Value)
	}
	return nil
}

// Close drops the table.
func (r Remote) Close() error { return r.Table.Drop(r.Ctx) }
