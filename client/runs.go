package client

import (
	"context"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/wire"
)

// Run is rows that were sorted by key and written together: one Parquet row group.
type Run struct {
	// Shard is an index into [Layout.Copies].
	Shard int   `json:"shard"`
	Rows  int64 `json:"rows"`
	// Min and Max are the extreme keys; empty for a run of rows without one.
	Min Key `json:"min"`
	Max Key `json:"max"`
	// Stray is true if its keys belonged to another store's partitions.
	Stray bool `json:"stray"`
}

// SampleRuns returns an epoch's runs by shard, and within each as they were
// written. If there are more than most, which may be up to 65,536, it returns so
// many of them, evenly spread.
func (c *Client) SampleRuns(ctx context.Context, dataset string, epoch int64, most int) ([]Run, error) {
	service, err := c.queries(ctx)
	if err != nil {
		return nil, err
	}
	resp, err := service.Inspect(ctx, &pb.InspectRequest{Dataset: dataset, Epoch: epoch, SampleRuns: narrow(most)})
	runs := make([]Run, len(resp.GetSampledRuns()))
	for i, r := range resp.GetSampledRuns() {
		runs[i] = Run{int(r.Shard), r.Rows, Key(wire.NumberText(r.Min)), Key(wire.NumberText(r.Max)), r.Stray}
	}
	return runs, err
}
