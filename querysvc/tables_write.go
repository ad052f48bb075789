package querysvc

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/cluster"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/rangetable"
	"github.com/sluicedb/sluice/internal/wire"
)

var (
	errSpans   = fault.Conflict.Errorf("the keys of an atomic batch must be in one region of their table, and these are not; nothing was written")
	errOutside = fault.Moved.Errorf("the table's regions have changed")
)

func (t *tables) Apply(ctx context.Context, req *pb.ApplyRequest) (*pb.ApplyResponse, error) {
	if err := wire.CheckTable(req.Table); err != nil {
		return nil, err
	}
	return &pb.ApplyResponse{}, t.apply(ctx, req)
}

// apply also takes system tables.
func (t *tables) apply(ctx context.Context, req *pb.ApplyRequest) error {
	if err := rangetable.Check(wire.Ops(req.Ops)...); err != nil {
		return err
	}
	left := req.Ops
	return t.routed(ctx, req.Table, true, func(m regionMap) (err error) {
		groups := map[*peerpb.Region][]*pb.Op{m.Regions[0]: left}
		if len(m.Regions) > 1 {
			clear(groups)
			for _, op := range left {
				r := m.find(op.Key)
				groups[r] = append(groups[r], op)
			}
		}
		if req.Atomic && len(groups) > 1 {
			return errSpans
		}
		left, err = t.write(ctx, groups)
		return err
	})
}

// write returns the operations that were redirected.
func (t *tables) write(ctx context.Context, groups map[*peerpb.Region][]*pb.Op) (moved []*pb.Op, err error) {
	var mu sync.Mutex
	var g errgroup.Group
	g.SetLimit(fanout)
	for r, ops := range groups {
		g.Go(func() error {
			failure := t.writeRegion(ctx, r, ops)
			if !errors.Is(failure, fault.Moved) {
				return fault.Flatten(failure) // so that routed does not try again
			}
			mu.Lock()
			defer mu.Unlock()
			moved, err = append(moved, ops...), failure
			return nil
		})
	}
	if failure := g.Wait(); failure != nil {
		return nil, failure
	}
	return moved, err
}

// newID returns nil in embedded mode, where nothing is sent twice.
func (t *tables) newID() *peerpb.WriteId {
	if t.network.Self() == "" {
		return nil
	}
	return &peerpb.WriteId{Stamp: max(1, time.Now().UnixMicro()+t.skew.Load()), Nonce: rand.Uint64()}
}

// writeRegion fails with Moved only if the operations have not been applied and
// never will be. Once a try has had no clear answer, only the same region can
// give one, so it is asked again under the same id, whoever its primary is.
func (t *tables) writeRegion(ctx context.Context, r *peerpb.Region, ops []*pb.Op) error {
	id, unsure := t.newID(), false
	for p := new(patience); ; {
		var resp *peerpb.WriteRegionResponse
		asked := false
		err := cluster.AskOwner(ctx, t.network, r, func(ctx context.Context, store peerpb.RegionServiceClient) (err error) {
			resp, err = store.WriteRegion(ctx, &peerpb.WriteRegionRequest{Region: r, Ops: ops, Id: id})
			asked = true
			return err
		})
		switch {
		case err == nil && resp.Outside:
			return errOutside
		case err == nil && resp.Latest == 0:
			return nil
		case err == nil && !unsure:
			// Another query daemon's clock is ahead of this one's.
			if ahead := resp.Latest + 1 - time.Now().UnixMicro(); ahead > t.skew.Load() {
				t.skew.Store(ahead)
			}
			if id = t.newID(); p.wait(ctx) {
				continue
			}
			return cmp.Or(ctx.Err(), errOutside)
		case err == nil:
			err = errors.New("the region has taken too many writes since")
		case t.failedOver(err) != nil, unsure && errors.Is(err, fault.Moved):
			unsure = unsure || asked
			if r, err = t.awaitPrimary(ctx, p, r, err); err == nil {
				continue
			}
		}
		if !unsure {
			return err
		}
		// Some kinds would say that it was not.
		kind := fault.KindOf(cmp.Or(ctx.Err(), err))
		if !slices.Contains([]fault.Kind{fault.Exhausted, fault.Corrupt, fault.Canceled, fault.Timeout}, kind) {
			kind = fault.Unavailable
		}
		return kind.Errorf("%s; the write may or may not have been applied", err.Error())
	}
}

// awaitPrimary returns a region as it is after a pause, or why to give up on it.
func (t *tables) awaitPrimary(ctx context.Context, p *patience, r *peerpb.Region, cause error) (*peerpb.Region, error) {
	if !p.wait(ctx) {
		return nil, cmp.Or(ctx.Err(), cause)
	}
	m, err := t.reload(ctx, r.Table, false)
	if errors.Is(err, fault.NotFound) || err == nil && m.byID(r.Id) == nil {
		return nil, fault.Moved.Errorf("table %s has been dropped", r.Table)
	} else if err != nil {
		return nil, err
	}
	r = m.byID(r.Id)
	return r, t.stranded(r)
}
