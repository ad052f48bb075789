package route

import (
	"context"

	"github.com/sluicedb/sluice/internal/cluster"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/record"
)

const (
	// The outlets of a fan share this much buffer, but each has at least minBatch.
	fanBytes = 16 << 20
	minBatch = 32 << 10
)

// Destination is one lane of one epoch at all its stores.
type Destination struct {
	Network cluster.Network
	Commit  string
	Lane    int32
	Schema  *record.Schema
	Stores  []string // addresses by shard
}

// Fan is a stream of batches to each store. It is safe for concurrent use.
type Fan struct {
	ctx     context.Context
	network cluster.Network
	outlets []*outlet
}

// NewFan returns a fan whose streams open when first used and last until ctx ends.
func NewFan(ctx context.Context, d Destination) *Fan {
	f := &Fan{ctx: ctx, network: d.Network}
	for shard, addr := range d.Stores {
		f.outlets = append(f.outlets, &outlet{
			fan: f, addr: addr, hello: &peerpb.AppendRequest{Commit: d.Commit, Shard: int32(shard), Lane: d.Lane},
			size: min(max(fanBytes/len(d.Stores), minBatch), record.BatchBytes), buf: record.Batch{Schema: d.Schema},
		})
	}
	return f
}

// SendAll sends every row of b to one shard.
func (f *Fan) SendAll(shard int, b *record.Batch) error {
	for from, n := 0, b.Len(); from < n; {
		rows := b.Slice(from, b.Cut(from, record.BatchBytes))
		from += rows.Len()
		if err := f.outlets[shard].sendAll(&rows); err != nil {
			return err
		}
	}
	return nil
}

// Finish returns once the stores have every row. No send may follow.
func (f *Fan) Finish() error {
	for _, o := range f.outlets {
		o.finish()
	}
	for _, o := range f.outlets {
		if err := o.confirm(); err != nil {
			return err
		}
	}
	return nil
}

// Sender deals one goroutine's rows out over a fan.
type Sender struct {
	Fan     *Fan
	byShard [][]uint32
}

// Send sends each row to its shard, and passes over rows whose shard does not exist.
func (s *Sender) Send(b *record.Batch, shards []uint32) error {
	if s.byShard == nil {
		s.byShard = make([][]uint32, len(s.Fan.outlets))
	}
	for row, shard := range shards {
		if int(shard) < len(s.byShard) {
			s.byShard[shard] = append(s.byShard[shard], uint32(row))
		}
	}
	for shard, rows := range s.byShard {
		s.byShard[shard] = rows[:0]
		if err := s.Fan.outlets[shard].send(b, rows); err != nil {
			return err
		}
	}
	return nil
}
