package querysvc

import (
	"context"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/record"
	"github.com/sluicedb/sluice/internal/wire"
)

// fanout is how many shards one call asks at a time.
const fanout = 16

// sortMemory is how much of a result one call sorts in memory.
const sortMemory = 48 << 20

// set collects numbers in at most twice the memory that the distinct ones need.
type set struct {
	items    []uint32
	distinct int
}

func (s *set) add(n uint32) {
	if s.items = append(s.items, n); len(s.items) > 2*s.distinct+1024 {
		s.sorted()
	}
}

func (s *set) sorted() []uint32 {
	slices.Sort(s.items)
	s.items = slices.Compact(s.items)
	s.distinct = len(s.items)
	return s.items
}

// lane returns the shards of one of an epoch's indexes, by number.
func lane(e *peerpb.Epoch, lane int) []*peerpb.Shard {
	return slices.DeleteFunc(slices.Clone(e.IndexShards), func(s *peerpb.Shard) bool { return int(s.Lane) != lane })
}

// askShards calls ask for each of some shards, several at a time.
func (p *plan) askShards(e *peerpb.Epoch, shards []*peerpb.Shard, ask func(context.Context, peerpb.StoreServiceClient, *peerpb.ShardRef) error) error {
	g, ctx := errgroup.WithContext(p.ctx)
	g.SetLimit(fanout)
	for _, shard := range shards {
		g.Go(func() error {
			store, ref, err := p.store(e, shard)
			if err != nil {
				return err
			}
			return ask(ctx, store, ref)
		})
	}
	return p.explain(e, g.Wait())
}

// fetch lends rows to use, in no order and one batch at a time. They are from
// the given blocks of each shard, or from all if blocks is nil; request says
// which rows are wanted of a shard.
func (p *plan) fetch(e *peerpb.Epoch, blocks []set, schema *record.Schema, request func(shard int32) *peerpb.FetchRequest, use func(*record.Batch) error) error {
	var mu sync.Mutex
	shards := slices.DeleteFunc(slices.Clone(e.Shards), func(s *peerpb.Shard) bool { return blocks != nil && len(blocks[s.Number].items) == 0 })
	return p.askShards(e, shards, func(ctx context.Context, store peerpb.StoreServiceClient, ref *peerpb.ShardRef) error {
		req := request(ref.Shard.Number)
		req.Ref, req.Columns = ref, wire.Columns(schema.Columns())
		if blocks != nil {
			req.Blocks = blocks[ref.Shard.Number].sorted()
		}
		stream, err := store.Fetch(ctx, req)
		if err != nil {
			return err
		}
		return receive(stream, func(resp *peerpb.FetchResponse) error {
			b, err := wire.BatchOf(schema, resp.Batch)
			mu.Lock()
			defer mu.Unlock()
			if wire.AddStats(p.stats, resp.Stats); err != nil || b.Len() == 0 {
				return err
			}
			return use(&b)
		})
	})
}
