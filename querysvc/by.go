package querysvc

import (
	"slices"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/merge"
	"github.com/sluicedb/sluice/internal/order"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/record"
	"github.com/sluicedb/sluice/internal/wire"
)

// index presents the secondary index on p.by as an epoch of its own, whose
// columns are a key and a block. It is nil if there is no such index.
func (p *plan) index(e *peerpb.Epoch) *peerpb.Epoch {
	i := slices.Index(e.Info.Indexes, p.by)
	if i < 0 {
		return nil
	}
	columns := wire.IndexSchema(p.key(e)).Columns()
	info := &pb.EpochInfo{Dataset: e.Info.Dataset, Epoch: e.Info.Epoch, Commit: e.Info.Commit, Columns: wire.Columns(columns), Key: columns[0].Name}
	return &peerpb.Epoch{Info: info, Revision: e.Revision, Shards: lane(e, wire.FirstIndexLane+i)}
}

// keysOnly is a filter without its expression, for an index.
func keysOnly(f *peerpb.Filter) *peerpb.Filter {
	return &peerpb.Filter{MinKey: f.MinKey, MaxKey: f.MaxKey, Keyless: f.Keyless}
}

// candidates are the blocks that hold the first rows of a filter.
type candidates struct {
	blocks []set // by shard; nil for all
	filter *peerpb.Filter
	// partial says that filter was narrowed, and further rows lie beyond it.
	partial bool
}

// candidates reads the index, as far as limit entries unless that is 0.
func (p *plan) candidates(e *peerpb.Epoch, filter *peerpb.Filter, descending bool, limit int64) (candidates, error) {
	c, index := candidates{filter: filter}, p.index(e)
	if index == nil {
		return c, nil
	}
	// With dozens of entries to a block, nearly every block has one.
	if dense := e.Info.Rows / 32; limit == 0 || limit > dense {
		t := totals{counts: make([]int64, 1)}
		if err := p.tallySorted(index, keysOnly(filter), nil, &t); err != nil || t.counts[0]+t.keyless > dense {
			return c, err
		}
	}

	c.blocks = make([]set, len(e.Shards))
	var keys order.Column
	sub := scan{plan: p, schema: wire.IndexSchema(p.key(e)), descending: descending, limit: limit, emit: func(b *record.Batch) error {
		for row := range b.Len() {
			block, shard := wire.SplitBlock(uint32(b.Uint(row, 1)), len(c.blocks))
			c.blocks[shard].add(block)
		}
		last := b.Slice(b.Len()-1, b.Len())
		keys.Load(&last, 0)
		return nil
	}}
	err := sub.runSorted(index, keysOnly(filter))
	if c.partial = limit > 0 && sub.sent == limit; c.partial && len(keys.Keyless) == 0 {
		reached := order.Range{Min: filter.MinKey, Max: keys.Keys[0]}
		if descending {
			reached = order.Range{Min: keys.Keys[0], Max: filter.MaxKey}
		}
		c.filter = within(&peerpb.Filter{MaxKey: filter.MaxKey, Where: filter.Where, Absent: filter.Absent}, reached)
	}
	return c, err
}

func (p *plan) fetchBy(e *peerpb.Epoch, c candidates, schema *record.Schema, use func(*record.Batch) error) error {
	return p.fetch(e, c.blocks, schema, func(int32) *peerpb.FetchRequest { return &peerpb.FetchRequest{Filter: c.filter, Column: p.by} }, use)
}

// runBy sorts an epoch's rows by a column other than its key.
func (sc *scan) runBy(e *peerpb.Epoch, filter *peerpb.Filter) error {
	o, send, err := sc.order(sc.key(e))
	// If the expression rejects too many of the first entries, take more.
	for take, done := o.Limit, false; !done && err == nil; take = 8 * min(take, 1<<56) {
		var c candidates
		if c, err = sc.candidates(e, filter, o.Descending, take); err != nil {
			break
		}
		err = refetching(func() error {
			sorter := merge.Sorter{Order: o, Memory: sortMemory}
			defer sorter.Close()
			err := sc.fetchBy(e, c, o.Schema, sorter.Add)
			if done = !c.partial || sorter.Added() >= o.Limit; done && err == nil {
				return sorter.Drain(send)
			}
			return err
		})
	}
	return err
}

// tallyBy sets t to the counts by a column other than the key, from its index alone if it can.
func (p *plan) tallyBy(e *peerpb.Epoch, filter *peerpb.Filter, edges []uint64, t *totals) error {
	if index := p.index(e); index != nil && filter.Where == "" {
		return p.tallySorted(index, filter, edges, t)
	}
	schema, err := record.NewSchema([]record.Column{p.key(e)})
	if err != nil {
		return err
	}
	c, err := p.candidates(e, filter, false, 0)
	if err != nil {
		return err
	}
	var keys order.Column
	var bins []uint32
	search := order.NewEdges(edges)
	count := func(b *record.Batch) error {
		keys.Load(b, 0)
		bins = search.Bins(bins, keys.Keys)
		for _, bin := range bins {
			t.counts[bin]++
		}
		for _, row := range keys.Keyless {
			t.counts[bins[row]]--
			t.keyless++
		}
		return nil
	}
	return refetching(func() error {
		clear(t.counts)
		t.keyless = 0
		return p.fetchBy(e, c, schema, count)
	})
}
