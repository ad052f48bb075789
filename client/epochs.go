package client

import (
	"context"
	"iter"
	"time"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/cluster"
	"github.com/sluicedb/sluice/internal/wire"
)

// EpochInfo describes a committed epoch.
type EpochInfo struct {
	Dataset string `json:"dataset"`
	Epoch   int64  `json:"epoch"`
	// Commit names this writing of the epoch; a replacement has another.
	Commit     string    `json:"commit"`
	CommitTime time.Time `json:"commit_time"`
	// Attempt is the writers' [EpochSpec.Attempt].
	Attempt   string    `json:"attempt"`
	Columns   []Column  `json:"columns"`
	Key       string    `json:"key"`
	ID        string    `json:"id"`
	Indexes   []string  `json:"indexes"`
	Placement Placement `json:"placement"`
	Rows      int64     `json:"rows"`
	// KeylessRows counts those of the rows whose key is NaN or null.
	KeylessRows int64 `json:"keyless_rows"`
	// Bytes is the size of the Parquet files, and IndexBytes that of manifests and indexes.
	Bytes      int64 `json:"bytes"`
	IndexBytes int64 `json:"index_bytes"`
	// IDIndexBytes is the part of IndexBytes that the id index takes.
	IDIndexBytes int64 `json:"id_index_bytes"`
	// Min and Max are the extreme keys; empty if no row has a key.
	Min            Key `json:"min"`
	Max            Key `json:"max"`
	Writers        int `json:"writers"`
	Partitions     int `json:"partitions"`
	Renegotiations int `json:"renegotiations"`
	// Replicas is the fewest copies that any part has. Sizes are those of one copy.
	Replicas int `json:"replicas"`
	// LoadStddev is the standard deviation of the partitions' loads over their mean.
	LoadStddev float64 `json:"load_stddev"`
}

func epochInfo(e *pb.EpochInfo) EpochInfo {
	return EpochInfo{
		Dataset: e.Dataset, Epoch: e.Epoch, Commit: e.Commit, CommitTime: e.CommitTime.AsTime(), Attempt: e.Attempt, Replicas: int(e.Replicas),
		Columns: publicColumns(wire.ColumnsOf(e.Columns)), Key: e.Key, ID: e.Id,
		Indexes: append([]string{}, e.Indexes...), Placement: placementOf(e.Placement), IDIndexBytes: e.IdIndexBytes,
		Rows: e.Rows, KeylessRows: e.KeylessRows, Bytes: e.Bytes, IndexBytes: e.IndexBytes,
		Min: Key(wire.NumberText(e.Min)), Max: Key(wire.NumberText(e.Max)),
		Writers: int(e.Writers), Partitions: int(e.Partitions), Renegotiations: int(e.Renegotiations), LoadStddev: e.LoadStddev,
	}
}

func (c *Client) epochs(ctx context.Context) (pb.EpochServiceClient, error) {
	conn, err := c.conn(ctx, cluster.Reneg, 0)
	return pb.NewEpochServiceClient(conn), err
}

// List yields committed epochs in order of dataset, then number. An empty
// dataset means all of them. An error is the last thing yielded.
func (c *Client) List(ctx context.Context, dataset string, epochs Epochs) iter.Seq2[EpochInfo, error] {
	return c.list(ctx, &pb.ListRequest{Dataset: dataset, Epochs: epochs.r})
}

func (c *Client) list(ctx context.Context, req *pb.ListRequest) iter.Seq2[EpochInfo, error] {
	return streamed(ctx, c.queries, pb.QueryServiceClient.List, req, func(m *pb.ListResponse) EpochInfo { return epochInfo(m.Epoch) })
}

// EpochsOf returns the epochs that a query's Dataset, Epochs and Tags choose, in
// order. Like the query, it fails with [ErrNotFound] if there are none.
func (c *Client) EpochsOf(ctx context.Context, q Query) ([]EpochInfo, error) {
	if err := wire.CheckDataset(q.Dataset); err != nil {
		return nil, err
	}
	var epochs []EpochInfo
	for e, err := range c.list(ctx, &pb.ListRequest{Dataset: q.Dataset, Epochs: q.Epochs.r, Tags: q.Tags}) {
		if err != nil {
			return nil, err
		}
		epochs = append(epochs, e)
	}
	return epochs, nil
}

// Layout describes how an epoch lies on disk.
type Layout struct {
	EpochInfo
	Stores int   `json:"stores"`
	Files  int64 `json:"files"`
	Runs   int64 `json:"runs"`
	// StrayRuns hold keys that belong to another store's partitions.
	StrayRuns int64 `json:"stray_runs"`
	// MaxOverlap is the most runs that cover one key, and so the most that a narrow query reads.
	MaxOverlap int64 `json:"max_overlap"`
	// Loads is the number of rows routed to each partition.
	Loads []int64 `json:"loads"`
	// Copies says where each shard is kept.
	Copies []ShardCopies `json:"copies"`
}

// ShardCopies names the volumes that hold one shard of an epoch.
type ShardCopies struct {
	// Volumes are their identities, as in [Member], the primary's first.
	Volumes []string `json:"volumes"`
	// Absent are those of them that no live store has.
	Absent []string `json:"absent"`
}

// Inspect describes an epoch.
func (c *Client) Inspect(ctx context.Context, dataset string, epoch int64) (Layout, error) {
	service, err := c.queries(ctx)
	if err != nil {
		return Layout{}, err
	}
	r, err := service.Inspect(ctx, &pb.InspectRequest{Dataset: dataset, Epoch: epoch})
	if err != nil {
		return Layout{}, err
	}
	var copies []ShardCopies
	for _, c := range r.Copies {
		copies = append(copies, ShardCopies{c.Volumes, append([]string{}, c.Absent...)})
	}
	return Layout{epochInfo(r.Epoch), int(r.Stores), r.Files, r.Runs, r.StrayRuns, r.MaxOverlap, r.Loads, copies}, nil
}

// Verdict is the result of verifying one epoch.
type Verdict struct {
	Epoch int64 `json:"epoch"`
	// Rows and Bytes count what was found whole of the Parquet files. Indexes are checked too.
	Rows  int64 `json:"rows"`
	Bytes int64 `json:"bytes"`
	// Problems has a line for each damaged or missing file; none if the epoch is sound.
	Problems []string `json:"problems"`
	// Repaired has a line for each that [Client.Repair] has mended.
	Repaired []string `json:"repaired"`
}

// Verify reads every byte of every copy of some epochs and yields a verdict on each.
// Damage is reported in the verdicts; an error means that the check could not go on.
func (c *Client) Verify(ctx context.Context, dataset string, epochs Epochs) iter.Seq2[Verdict, error] {
	return c.verify(ctx, &pb.VerifyRequest{Dataset: dataset, Epochs: epochs.r})
}

// Repair is Verify, but mends damaged and missing files from their other copies.
func (c *Client) Repair(ctx context.Context, dataset string, epochs Epochs) iter.Seq2[Verdict, error] {
	return c.verify(ctx, &pb.VerifyRequest{Dataset: dataset, Epochs: epochs.r, Repair: true})
}

func (c *Client) verify(ctx context.Context, req *pb.VerifyRequest) iter.Seq2[Verdict, error] {
	return streamed(ctx, c.queries, pb.QueryServiceClient.Verify, req, func(m *pb.VerifyResponse) Verdict {
		return Verdict{m.Epoch, m.Rows, m.Bytes, append([]string{}, m.Problems...), append([]string{}, m.Repaired...)}
	})
}

// Remove deletes epochs, each atomically, and returns their numbers.
func (c *Client) Remove(ctx context.Context, dataset string, epochs Epochs) ([]int64, error) {
	service, err := c.epochs(ctx)
	if err != nil {
		return nil, err
	}
	resp, err := service.Remove(ctx, &pb.RemoveRequest{Dataset: dataset, Epochs: epochs.r})
	return resp.GetEpochs(), err
}
