package querysvc

import (
	"cmp"
	"context"
	"errors"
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

// askShards is ask for each of some shards, several at a time.
func (p *plan) askShards(e *peerpb.Epoch, shards []*peerpb.Shard, call func(context.Context, replica) error) error {
	g, ctx := errgroup.WithContext(p.ctx)
	g.SetLimit(fanout)
	for _, shard := range shards {
		g.Go(func() error { return p.ask(e, shard, func(r replica) error { return call(ctx, r) }) })
	}
	return g.Wait()
}

// errRefetch says that a copy failed after some rows were lent. Rows come in no
// order, so whoever took them must drop them all and ask again.
var errRefetch = errors.New("a copy failed in the middle of a fetch")

// refetching repeats work for as long as copies fail it, which each does once.
func refetching(work func() error) error {
	for {
		if err := work(); !errors.Is(err, errRefetch) {
			return err
		}
	}
}

// fetch lends rows to use, in no order and one batch at a time. They are from
// the given blocks of each shard, or from all if blocks is nil; request says
// which rows are wanted of a shard. If it returns errChanged, it has lent nothing.
func (p *plan) fetch(e *peerpb.Epoch, blocks []set, schema *record.Schema, request func(shard int32) *peerpb.FetchRequest, use func(*record.Batch) error) error {
	ctx, cancel := context.WithCancel(p.ctx)
	defer cancel()
	shards := slices.DeleteFunc(slices.Clone(e.Shards), func(s *peerpb.Shard) bool {
		return blocks != nil && len(blocks[s.Number].items) == 0 && !wire.HasUnindexed(s)
	})
	var mu sync.Mutex
	streams := map[replica]peerpb.StoreService_FetchClient{}
	if err := p.askShards(e, shards, func(_ context.Context, r replica) error {
		req := request(r.ref.Shard.Number)
		if req.Ref, req.Columns, req.All = r.ref, wire.Columns(schema.Columns()), blocks == nil; !req.All {
			req.Blocks = blocks[r.ref.Shard.Number].sorted()
		}
		stream, err := r.Fetch(ctx, req)
		if err == nil {
			_, err = stream.Recv()
		}
		if err == nil {
			mu.Lock()
			defer mu.Unlock()
			streams[r] = stream
		}
		return err
	}); err != nil {
		return err
	}
	g, failed := errgroup.WithContext(ctx)
	context.AfterFunc(failed, cancel)
	for r, stream := range streams {
		g.Go(func() error {
			var own error // which no copy is to blame for
			err := receive(stream, func(resp *peerpb.FetchResponse) error {
				b, err := wire.BatchOf(schema, resp.Batch)
				mu.Lock()
				defer mu.Unlock()
				if wire.AddStats(p.stats, resp.Stats); err == nil && b.Len() > 0 {
					own = use(&b)
				}
				return cmp.Or(err, own)
			})
			if own == nil && p.blame(r, err) {
				return errRefetch
			}
			return err
		})
	}
	return g.Wait()
}
