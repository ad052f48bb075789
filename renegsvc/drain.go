package renegsvc

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/cluster"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/wire"
	"github.com/sluicedb/sluice/renegsvc/internal/place"
)

// Drain only marks the volume and watches; maintenance does the moving.
func (s *server) Drain(req *pb.DrainRequest, stream pb.AdminService_DrainServer) (err error) {
	if !s.Maintain {
		return fault.Invalid.Errorf("only a cluster has stores to drain; name one with --addr")
	}
	ctx, done, err := s.task(stream.Context())
	if err != nil {
		return err
	}
	defer done(&err)
	view, err := s.stores(ctx)
	if err = cmp.Or(err, s.ready(ctx)); err != nil {
		return err
	}
	volume, err := s.volumeNamed(ctx, view, req.Store)
	if err == nil && !req.Undo {
		_, err = s.countEpochs(ctx, view, volume)
	}
	if err == nil {
		err = s.setDraining(ctx, volume, !req.Undo)
	}
	if err != nil {
		return err
	} else if req.Undo {
		return stream.Send(&pb.DrainResponse{Volume: volume})
	}
	// One clear count may have been begun before the mark, or have missed a move.
	var counted int64
	for clear := 0; clear < 3; {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(2 * lookEvery):
		}
		resp := &pb.DrainResponse{Volume: volume}
		s.mu.Lock()
		fresh := s.regionCounts > counted
		resp.Regions, counted = int64(s.regionsHeld[volume]), s.regionCounts
		if s.stuck != nil {
			resp.Problem = s.stuck.Error()
		}
		for _, e := range s.open {
			if slices.Contains(e.volumes, volume) {
				resp.Epochs++
			}
		}
		s.mu.Unlock()
		if resp.Regions > 0 && s.mender.isCramped(volume) {
			resp.Problem = crampedAdvice
		}
		if view, err = s.stores(ctx); err != nil {
			return err
		} else if view.Of(volume).State != place.Draining {
			return fault.Aborted.Errorf("the draining of %s was undone", volume)
		}
		committed, err := s.countEpochs(ctx, view, volume)
		if resp.Epochs += committed; resp.Epochs+resp.Regions > 0 {
			clear = 0
		} else if fresh {
			clear++
		}
		if err = cmp.Or(err, stream.Send(resp)); err != nil {
			return err
		}
	}
	return nil
}

// volumeNamed takes a store's address or a volume's identity.
func (s *server) volumeNamed(ctx context.Context, view place.View, name string) (string, error) {
	var known []string
	for _, m := range s.Network.Members(cluster.Store) {
		if known = append(known, m.Addr); m.Addr == name {
			return m.Volume, nil
		}
	}
	if slices.ContainsFunc(view.Volumes, func(v place.Volume) bool { return v.ID == name }) {
		return name, nil
	}
	volumes, err := s.mentioned(ctx)
	if err != nil || slices.Contains(volumes, name) {
		return name, err
	}
	choices := "the live ones are " + strings.Join(known, ", ")
	if away := slices.DeleteFunc(volumes, upIn(view)); len(away) > 0 {
		choices += ", and the volumes that are away are " + strings.Join(away, ", ")
	}
	return "", fault.NotFound.Errorf("there is no store %.100q; %s", name, choices)
}

// countEpochs counts those that a volume holds, and fails if one cannot leave it.
func (s *server) countEpochs(ctx context.Context, view place.View, volume string) (n int64, _ error) {
	others := view.Count(place.Live)
	if view.Of(volume).State == place.Live {
		others--
	}
	if others == 0 {
		return 0, fault.Conflict.Errorf("no other store could take the data of %s; add one first", volume)
	}
	err := s.eachOfAll(ctx, nil, func(e *peerpb.Epoch) error {
		if !slices.Contains(wire.Volumes(e), volume) {
			return nil
		}
		if asked := cmp.Or(int(e.Replicas), s.Replicas); asked > others && view.Of(volume).Up {
			return fault.Conflict.Errorf("epoch %d of %s needs %d copies, and only %d other stores could take one; add a store first", e.Info.Epoch, e.Info.Dataset, asked, others)
		}
		for _, shard := range e.Shards {
			if holders := wire.Holders(shard); slices.Contains(holders, volume) && addrsOf(describe(view, holders)) == nil {
				return fault.Conflict.Errorf("no copy of shard %d of epoch %d of %s is within reach; bring a store back, or remove the epoch", shard.Number, e.Info.Epoch, e.Info.Dataset)
			}
		}
		n++
		return nil
	})
	return n, err
}
