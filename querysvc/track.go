package querysvc

import (
	"cmp"
	"context"
	"math"
	"slices"
	"sync"

	"google.golang.org/protobuf/proto"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/cuckoo"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/merge"
	"github.com/sluicedb/sluice/internal/order"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/record"
	"github.com/sluicedb/sluice/internal/wire"
)

// tracker answers one Track call.
type tracker struct {
	scan
	id     record.Column // in a type that holds the ids of every epoch
	stream pb.QueryService_TrackServer
}

func (s *server) Track(req *pb.TrackRequest, stream pb.QueryService_TrackServer) (err error) {
	switch n := len(req.Ids) + len(req.UnsignedIds); {
	case n > wire.MaxIDs:
		return fault.Invalid.Errorf("%d ids were given; one request takes at most %d", n, wire.MaxIDs)
	case n > 0 && req.Follow != nil:
		return fault.Invalid.Errorf("give either ids or a selection to follow, not both")
	case req.Follow.GetLimit() < 0:
		return fault.Invalid.Errorf("the limit, %d, is negative", req.Follow.Limit)
	}
	t := &tracker{stream: stream}
	if t.plan, err = s.plan(stream.Context(), &pb.Selection{Dataset: req.Dataset, Epochs: req.Epochs, Tags: req.Tags, Partial: req.Partial}); err != nil {
		return err
	}
	if t.id, err = t.idColumn(); err != nil {
		return err
	}
	if t.schema, err = t.layout(req.Columns); err != nil {
		return err
	}
	t.emit = func(b *record.Batch) error {
		if req.Packed {
			return stream.Send(&pb.TrackResponse{Batch: wire.Batch(b)})
		}
		return sendReadable(b, func(rows readable) error { return stream.Send(&pb.TrackResponse{Rows: rows}) })
	}
	start := func() error { return stream.Send(&pb.TrackResponse{Columns: wire.Columns(t.schema.Columns())}) }
	if req.Follow != nil {
		err = t.follow(req, start)
	} else if err = start(); err == nil {
		ids := wire.IDs{Negative: req.Ids, Other: req.UnsignedIds}
		err = t.track(ids.Sorted())
	}
	if err != nil {
		return err
	}
	return stream.Send(&pb.TrackResponse{Stats: t.stats})
}

func (p *plan) idColumn() (record.Column, error) {
	name := p.selected[0].Info.Id
	for _, e := range p.selected {
		if e.Info.Id == "" {
			return record.Column{}, fault.Invalid.Errorf("epoch %d of %s was written without an id column; ingest it with one, or choose other epochs", e.Info.Epoch, e.Info.Dataset)
		} else if e.Info.Id != name {
			return record.Column{}, fault.Invalid.Errorf("the id column is %q in epoch %d but %q before it; choose fewer epochs", e.Info.Id, e.Info.Epoch, name)
		}
	}
	schema, err := p.layout([]string{name})
	if err != nil {
		return record.Column{}, err
	}
	return schema.Columns()[0], nil
}

// follow tracks the ids of the rows that a query chooses, as many at a time as a request could list.
func (t *tracker) follow(req *pb.TrackRequest, start func() error) error {
	sel := proto.CloneOf(cmp.Or(req.Follow.Selection, &pb.Selection{}))
	sel.Dataset = cmp.Or(sel.Dataset, req.Dataset)
	p, err := t.server.plan(t.ctx, sel)
	if err != nil {
		return err
	}
	id, err := p.idColumn()
	if err == nil && req.Follow.Descending {
		err = p.checkKeys()
	}
	if err != nil {
		return err
	}
	schema, _ := record.NewSchema([]record.Column{id}) // it came from one
	sorter := merge.Sorter{Order: merge.Order{Schema: schema}, Memory: sortMemory}
	defer sorter.Close()
	chosen := scan{plan: p, schema: schema, descending: req.Follow.Descending, limit: req.Follow.Limit, emit: sorter.Add}
	if err := chosen.all(); err != nil {
		return err
	}
	wire.AddStats(t.stats, p.stats)
	if err := start(); err != nil {
		return err
	}

	var ids wire.IDs
	var values []uint64
	last, begun := uint64(0), false
	if err := sorter.Drain(func(b *record.Batch) error {
		values = b.Integers(values[:0], 0)
		for row, v := range values {
			if b.IsNull(row, 0) || begun && v == last {
				continue
			}
			last, begun = v, true
			if ids.Add(v, id.Type.Signed()); ids.Len() == wire.MaxIDs {
				if err := t.track(ids); err != nil {
					return err
				}
				ids = wire.IDs{}
			}
		}
		return nil
	}); err != nil {
		return err
	}
	return t.track(ids)
}

// track sends the rows of some sorted ids, and then those of the ids that have none.
func (t *tracker) track(ids wire.IDs) error {
	// What the id column cannot hold must not be mistaken for what has the same bits.
	var absent wire.IDs
	var wanted []uint64
	if t.id.Type.Signed() {
		fit, _ := slices.BinarySearch(ids.Other, math.MaxInt64+1)
		for _, id := range ids.Negative {
			wanted = append(wanted, uint64(id))
		}
		wanted, absent.Other = append(wanted, ids.Other[:fit]...), slices.Clone(ids.Other[fit:])
	} else {
		wanted, absent.Negative = ids.Other, ids.Negative
	}

	o, send, err := t.order(t.id)
	if err != nil {
		return err
	}
	// The sort keeps the order of equal ids, which is that of the epochs.
	sorter := merge.Sorter{Order: o, Memory: sortMemory}
	defer sorter.Close()
	if err := refetching(func() error {
		sorter.Close()
		sorter = merge.Sorter{Order: o, Memory: sortMemory}
		for _, e := range t.selected {
			if err := t.current(e, func(e *peerpb.Epoch) error { return t.lookup(e, wanted, o.Schema, sorter.Add) }); err != nil {
				return err
			}
		}
		return nil
	}); err != nil {
		return err
	}
	var keys order.Column
	passed := func(key uint64) {
		for ; len(wanted) > 0 && order.Integer(t.id.Type, wanted[0]) <= key; wanted = wanted[1:] {
			if order.Integer(t.id.Type, wanted[0]) < key {
				absent.Add(wanted[0], t.id.Type.Signed())
			}
		}
	}
	if err := sorter.Drain(func(b *record.Batch) error {
		keys.Load(b, o.Key)
		for _, key := range keys.Keys {
			passed(key)
		}
		return send(b)
	}); err != nil {
		return err
	}
	for _, id := range wanted {
		absent.Add(id, t.id.Type.Signed())
	}
	if absent.Len() == 0 {
		return nil
	}
	for _, part := range absent.Sorted().Chunks(absentEach) {
		resp := new(pb.TrackResponse)
		resp.AbsentIds, resp.AbsentUnsignedIds = part.Wire()
		if err := t.stream.Send(resp); err != nil {
			return err
		}
	}
	return nil
}

// absentEach ids keep a message within any client's default limit.
const absentEach = 1 << 16

// lookup asks the id index for blocks, and then those blocks for the rows that truly have the ids.
func (t *tracker) lookup(e *peerpb.Epoch, ids []uint64, schema *record.Schema, use func(*record.Batch) error) error {
	if len(ids) == 0 {
		return nil
	}
	n := len(e.Shards)
	asked := make([][]uint32, n) // positions in ids
	for i, id := range ids {
		shard := cuckoo.HashOf(id).Shard(n)
		asked[shard] = append(asked[shard], uint32(i))
	}
	pick := func(positions []uint32) []uint64 {
		out := make([]uint64, len(positions))
		for i, at := range positions {
			out[i] = ids[at]
		}
		return out
	}

	var mu sync.Mutex
	blocks, likely := make([]set, n), make([]set, n)
	index := slices.DeleteFunc(lane(e, wire.IDLane), func(s *peerpb.Shard) bool { return asked[s.Number] == nil })
	if err := t.askShards(e, index, func(ctx context.Context, r replica) error {
		positions := asked[r.ref.Shard.Number]
		stream, err := r.Locate(ctx, &peerpb.LocateRequest{Ref: r.ref, Ids: pick(positions)})
		if err != nil {
			return err
		}
		return receive(stream, func(resp *peerpb.LocateResponse) error {
			mu.Lock()
			defer mu.Unlock()
			wire.AddStats(t.stats, resp.Stats)
			for i, number := range resp.Blocks {
				block, shard := wire.SplitBlock(number, n)
				blocks[shard].add(block)
				likely[shard].add(positions[resp.Ids[i]])
			}
			return nil
		})
	}); err != nil {
		return err
	}
	return t.fetch(e, blocks, schema, func(shard int32) *peerpb.FetchRequest {
		wanted := pick(likely[shard].sorted())
		if wire.HasUnindexed(e.Shards[shard]) {
			wanted = slices.Clone(ids)
		}
		slices.Sort(wanted)
		return &peerpb.FetchRequest{Column: t.id.Name, Ids: wanted}
	}, use)
}
