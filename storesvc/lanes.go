package storesvc

import (
	"context"
	"path/filepath"

	"golang.org/x/sync/errgroup"

	"github.com/sluicedb/sluice/internal/cuckoo"
	"github.com/sluicedb/sluice/internal/envelope"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/order"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/record"
	"github.com/sluicedb/sluice/internal/vfs"
	"github.com/sluicedb/sluice/internal/wire"
	"github.com/sluicedb/sluice/storesvc/internal/index"
	"github.com/sluicedb/sluice/storesvc/internal/koidb"
	"github.com/sluicedb/sluice/storesvc/internal/layout"
)

// openLanes starts the shard's rows and indexes. After an error, closeLanes clears up.
func (s *server) openLanes(ctx context.Context, st *stage, open *peerpb.StageRequest_Open) error {
	spec, dir := open.Spec, s.dir.Staged(st.commit)
	schema, err := wire.Schema(spec.Columns)
	if err != nil {
		return err
	}
	config := koidb.Config{
		FS: vfs.ThrottleWithin(ctx, st.shipped, open.Rate), Dir: dir, Prefix: layout.ShardPrefix(open.Commit, open.Shard), Suffix: ".parquet", FileSize: s.fileSize, Schema: schema, Key: schema.Index(spec.Key),
		Shard: int(open.Shard), Shards: len(open.Stores), Subpartitions: int(spec.Tuning.GetSubpartitions()), MixStrays: spec.Tuning.GetMixStrays(),
	}
	rows := config
	if spec.Id != "" || len(spec.Indexes) > 0 {
		if st.shuffle, err = index.Start(ctx, s.network, open); err != nil {
			return err
		}
		rows.NewIndexer = func() koidb.Indexer { return st.shuffle.NewIndexer() }
	}
	if st.reindex == nil {
		if err := st.openSorted(s.engine, wire.RowLane, rows); err != nil {
			return err
		}
	}
	if spec.Id != "" {
		path := filepath.Join(dir, layout.LanePrefix(open.Commit, open.Shard, wire.IDLane, st.generation)+".cuckoo")
		if st.ids, err = index.CreateIDs(config.FS, path, s.idBudget); err != nil {
			return err
		}
	}
	for i, name := range spec.Indexes {
		lane := int32(wire.FirstIndexLane + i)
		// Outside readers take every *.parquet for rows.
		config.Prefix, config.Suffix = layout.LanePrefix(open.Commit, open.Shard, lane, st.generation), ".index"
		config.Schema, config.Key = wire.IndexSchema(wire.Column(spec.Columns, name)), 0
		if err := st.openSorted(s.indexEngine, lane, config); err != nil {
			return err
		}
	}
	return nil
}

func (st *stage) openSorted(engine *koidb.Engine, lane int32, c koidb.Config) error {
	c.Failed = st.fail
	shard, err := engine.Open(c)
	if err == nil {
		st.sorted[lane] = shard
	}
	return err
}

// closeLanes returns when nothing more will be written.
func (st *stage) closeLanes() {
	if st.shuffle != nil {
		st.shuffle.Close() // first, since a flush may be waiting in it
	}
	for _, shard := range st.sorted {
		shard.Close()
	}
	if st.ids != nil {
		st.ids.Close()
	}
}

// appender returns the layout of a lane's batches and what takes them.
func (st *stage) appender(lane int32) (*record.Schema, func(*record.Batch) error, error) {
	if shard := st.sorted[lane]; shard != nil {
		return shard.Schema(), (&koidb.Appender{Shard: shard}).Append, nil
	}
	if lane == wire.IDLane && st.ids != nil {
		return cuckoo.Pointers, st.ids.Append, nil
	}
	return nil, nil, fault.Invalid.Errorf("the epoch has no lane %d", lane)
}

func (s *server) seal(ctx context.Context, st *stage, req *peerpb.StageRequest_Seal) (err error) {
	var m *peerpb.Manifest
	if st.reindex != nil && st.shuffle != nil {
		m, err = s.reindex(ctx, st)
	} else {
		m, err = st.sorted[wire.RowLane].Seal(req.Rows, req.Placeholder)
	}
	if err == nil && st.shuffle != nil {
		st.answer.Pointers, err = st.shuffle.Finish()
	}
	if err == nil {
		st.answer.Shard, err = st.record(wire.RowLane, m)
	}
	return err
}

// sealIndexes is given the entries sent to this shard in each lane after the rows'.
func (st *stage) sealIndexes(sent []int64) error {
	var g errgroup.Group
	shards := make([]*peerpb.Shard, len(sent))
	for i, rows := range sent {
		lane := int32(wire.IDLane + i)
		g.Go(func() (err error) {
			var m *peerpb.Manifest
			if shard := st.sorted[lane]; shard != nil {
				m, err = shard.Seal(rows, false)
			} else if lane == wire.IDLane && st.ids != nil {
				m, err = st.ids.Seal(rows)
			}
			if m != nil && err == nil {
				shards[i], err = st.record(lane, m)
			}
			return err
		})
	}
	err := g.Wait()
	for _, shard := range shards {
		if shard != nil {
			st.answer.IndexShards = append(st.answer.IndexShards, shard)
		}
	}
	return err
}

// record writes a lane's manifest and sums it up for the catalog.
func (st *stage) record(lane int32, m *peerpb.Manifest) (*peerpb.Shard, error) {
	data, err := envelope.Marshal(envelope.Manifest, m)
	if err != nil {
		return nil, err
	}
	info := &peerpb.Shard{
		Number: st.number, Volume: st.volume, Lane: lane, Generation: st.generation, Runs: int64(len(m.Runs)),
		IndexBytes: int64(len(data)), ManifestCrc: envelope.CRC(data),
	}
	keys := order.None
	for _, run := range m.Runs {
		info.Rows += int64(run.Rows)
		info.NextBlock = max(info.NextBlock, run.FirstBlock+run.Pages)
		if run.Keyless {
			info.KeylessRows += int64(run.Rows)
		} else {
			keys = keys.Cover(order.Range{Min: run.MinKey, Max: run.MaxKey})
		}
	}
	info.MinKey, info.MaxKey, info.IndexedBlocks = keys.Min, keys.Max, info.NextBlock
	for _, f := range m.Files {
		info.Bytes += f.Size
	}
	return info, st.write(st.shipped, layout.ManifestName(st.commit.Id, info), data)
}
