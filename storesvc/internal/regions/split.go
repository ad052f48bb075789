package regions

import (
	"bytes"
	"cmp"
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

// startSplit waits for the split only in embedded mode, where the process may be about to end.
func (s *Server) startSplit(ctx context.Context, sl *slot, table string) {
	split := func(ctx context.Context) {
		if err := s.halve(ctx, sl); err != nil && ctx.Err() == nil {
			s.Log.Warn("a region could not be split, and will be later", "table", table, "error", err)
		}
	}
	if s.embedded() {
		split(ctx)
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.slots != nil {
		s.splits.Go(func() { split(s.ctx) })
	}
}

// halve splits a region in the middle, if it is still too large.
func (s *Server) halve(ctx context.Context, sl *slot) error {
	sl.mu.Lock()
	defer sl.mu.Unlock()
	if sl.split != nil || !sl.writable() || sl.region.Size() <= sl.splitAt {
		return nil
	}
	sl.splitAt = sl.region.Size() + sl.region.Size()/8 // for the next try, should this one fail
	at, err := sl.region.Middle()
	if err != nil || bytes.Compare(at, sl.info.Start) <= 0 {
		return err
	}
	return s.splitRegion(ctx, sl, at, "")
}

// SplitRegion splits a region at a given key.
func (s *Server) SplitRegion(ctx context.Context, req *peerpb.SplitRegionRequest) (*peerpb.SplitRegionResponse, error) {
	sl, err := s.slot(req.Region, "")
	if err != nil {
		return nil, err
	}
	sl.mu.Lock()
	defer sl.mu.Unlock()
	if err = s.own(ctx, sl); err == nil && sl.info.Parent != "" {
		err = s.refresh(ctx, sl)
	}
	if err != nil {
		return nil, err
	}
	if sl.split != nil || !bytes.Equal(sl.info.End, req.Region.End) {
		return nil, errMoved // the key was chosen for what the region was before
	}
	return &peerpb.SplitRegionResponse{}, s.splitRegion(ctx, sl, req.At, req.Volume)
}

// splitRegion is called with the slot's lock held for writing, and lets go of it meanwhile.
func (s *Server) splitRegion(ctx context.Context, sl *slot, at []byte, volume string) error {
	region, info, mirror := sl.region, sl.info, sl.mirror.Load()
	snap, err := region.Snapshot()
	if err != nil {
		return err
	}
	sp := &split{at: at, most: int(s.Memory / 8), done: make(chan struct{}), touched: map[string]bool{}}
	sl.split = sp
	sl.mu.Unlock()

	c := &copier{ctx: ctx, server: s}
	err = c.begin(&peerpb.BeginSplitRequest{Region: info, At: at, Volume: volume}, snap)
	snap.Close()

	sl.mu.Lock()
	sl.split = nil
	close(sp.done)
	if err != nil || sl.region != region || !sl.writable() {
		return cmp.Or(err, errMoved)
	}
	if err := c.catchUp(region, sp.touched); err != nil {
		return err
	}
	// The backups must know of each write that the upper half has, or it could be applied again.
	if err := mirror.Flush(); err != nil {
		return err
	}
	var resp *peerpb.CommitSplitResponse
	if err = s.askMaps(ctx, func(ctx context.Context, maps peerpb.RegionMapServiceClient) (err error) {
		resp, err = maps.CommitSplit(ctx, &peerpb.CommitSplitRequest{Region: info, Upper: c.upper})
		return err
	}); err == nil {
		err = mirror.Adopt(resp.Region)
	}
	if err != nil {
		// It may yet have been committed. Claiming the region again settles that.
		s.shut(sl)
		return err
	}
	sl.info, sl.splitAt = resp.Region, math.MaxInt64
	s.tell(sl, nil)

	// Dropping the upper half takes a while, and calls for the lower need not wait.
	sl.mu.Unlock()
	err = region.Trim(at)
	if sl.mu.Lock(); sl.region != region {
		return nil // whoever opens it next finishes that
	}
	sl.splitAt = s.splitSize(resp.Regions)
	return err
}

// copier fills the new region of a split.
type copier struct {
	ctx    context.Context
	server *Server
	upper  *peerpb.Region
	ops    []*pb.Op
	size   int
}

func (c *copier) begin(req *peerpb.BeginSplitRequest, snap rangetable.Snapshot) error {
	if err := c.server.askMaps(c.ctx, func(ctx context.Context, maps peerpb.RegionMapServiceClient) error {
		resp, err := maps.BeginSplit(ctx, req)
		c.upper = resp.GetUpper()
		return err
	}); err != nil {
		return err
	}
	if err := scan(snap, req.At, req.Region.End, 0, func(pairs []*pb.Pair) error {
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
	return cluster.AskOwner(c.ctx, c.server.Network, c.upper, func(ctx context.Context, store peerpb.RegionServiceClient) error {
		_, err := store.WriteRegion(ctx, req)
		return err
	})
}
