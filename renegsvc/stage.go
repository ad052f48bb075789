package renegsvc

import (
	"context"
	"sync"

	"google.golang.org/protobuf/types/known/timestamppb"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/order"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/trp"
	"github.com/sluicedb/sluice/internal/wire"
)

// stage takes the epoch from its opening to files that are synced and stamped.
func (e *epoch) stage(garbage []*peerpb.Garbage) (record *peerpb.Epoch, err error) {
	var indexes sync.WaitGroup
	defer func() {
		e.abort(err)
		indexes.Wait()
	}()
	if err := e.openShards(garbage); err != nil {
		return nil, err
	}
	if e.reindex != nil {
		defer context.AfterFunc(e.ctx, e.dismiss)()
	}
	for number, l := range e.lanes {
		if number != wire.RowLane {
			indexes.Go(func() {
				if err := e.negotiate(l); err != nil {
					e.abort(err)
				}
			})
		}
	}
	close(e.staged)
	sent := make([]int64, len(e.shards))
	if e.reindex == nil {
		if err = e.negotiate(e.lanes[wire.RowLane]); err == nil {
			sent, err = e.sent(wire.RowLane)
		}
	}
	if err != nil {
		return nil, err
	}
	answers, err := e.askShards(func(i int) *peerpb.StageRequest {
		return &peerpb.StageRequest{Seal: &peerpb.StageRequest_Seal{Rows: sent[i], Placeholder: e.rows == 0 && i == 0}}
	})
	if err == nil && (e.spec.Id != "" || len(e.spec.Indexes) > 0) {
		answers, err = e.sealIndexes(answers, indexes.Wait)
	}
	if err != nil {
		return nil, err
	}
	record = e.describe(answers)
	_, err = e.askShards(func(int) *peerpb.StageRequest { return &peerpb.StageRequest{Stamp: record} })
	return record, err
}

// negotiate runs a lane and tells the stores its tables, by which they cut their runs.
func (e *epoch) negotiate(l *lane) error {
	return l.run(func(t *peerpb.Table) {
		if l.number != wire.RowLane || e.spec.Placement != pb.Placement_PLACEMENT_LOCAL {
			for _, sh := range e.shards {
				sh.send(&peerpb.StageRequest{Table: t, Lane: l.number})
			}
		}
	})
}

// sent returns what a drained lane gave to each shard, which must add up to the writers' rows.
func (e *epoch) sent(lane int32) ([]int64, error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	each, all := e.lanes[lane].sent(len(e.shards))
	if all != e.rows {
		return nil, fault.Aborted.Errorf("the writers of %s sent %d rows, but %d were routed in lane %d", e, e.rows, all, lane)
	}
	return each, nil
}

// sealIndexes follows the sealing of the rows, which made the last index entries.
func (e *epoch) sealIndexes(sealed []*peerpb.StageResponse, waitDrained func()) ([]*peerpb.StageResponse, error) {
	for number, l := range e.lanes {
		if number != wire.RowLane {
			l.seal()
		}
	}
	if waitDrained(); e.ctx.Err() != nil {
		return nil, context.Cause(e.ctx)
	}
	byLane := [][]int64{make([]int64, len(e.shards))}
	for _, answer := range sealed {
		for shard, n := range answer.Pointers {
			byLane[0][shard] += n
		}
	}
	for i := range e.spec.Indexes {
		sent, err := e.sent(int32(wire.FirstIndexLane + i))
		if err != nil {
			return nil, err
		}
		byLane = append(byLane, sent)
	}
	return e.askShards(func(shard int) *peerpb.StageRequest {
		req := new(peerpb.StageRequest_SealIndexes)
		for _, sent := range byLane {
			req.Rows = append(req.Rows, sent[shard])
		}
		return &peerpb.StageRequest{SealIndexes: req}
	})
}

func (e *epoch) describe(answers []*peerpb.StageResponse) *peerpb.Epoch {
	spec, root := e.spec, e.lanes[wire.RowLane].root
	info := &pb.EpochInfo{
		Dataset: spec.Dataset, Epoch: spec.Epoch, Commit: e.commit.Id, CommitTime: timestamppb.Now(),
		Columns: spec.Columns, Key: spec.Key, Id: spec.Id, Indexes: spec.Indexes, Placement: spec.Placement, Writers: spec.Writers,
		Attempt:    spec.Attempt,
		Partitions: int32(len(root.Loads())), LoadStddev: trp.Deviation(root.Loads()),
	}
	if spec.Placement == pb.Placement_PLACEMENT_RANGE {
		info.Renegotiations = int32(root.Tables())
	}
	record := &peerpb.Epoch{Info: info, Loads: root.Loads(), Replicas: spec.Replicas}
	for i, answer := range answers {
		record.Shards, record.IndexShards = append(record.Shards, answer.Shard), append(record.IndexShards, answer.IndexShards...)
		holders := []string{answer.Shard.Volume}
		for _, v := range e.backups[i] {
			holders = append(holders, v.ID)
		}
		setHolders(record, i, holders)
	}
	total(record)
	return record
}

// total sets what an epoch's info says of its shards together.
func total(record *peerpb.Epoch) {
	info, keys := record.Info, order.None
	info.Rows, info.KeylessRows, info.Bytes, info.IndexBytes, info.IdIndexBytes = 0, 0, 0, 0, 0
	info.Replicas = maxReplicas
	for _, sh := range record.Shards {
		info.Replicas = min(info.Replicas, int32(1+len(sh.Backups)))
		info.Rows += sh.Rows
		info.Bytes += sh.Bytes
		info.IndexBytes += sh.IndexBytes
		if info.Key != "" {
			info.KeylessRows += sh.KeylessRows
		}
		keys = keys.Cover(order.Range{Min: sh.MinKey, Max: sh.MaxKey})
	}
	for _, sh := range record.IndexShards {
		info.IndexBytes += sh.Bytes + sh.IndexBytes
		if sh.Lane == wire.IDLane {
			info.IdIndexBytes += sh.Bytes + sh.IndexBytes
		}
	}
	if t := wire.KeyType(info); !keys.Empty() {
		info.Min, info.Max = wire.Readable(order.Value(t, keys.Min)), wire.Readable(order.Value(t, keys.Max))
	}
}
