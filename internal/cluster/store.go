package cluster

import (
	"context"
	"errors"
	"io"

	"google.golang.org/protobuf/proto"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/merge"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/record"
	"github.com/sluicedb/sluice/internal/wire"
)

// Manifest asks a store for a shard's files and runs.
func Manifest(ctx context.Context, store peerpb.StoreServiceClient, ref *peerpb.ShardRef) (*peerpb.Manifest, error) {
	m := new(peerpb.Manifest)
	stream, err := store.Describe(ctx, &peerpb.DescribeRequest{Ref: ref})
	for err == nil {
		var resp *peerpb.DescribeResponse
		if resp, err = stream.Recv(); err == nil {
			proto.Merge(m, resp.Manifest)
		}
	}
	if errors.Is(err, io.EOF) {
		return m, nil
	}
	return nil, err
}

// Batches reads the rows of a scan, and keeps its latest totals in stats.
func Batches(stream peerpb.StoreService_ScanClient, schema *record.Schema, stats **pb.Stats) merge.Stream {
	return func() (record.Batch, error) {
		for {
			resp, err := stream.Recv()
			switch {
			case errors.Is(err, io.EOF):
				return record.Batch{}, nil
			case err != nil:
				return record.Batch{}, err
			case resp.Stats != nil:
				*stats = resp.Stats
			case len(resp.Batch.GetData()) > 0:
				return wire.BatchOf(schema, resp.Batch)
			}
		}
	}
}
