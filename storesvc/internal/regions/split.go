package regions

import (
	"bytes"
	"context"
	"math"
	"sync"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/cluster"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/rangetable"
	"github.com/sluicedb/sluice/internal/record"
)

// splitSize is the size at which a region of a table that has so many splits.
// With several stores the first splits come early, to spread the table soon.
func (s *Server) splitSize(regions int32) int64 {
	const most = 16
	if len(s.Network.Members(cluster.Store)) > 1 {
		return s.Memory * int64(min(regions, most))
	}
	return s.Memory * most
}

// split moves the upper half of a region to a new one. That half is copied from
// a snapshot while writes go on; they stop only while the keys that they touched
// meanwhile are copied again and the catalog is told.
type split struct {
	at   []byte
	most int // bytes of touched keys, beyond which writes wait
	done chan struct{}

	mu      sync.Mutex
	touched map[string]bool
	size    int
}

func (sp *split) note(ops []rangetable.Op) {
	if sp == nil {
		return
	}
	sp.mu.Lock()
	defer sp.mu.Unlock()
	for _, op := range ops {
		if bytes.Compare(op.Key, sp.at) >= 0 && !sp.touched[string(op.Key)] {
			sp.touched[string(op.Key)] = true
			sp.size += len(op.Key) + 64
		}
	}
}

// backlog returns what writes must wait for, if anything.
func (sp *split) backlog() <-chan struct{} {
	if sp == nil {
		return nil
	}
	sp.mu.Lock()
	defer sp.mu.Unlock()
	if sp.size < sp.most {
		return nil
	}
	return sp.done
}

func (s *Server) splitRegion(ctx context.Context, sl *slot) error {
	sl.mu.Lock()
	region, info := sl.region, sl.info
	if sl.split != nil || !sl.writable() || region.Size() <= sl.splitAt {
		sl.mu.Unlock()
		return nil
	}
	sl.splitAt = region.Size() + region.Size()/8 // for the next try, should this one fail
	at, err := region.Middle()
	var snap rangetable.Snapshot
	if err == nil && bytes.Compare(at, info.Start) > 0 {
		if snap, err = region.Snapshot(); err == nil {
			sl.split = &split{at: at, most: int(s.Memory / 8), done: make(chan struct{}), touched: map[string]bool{}}
		}
	}
	sp := sl.split
	sl.mu.Unlock()
	if sp == nil {
		return err
	}

	c := &copier{ctx: ctx, network: s.Network}
	err = c.begin(info, snap, at)
	snap.Close()

	sl.mu.Lock()
	defer sl.mu.Unlock()
	sl.split = nil
	close(sp.done)
	if err != nil || sl.region != region || !sl.writable() {
		return err
	}
	if err := c.catchUp(region, sp.touched); err != nil {
		return err
	}
	resp, err := c.maps.CommitSplit(ctx, &peerpb.CommitSplitRequest{Region: info, Upper: c.upper})
	if err != nil {
		// It may yet have been committed. Claiming the region again settles that.
		s.shut(sl)
		return err
	}
	sl.info, sl.splitAt = resp.Region, math.MaxInt64

	// Dropping the upper half takes a while, and calls for the lower need not wait.
	sl.mu.Unlock()
	err = region.Trim(at)
	sl.mu.Lock()
	sl.splitAt = s.splitSize(resp.Regions)
	return err
}

// copier fills the new region of a split.
type copier struct {
	ctx     context.Context
	network cluster.Network
	maps    peerpb.RegionMapServiceClient
	upper   *peerpb.Region
	ops     []*pb.Op
	size    int
}

func (c *copier) begin(info *peerpb.Region, snap rangetable.Snapshot, at []byte) (err error) {
	if c.maps, err = cluster.MapsOf(c.network); err != nil {
		return err
	}
	resp, err := c.maps.BeginSplit(c.ctx, &peerpb.BeginSplitRequest{Region: info, At: at})
	if err != nil {
		return err
	}
	c.upper = resp.Upper
	if err := scan(snap, at, info.End, 0, func(pairs []*pb.Pair) error {
		for _, p := range pairs {
			if err := c.add(&pb.Op{Key: p.Key, Value: p.Value}); err != nil {
				return err
			}
		}
		return nil
	}); err != nil {
		return err
	}
	return c.flush()
}

func (c *copier) catchUp(region *rangetable.Region, touched map[string]bool) error {
	snap, err := region.Snapshot()
	if err != nil {
		return err
	}
	defer snap.Close()
	for key := range touched {
		value, found, err := snap.Get([]byte(key))
		if err == nil {
			err = c.add(&pb.Op{Key: []byte(key), Value: value, Delete: !found})
		}
		if err != nil {
			return err
		}
	}
	return c.flush()
}

func (c *copier) add(op *pb.Op) error {
	c.ops = append(c.ops, op)
	if c.size += len(op.Key) + len(op.Value) + 64; c.size < 2*record.BatchBytes {
		return nil
	}
	return c.flush()
}

func (c *copier) flush() error {
	req := &peerpb.WriteRegionRequest{Region: c.upper, Ops: c.ops}
	if c.ops, c.size = nil, 0; req.Ops == nil {
		return nil
	}
	return cluster.AskOwner(c.network, c.upper, func(store peerpb.RegionServiceClient) error {
		_, err := store.WriteRegion(c.ctx, req)
		return err
	})
}
