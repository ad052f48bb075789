// Package index is a store's part in the second-stage shuffle. Once rows have
// their place in a block, small entries that point to that block are shuffled
// on: id pointers by their hash, and the entries of secondary indexes by range,
// renegotiated just as the rows were.
package index

import (
	"context"
	"encoding/binary"
	"math"
	"slices"
	"sync"
	"sync/atomic"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/cluster"
	"github.com/sluicedb/sluice/internal/cuckoo"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/record"
	"github.com/sluicedb/sluice/internal/route"
	"github.com/sluicedb/sluice/internal/wire"
)

var le = binary.LittleEndian

// Shuffle sends the index entries of one shard's rows.
type Shuffle struct {
	spec          *pb.EpochSpec
	shard, shards int
	ids           *route.Fan // nil without an id
	sent          []atomic.Int64
	lanes         []*route.Lane
	cancel        context.CancelFunc
	running       sync.WaitGroup
}

// Start joins the trees of an epoch's secondary indexes. The caller must Close the result.
func Start(ctx context.Context, network cluster.Network, open *peerpb.StageRequest_Open) (*Shuffle, error) {
	s := &Shuffle{spec: open.Spec, shard: int(open.Shard), shards: len(open.Stores), sent: make([]atomic.Int64, len(open.Stores))}
	ctx, s.cancel = context.WithCancel(ctx)
	to := route.Destination{Network: network, Commit: open.Commit, Lane: wire.IDLane, Schema: cuckoo.Pointers, Stores: open.Stores}
	if s.spec.Id != "" {
		s.ids = route.NewFan(ctx, to)
	}
	for i, name := range s.spec.Indexes {
		to.Lane, to.Schema = int32(wire.FirstIndexLane+i), wire.IndexSchema(wire.Column(s.spec.Columns, name))
		lane := route.NewLane(ctx, route.Config{Destination: to, Protocol: wire.Protocol(s.spec, to.Lane, s.shards), Parent: open.Root, ParentIsRoot: true})
		s.lanes = append(s.lanes, lane)
		s.running.Go(lane.Run)
		if err := lane.Linked(ctx); err != nil {
			s.Close()
			return nil, err
		}
	}
	return s, nil
}

// Columns returns those that an Indexer needs.
func (s *Shuffle) Columns() (columns []record.Column) {
	for _, name := range append([]string{s.spec.Id}, s.spec.Indexes...) {
		if name != "" {
			columns = append(columns, wire.Column(s.spec.Columns, name))
		}
	}
	return columns
}

// Finish returns, once the stores have them all, how many id pointers went to
// each. The entries of secondary indexes are drained when their trees seal.
func (s *Shuffle) Finish() (sent []int64, err error) {
	if s.ids == nil {
		return nil, nil
	}
	for i := range s.sent {
		sent = append(sent, s.sent[i].Load())
	}
	return sent, s.ids.Finish()
}

// Close fails the sends that are still waiting.
func (s *Shuffle) Close() {
	s.cancel()
	s.running.Wait()
}

// Indexer makes the entries for one run at a time.
type Indexer struct {
	shuffle  *Shuffle
	pages    uint32
	pointers record.Batch
	ids      []uint64
	shards   []uint32 // of each pointer
	sender   route.Sender
	entries  []record.Batch // for each secondary index
	routers  []*route.Router
}

// NewIndexer returns an indexer for one goroutine at a time.
func (s *Shuffle) NewIndexer() *Indexer {
	x := &Indexer{shuffle: s, pointers: record.Batch{Schema: cuckoo.Pointers}, sender: route.Sender{Fan: s.ids}}
	for i, name := range s.spec.Indexes {
		x.entries = append(x.entries, record.Batch{Schema: wire.IndexSchema(wire.Column(s.spec.Columns, name))})
		x.routers = append(x.routers, s.lanes[i].NewRouter())
	}
	return x
}

// Page notes the rows of the run's next page.
func (x *Indexer) Page(rows *record.Batch) {
	spec, n := x.shuffle.spec, rows.Len()
	if spec.Id != "" {
		x.point(rows, rows.Schema.Index(spec.Id))
	}
	for i, name := range spec.Indexes {
		col, entries := rows.Schema.Index(name), &x.entries[i]
		first := entries.Grow(n)
		for row := range n {
			entries.SetUint(first+row, 0, rows.Uint(row, col))
			entries.SetUint(first+row, 1, uint64(x.pages))
			if rows.IsNull(row, col) {
				entries.SetNull(first+row, 0)
			}
		}
	}
	x.pages++
}

func (x *Indexer) point(rows *record.Batch, col int) {
	x.ids = rows.Integers(x.ids[:0], col)
	if rows.Schema.Columns()[col].Nullable {
		row := -1
		x.ids = slices.DeleteFunc(x.ids, func(uint64) bool { row++; return rows.IsNull(row, col) })
	}
	out, page := x.pointers.Extend(len(x.ids)), x.pages
	for i, id := range x.ids {
		cuckoo.HashOf(id).Put(out[i*cuckoo.PointerSize:], page)
	}
}

// Run sends the entries, now that the number of the run's first block is known.
func (x *Indexer) Run(first uint64) error {
	s := x.shuffle
	if wire.Block(first+uint64(x.pages), s.shard, s.shards) > math.MaxUint32 {
		return fault.Exhausted.Errorf("an epoch with indexes may have at most 2^32 blocks of up to 1024 rows")
	}
	x.pages = 0
	number := func(b *record.Batch, col int) {
		for at, width := b.Schema.Offset(col), b.Schema.Width(); at < len(b.Data); at += width {
			le.PutUint32(b.Data[at:], uint32(wire.Block(first+uint64(le.Uint32(b.Data[at:])), s.shard, s.shards)))
		}
	}
	for i := range x.entries {
		number(&x.entries[i], 1)
		if err := x.routers[i].Route(&x.entries[i]); err != nil {
			return err
		}
		x.entries[i].Reset()
	}
	if s.ids == nil {
		return nil
	}
	number(&x.pointers, 2)
	defer x.pointers.Reset()
	if s.shards == 1 {
		s.sent[0].Add(int64(x.pointers.Len()))
		return s.ids.SendAll(0, &x.pointers)
	}
	counts := make([]int64, s.shards)
	x.shards = x.shards[:0]
	for p := range slices.Chunk(x.pointers.Data, cuckoo.PointerSize) {
		shard := cuckoo.HashAt(p).Shard(s.shards)
		x.shards = append(x.shards, shard)
		counts[shard]++
	}
	for shard, n := range counts {
		s.sent[shard].Add(n)
	}
	return x.sender.Send(&x.pointers, x.shards)
}
