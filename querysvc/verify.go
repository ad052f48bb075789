package querysvc

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/cluster"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/wire"
)

func (s *server) Verify(req *pb.VerifyRequest, stream pb.QueryService_VerifyServer) error {
	epochs, err := s.epochs(stream.Context(), req.Dataset, req.Epochs, nil)
	if err != nil {
		return err
	}
	for _, e := range epochs {
		resp, err := s.verifyCurrent(stream.Context(), e)
		if err == nil && req.Repair && len(resp.Problems) > 0 {
			resp, err = s.repair(stream.Context(), e, resp.Problems)
		}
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

// repair has reneg, which holds the epoch's lock, mend it, and then looks again.
func (s *server) repair(ctx context.Context, e *peerpb.Epoch, before []string) (*pb.VerifyResponse, error) {
	reneg, err := cluster.RenegOf(s.network)
	if err != nil {
		return nil, err
	}
	left, err := reneg.Repair(ctx, &peerpb.RepairRequest{Dataset: e.Info.Dataset, Epoch: e.Info.Epoch})
	if err != nil {
		return nil, err
	}
	resp, err := s.verifyCurrent(ctx, e)
	if err != nil {
		return nil, err
	}
	resp.Repaired = slices.DeleteFunc(before, func(problem string) bool { return slices.Contains(resp.Problems, problem) })
	if len(resp.Problems) > 0 {
		resp.Problems = append(resp.Problems, left.Problems...)
	}
	return resp, nil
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

// verify checks every copy. Rows and bytes are those of the best copy of each shard.
func (s *server) verify(ctx context.Context, e *peerpb.Epoch) (_ *pb.VerifyResponse, unsettled bool, _ error) {
	var mu sync.Mutex
	resp := &pb.VerifyResponse{Epoch: e.Info.Epoch}
	g, ctx := errgroup.WithContext(ctx)
	g.SetLimit(fanout)
	for _, shard := range slices.Concat(e.Shards, e.IndexShards) {
		g.Go(func() error {
			best, err := s.checkCopies(ctx, e, shard)
			mu.Lock()
			defer mu.Unlock()
			unsettled = unsettled || best.Unsettled
			resp.Rows, resp.Bytes, resp.Problems = resp.Rows+best.Rows, resp.Bytes+best.Bytes, append(resp.Problems, best.Problems...)
			return err
		})
	}
	if err := g.Wait(); err != nil {
		return nil, false, err
	}
	// Shards that share a directory find the same faults in it.
	slices.Sort(resp.Problems)
	resp.Problems = slices.Compact(resp.Problems)
	return resp, unsettled, nil
}

// checkCopies takes a copy that is out of reach for a problem, unless all are.
func (s *server) checkCopies(ctx context.Context, e *peerpb.Epoch, shard *peerpb.Shard) (_ *peerpb.CheckResponse, unreached error) {
	all, reached := new(peerpb.CheckResponse), false
	for _, volume := range wire.Holders(shard) {
		var v *peerpb.CheckResponse
		r, err := s.replica(e, shard, volume)
		if err == nil {
			v, err = r.Check(ctx, &peerpb.CheckRequest{Ref: r.ref})
		}
		if errors.Is(err, fault.Unavailable) {
			unreached = cmp.Or(unreached, fmt.Errorf("shard %d of epoch %d of %s: %w", shard.Number, e.Info.Epoch, e.Info.Dataset, err))
			all.Problems = append(all.Problems, fmt.Sprintf("the copies in volume %s are out of reach", volume))
			continue
		} else if err != nil {
			return all, err
		}
		reached, all.Unsettled = true, all.Unsettled || v.Unsettled
		all.Rows, all.Bytes = max(all.Rows, v.Rows), max(all.Bytes, v.Bytes)
		for _, problem := range v.Problems {
			if len(shard.Backups) > 0 { // paths may be the same on every store
				problem = fmt.Sprintf("volume %s: %s", volume, problem)
			}
			all.Problems = append(all.Problems, problem)
		}
	}
	if reached {
		return all, nil
	}
	return all, unreached
}
