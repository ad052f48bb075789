package querysvc

import (
	"context"
	"errors"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/cluster"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/peerpb"
)

func (s *server) Inspect(ctx context.Context, req *pb.InspectRequest) (*pb.InspectResponse, error) {
	sel := &pb.Selection{Dataset: req.Dataset, Epochs: &pb.EpochRange{First: &req.Epoch, Last: &req.Epoch}}
	return planned(ctx, s, sel, func(p *plan) (*pb.InspectResponse, error) {
		e := p.selected[0]
		resp := &pb.InspectResponse{Epoch: e.Info, Loads: e.Loads, Stores: int32(len(e.Shards)), Runs: p.stats.Runs}
		var starts, ends []uint64
		for _, shard := range e.Shards {
			store, ref, err := s.store(e, shard)
			if err != nil {
				return nil, err
			}
			m, err := cluster.Manifest(ctx, store, ref)
			if err != nil {
				return nil, p.explain(e, err)
			}
			resp.Files += int64(len(m.Files))
			for _, run := range m.Runs {
				if run.Stray {
					resp.StrayRuns++
				}
				if !run.Keyless {
					starts, ends = append(starts, run.MinKey), append(ends, run.MaxKey)
				}
			}
		}
		resp.MaxOverlap = maxOverlap(starts, ends)
		return resp, nil
	})
}

// maxOverlap returns the most closed ranges that share a key.
func maxOverlap(starts, ends []uint64) int64 {
	slices.Sort(starts)
	slices.Sort(ends)
	most, ended := 0, 0
	for i, start := range starts {
		for ends[ended] < start {
			ended++
		}
		most = max(most, i+1-ended)
	}
	return int64(most)
}

func (s *server) Verify(req *pb.VerifyRequest, stream pb.QueryService_VerifyServer) error {
	epochs, err := s.epochs(stream.Context(), req.Dataset, req.Epochs)
	if err != nil {
		return err
	}
	for _, e := range epochs {
		resp, err := s.verifyCurrent(stream.Context(), e)
		if errors.Is(err, fault.NotFound) {
			continue // removed meanwhile
		} else if err != nil {
			return err
		}
		if err := stream.Send(resp); err != nil {
			return err
		}
	}
	return nil
}

// settleTime is ample for the renames that follow a commit.
const settleTime = 200 * time.Millisecond

// verifyCurrent does not take an epoch that is being replaced or compacted for a damaged one.
func (s *server) verifyCurrent(ctx context.Context, e *peerpb.Epoch) (*pb.VerifyResponse, error) {
	for try, paused := 0, false; try < maxTries; try++ {
		resp, unsettled, err := s.verify(ctx, e)
		if err != nil || len(resp.Problems) == 0 {
			return resp, err
		}
		if unsettled && !paused {
			paused = true
			time.Sleep(settleTime)
			continue
		}
		now, err := s.epoch(ctx, e.Info.Dataset, e.Info.Epoch)
		if err != nil || same(now, e) {
			return resp, err
		}
		e, paused = now, false
	}
	return nil, errChanged
}

func (s *server) verify(ctx context.Context, e *peerpb.Epoch) (_ *pb.VerifyResponse, unsettled bool, _ error) {
	shards := slices.Concat(e.Shards, e.IndexShards)
	verdicts := make([]*peerpb.CheckResponse, len(shards))
	g, ctx := errgroup.WithContext(ctx)
	g.SetLimit(fanout)
	for i, shard := range shards {
		g.Go(func() error {
			store, ref, err := s.store(e, shard)
			if err == nil {
				verdicts[i], err = store.Check(ctx, &peerpb.CheckRequest{Ref: ref})
			}
			return err
		})
	}
	if err := g.Wait(); err != nil {
		return nil, false, err
	}
	resp := &pb.VerifyResponse{Epoch: e.Info.Epoch}
	for _, v := range verdicts {
		unsettled = unsettled || v.Unsettled
		resp.Rows, resp.Bytes, resp.Problems = resp.Rows+v.Rows, resp.Bytes+v.Bytes, append(resp.Problems, v.Problems...)
	}
	// Stores that share a directory find the same faults in it.
	slices.Sort(resp.Problems)
	resp.Problems = slices.Compact(resp.Problems)
	return resp, unsettled, nil
}
