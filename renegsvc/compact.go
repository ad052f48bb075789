package renegsvc

import (
	"context"
	"maps"
	"slices"

	"golang.org/x/sync/errgroup"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/catalog"
	"github.com/sluicedb/sluice/internal/cluster"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/order"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/vfs"
	"github.com/sluicedb/sluice/internal/wire"
	"github.com/sluicedb/sluice/renegsvc/internal/place"
	"github.com/sluicedb/sluice/renegsvc/internal/plan"
)

func (s *server) Compact(req *pb.CompactRequest, stream pb.EpochService_CompactServer) (err error) {
	bounds, err := order.ParseBounds(wire.NumberText(req.Min), wire.NumberText(req.Max))
	if err != nil {
		return err
	}
	if req.WriteRate < 0 {
		return fault.Invalid.Errorf("the rate, %d, is negative", req.WriteRate)
	}
	ctx, done, err := s.task(stream.Context())
	if err != nil {
		return err
	}
	defer done(&err)
	found, err := s.each(ctx, req.Dataset, req.Epochs, func(e *peerpb.Epoch) error {
		c := &compaction{server: s, name: &peerpb.Commit{Dataset: req.Dataset, Epoch: e.Info.Epoch}, rate: req.WriteRate, progress: stream.Send}
		return c.run(ctx, bounds)
	})
	if err == nil && !found {
		return s.notFound(ctx, req.Dataset, req.Epochs)
	}
	return err
}

// compaction rewrites one epoch a few files at a time. Each step is committed
// as an epoch is: files in staging, one catalog write, and then Settle.
type compaction struct {
	*server
	name     *peerpb.Commit
	rate     int64
	progress func(*pb.CompactResponse) error

	entry  *catalog.Entry
	unlock func()
	files  [][]plan.File // by shard; nil where they must be asked for
	budget int64
	done   pb.CompactResponse
}

func (c *compaction) run(ctx context.Context, bounds order.Bounds) (err error) {
	if c.mover(epochName{c.name.Dataset, c.name.Epoch}) != nil {
		return fault.Conflict.Errorf("the copies of epoch %d of %s are being moved; compact it afterwards", c.name.Epoch, c.name.Dataset)
	}
	if c.entry, c.unlock, err = c.claim(ctx, c.name.Dataset, c.name.Epoch); err != nil {
		return err
	}
	defer c.unlock()
	if c.entry.Epoch == nil {
		return nil // removed meanwhile
	}
	// From here on, staging holds nothing but the step in hand.
	if o, err := c.settle(ctx, c.name, c.entry, nil); !o.all() {
		return err
	}
	info := c.entry.Epoch.Info
	c.name.Id, c.files = info.Commit, make([][]plan.File, len(c.entry.Epoch.Shards))
	for {
		if err := c.survey(ctx); err != nil {
			return err
		}
		group := plan.Next(slices.Concat(c.files...), bounds.Range(wire.KeyType(info)), c.budget)
		if group == nil {
			break
		}
		if err := c.step(ctx, func(next *peerpb.Epoch) error { return c.merge(ctx, group, next) }); err != nil {
			return err
		}
		if err := c.tell(false); err != nil {
			return err
		}
	}
	if c.entry.Epoch.IndexShards != nil && slices.ContainsFunc(c.entry.Epoch.Shards, wire.HasUnindexed) {
		if err := c.step(ctx, func(next *peerpb.Epoch) error { return c.reindex(ctx, next) }); err != nil {
			return err
		}
	}
	return c.tell(true)
}

func (c *compaction) tell(finished bool) error {
	return c.progress(&pb.CompactResponse{Epoch: c.name.Epoch, Steps: c.done.Steps, BytesWritten: c.done.BytesWritten, Finished: finished})
}

func (c *compaction) store(shard *peerpb.Shard) (addr string, ref *peerpb.ShardRef, err error) {
	addr, err = cluster.StoreOf(c.Network, shard.Volume, int(shard.Number))
	return addr, &peerpb.ShardRef{Commit: c.name, Shard: shard}, err
}

func (c *compaction) survey(ctx context.Context) error {
	for i, shard := range c.entry.Epoch.Shards {
		if c.files[i] != nil {
			continue
		}
		addr, ref, err := c.store(shard)
		if err != nil {
			return err
		}
		store := peerpb.NewStoreServiceClient(c.Network.Data(addr))
		m, err := cluster.Manifest(ctx, store, ref)
		if err != nil {
			return err
		}
		identity, err := store.Identify(ctx, &peerpb.IdentifyRequest{})
		if err != nil {
			return err
		}
		c.files[i], c.budget = plan.Files(i, m), max(c.budget, identity.FileSize)
	}
	return nil
}

// step has change stage files and describe them in a copy of the epoch, and commits that.
func (c *compaction) step(ctx context.Context, change func(next *peerpb.Epoch) error) error {
	c.done.Steps++
	return c.revise(ctx, c.entry, c.unlock, func(next *peerpb.Epoch) ([]string, error) { return wire.Volumes(next), change(next) })
}

// backups returns those of a shard, all of which a step needs.
func (c *compaction) backups(shard *peerpb.Shard) (volumes []place.Volume, _ error) {
	for _, id := range shard.Backups {
		addr, err := cluster.StoreOf(c.Network, id, int(shard.Number))
		if err != nil {
			return nil, err
		}
		volumes = append(volumes, place.Volume{ID: id, Addr: addr, Up: true})
	}
	return volumes, nil
}

// merge has one store merge a group of files, and the others forget theirs.
func (c *compaction) merge(ctx context.Context, group []plan.File, next *peerpb.Epoch) error {
	sources, left := map[int]*peerpb.RewriteRequest_Source{}, map[int]int64{}
	for _, f := range group {
		if sources[f.Shard] == nil {
			addr, ref, err := c.store(next.Shards[f.Shard])
			if err != nil {
				return err
			}
			sources[f.Shard], left[f.Shard] = &peerpb.RewriteRequest_Source{Addr: addr, Ref: ref}, ref.Shard.Bytes
		}
		sources[f.Shard].Files = append(sources[f.Shard].Files, f.Name)
		left[f.Shard] -= f.Size
	}
	// The result goes where least would remain, which keeps the stores level.
	target := slices.MinFunc(group, func(a, b plan.File) int { return int(left[a.Shard] - left[b.Shard]) }).Shard
	generation := vfs.RandomName()
	var g errgroup.Group
	for shard, own := range sources {
		req := &peerpb.RewriteRequest{Ref: own.Ref, Generation: generation, Drop: own.Files, Rate: c.rate}
		if shard == target {
			req.Sources = slices.Collect(maps.Values(sources))
		}
		c.files[shard] = nil
		g.Go(func() error {
			backups, err := c.backups(own.Ref.Shard)
			if err != nil {
				return err
			}
			req.Backups = byVolume(backups)
			resp, err := peerpb.NewStoreServiceClient(c.Network.Control(own.Addr)).Rewrite(ctx, req)
			next.Shards[shard] = resp.GetShard()
			return err
		})
	}
	err := g.Wait()
	c.done.BytesWritten += next.Shards[target].GetBytes() - left[target]
	return err
}

// reindex builds the indexes anew, by the shuffle that first built them. Until
// then, lookups search the rewritten files without an index.
func (c *compaction) reindex(ctx context.Context, next *peerpb.Epoch) error {
	info := next.Info
	var stores []cluster.Member
	var refs []*peerpb.ShardRef
	var backups [][]place.Volume
	for _, shard := range next.Shards {
		addr, ref, err := c.store(shard)
		if err != nil {
			return err
		}
		own, err := c.backups(shard)
		if err != nil {
			return err
		}
		stores, refs, backups = append(stores, cluster.Member{Addr: addr}), append(refs, ref), append(backups, own)
	}
	e := newEpoch(c.server, withDefaults(&pb.EpochSpec{Dataset: info.Dataset, Epoch: info.Epoch, Columns: info.Columns, Key: info.Key, Id: info.Id, Indexes: info.Indexes}, len(stores)), stores, backups)
	e.idle.Stop()
	e.commit, e.rows, e.reindex, e.generation, e.rate = c.name, info.Rows, refs, vfs.RandomName(), c.rate
	defer context.AfterFunc(ctx, func() { e.abort(ctx.Err()) })()
	c.mu.Lock()
	c.rebuilding[c.name.Id] = e
	c.mu.Unlock()
	record, err := e.stage(nil)
	e.closeShards()
	c.mu.Lock()
	delete(c.rebuilding, c.name.Id)
	c.mu.Unlock()
	next.Shards, next.IndexShards = record.GetShards(), record.GetIndexShards()
	return err
}
