package querysvc

import (
	"context"
	"slices"

	"github.com/sluicedb/sluice/internal/merge"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/record"
	"github.com/sluicedb/sluice/internal/wire"
)

// scan streams epochs' rows in order.
type scan struct {
	*plan
	schema     *record.Schema
	descending bool
	limit      int64 // 0 for none
	emit       func(*record.Batch) error
	sent       int64
}

// run scans one epoch. If it returns errChanged, it has emitted nothing.
func (sc *scan) run(e *peerpb.Epoch, filter *peerpb.Filter) error {
	switch {
	case sc.limit > 0 && sc.sent == sc.limit:
		return nil
	case sc.byKey(e):
		return sc.runSorted(e, filter)
	}
	return sc.runBy(e, filter)
}

// order returns how to sort rows by a column, which is added if the result
// lacks it, and the function that then makes them part of the result.
func (sc *scan) order(c record.Column) (o merge.Order, send func(*record.Batch) error, err error) {
	o = merge.Order{Schema: sc.schema, Descending: sc.descending, Limit: max(sc.limit-sc.sent, 0)}
	if c.Name != "" && sc.schema.Index(c.Name) < 0 {
		if o.Schema, err = record.NewSchema(append(slices.Clone(sc.schema.Columns()), c)); err != nil {
			return o, nil, err
		}
	}
	o.Key = o.Schema.Index(c.Name)
	convert, err := record.NewConverter(o.Schema, sc.schema)
	buf := record.Batch{Schema: sc.schema}
	return o, func(b *record.Batch) error {
		sc.sent += int64(b.Len())
		return sc.emit(convert.All(&buf, b))
	}, err
}

// runSorted merges the streams that the stores have sorted by the epoch's key.
func (sc *scan) runSorted(e *peerpb.Epoch, filter *peerpb.Filter) error {
	shards := shardsFor(e, filter)
	var key record.Column
	if len(shards) > 1 {
		key = wire.Column(e.Info.Columns, e.Info.Key)
	}
	o, send, err := sc.order(key)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(sc.ctx)
	defer cancel()
	request := func(ref *peerpb.ShardRef) *peerpb.ScanRequest {
		return &peerpb.ScanRequest{Ref: ref, Filter: filter, Columns: wire.Columns(o.Schema.Columns()), Descending: o.Descending, Limit: o.Limit}
	}
	scans, streams := make([]shardScan, len(shards)), make([]merge.Stream, len(shards))
	defer func() {
		for i := range scans {
			wire.AddStats(sc.stats, scans[i].read)
		}
	}()
	for i, shard := range shards {
		scans[i] = shardScan{plan: sc.plan, ctx: ctx, epoch: e, shard: shard, request: request, schema: o.Schema}
		if err := scans[i].start(); err != nil {
			return err
		}
	}
	for i := range scans {
		if err := scans[i].await(); err != nil {
			return err
		}
		streams[i] = scans[i].batch
	}
	if len(streams) != 1 {
		return merge.Merge(o, streams, send)
	}
	for {
		b, err := streams[0]()
		if err != nil || len(b.Data) == 0 {
			return err
		}
		if err := send(&b); err != nil {
			return err
		}
	}
}
