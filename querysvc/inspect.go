package querysvc

import (
	"context"
	"slices"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/cluster"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/order"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/wire"
)

const maxSampledRuns = 1 << 16

func (s *server) Inspect(ctx context.Context, req *pb.InspectRequest) (*pb.InspectResponse, error) {
	if req.SampleRuns < 0 || req.SampleRuns > maxSampledRuns {
		return nil, fault.Invalid.Errorf("a sample has up to %d runs, not %d", maxSampledRuns, req.SampleRuns)
	}
	sel := &pb.Selection{Dataset: req.Dataset, Epochs: &pb.EpochRange{First: &req.Epoch, Last: &req.Epoch}}
	return planned(ctx, s, sel, func(p *plan) (*pb.InspectResponse, error) {
		e := p.selected[0]
		resp := &pb.InspectResponse{Epoch: e.Info, Loads: e.Loads, Stores: int32(len(e.Shards)), Runs: p.stats.Runs}
		var starts, ends []uint64
		var seen int64
		for number, shard := range e.Shards {
			var m *peerpb.Manifest
			if err := p.ask(e, shard, func(r replica) (err error) {
				m, err = cluster.Manifest(ctx, r, r.ref)
				return err
			}); err != nil {
				return nil, err
			}
			resp.Copies = append(resp.Copies, &pb.ShardCopies{Volumes: wire.Holders(shard), Absent: slices.DeleteFunc(wire.Holders(shard), func(volume string) bool {
				_, err := s.replica(e, shard, volume)
				return err == nil
			})})
			resp.Files += int64(len(m.Files))
			for _, run := range m.Runs {
				if seen++; seen*int64(req.SampleRuns) >= int64(len(resp.SampledRuns)+1)*resp.Runs {
					resp.SampledRuns = append(resp.SampledRuns, describeRun(e.Info, number, run))
				}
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

func describeRun(info *pb.EpochInfo, shard int, run *peerpb.Run) *pb.Run {
	r := &pb.Run{Shard: int32(shard), Rows: int64(run.Rows), Stray: run.Stray}
	if t := wire.KeyType(info); !run.Keyless && info.Key != "" {
		r.Min, r.Max = wire.Readable(order.Value(t, run.MinKey)), wire.Readable(order.Value(t, run.MaxKey))
	}
	return r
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
