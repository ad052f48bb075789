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
// which rows are wanted of a shard. If it returns errChanged, it has lent nothing.
func (p *plan) fetch(e *peerpb.Epoch, blocks []set, schema *record.Schema, request func(shard int32) *peerpb.FetchRequest, use func(*record.Batch) error) error {
	ctx, cancel := context.WithCancel(p.ctx)
	defer cancel()
	g, ctx := errgroup.WithContext(ctx)
	var streams []peerpb.StoreService_FetchClient
	for _, shard := range e.Shards {
		if blocks != nil && len(blocks[shard.Number].items) == 0 && !wire.HasUnindexed(shard) {
			continue
		}
		store, ref, err := p.store(e, shard)
		if err != nil {
			return err
		}
		req := request(shard.Number)
		if req.Ref, req.Columns, req.All = ref, wire.Columns(schema.Columns()), blocks == nil; !req.All {
			req.Blocks = blocks[shard.Number].sorted()
		}
		stream, err := store.Fetch(ctx, req)
		if err != nil {
			return err
		}
		streams = append(streams, stream)
	}
	for _, stream := range streams {
		if _, err := stream.Recv(); err != nil {
			return p.explain(e, err)
		}
	}
	var mu sync.Mutex
	for _, stream := range streams {
		g.Go(func() error {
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
	return g.Wait()
}
