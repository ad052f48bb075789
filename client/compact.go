package client

import (
	"context"
	"iter"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
)

// Compaction asks for epochs to be rewritten as disjoint sorted runs, after
// which a narrow query reads one run.
type Compaction struct {
	Dataset string
	Epochs  Epochs
	// Min and Max, as in [Query], leave keys outside them as they may be.
	Min, Max any
	// WriteRate limits the bytes written a second; 0 is no limit.
	WriteRate int64
}

// CompactionProgress is how far the compaction of one epoch has come.
type CompactionProgress struct {
	Epoch        int64 `json:"epoch"`
	Steps        int64 `json:"steps"`
	BytesWritten int64 `json:"bytes_written"`
	Finished     bool  `json:"finished"`
}

// Compact runs a compaction for as long as it is iterated, and yields after each
// step and at the end of each epoch. Queries go on meanwhile, with the same
// answers. Every step is committed, so one that is stopped goes on from there the next time.
func (c *Client) Compact(ctx context.Context, req Compaction) iter.Seq2[CompactionProgress, error] {
	message := &pb.CompactRequest{Dataset: req.Dataset, Epochs: req.Epochs.r, Min: bound(req.Min), Max: bound(req.Max), WriteRate: req.WriteRate}
	return streamed(ctx, c.epochs, pb.EpochServiceClient.Compact, message, func(m *pb.CompactResponse) CompactionProgress {
		return CompactionProgress{m.Epoch, m.Steps, m.BytesWritten, m.Finished}
	})
}
