package renegsvc

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/wire"
	"github.com/sluicedb/sluice/renegsvc/internal/place"
)

// finding is the record that one volume keeps of an epoch.
type finding struct {
	volume string
	*peerpb.Epoch
}

func later(a, b finding) int {
	return cmp.Or(a.Info.CommitTime.AsTime().Compare(b.Info.CommitTime.AsTime()), cmp.Compare(a.Revision, b.Revision))
}

func (s *server) Recover(ctx context.Context, _ *pb.RecoverRequest) (_ *pb.RecoverResponse, err error) {
	ctx, done, err := s.task(ctx)
	if err != nil {
		return nil, err
	}
	defer done(&err)
	view, err := s.stores(ctx)
	if err != nil {
		return nil, err
	}
	resp := &pb.RecoverResponse{Epochs: map[string]int64{}}
	found := map[epochName][]finding{}
	for _, v := range view.Volumes {
		if v.Up {
			if err := s.listRecords(ctx, v, found, resp); err != nil {
				return nil, err
			}
		}
	}
	if err := cmp.Or(s.Catalog.Adopt(ctx), s.ready(ctx)); err != nil {
		return nil, err
	}
	for name, findings := range found {
		restored, err := s.restore(ctx, findings)
		if restored {
			resp.Epochs[name.dataset]++
		}
		if err != nil {
			resp.Problems = append(resp.Problems, fmt.Sprintf("epoch %d of %s: %v", name.number, name.dataset, err))
		}
	}
	if resp.Tables, err = s.recoverTables(ctx, view); err != nil {
		resp.Problems = append(resp.Problems, err.Error())
	}
	slices.Sort(resp.Problems)
	return resp, ctx.Err()
}

func (s *server) listRecords(ctx context.Context, v place.Volume, found map[epochName][]finding, resp *pb.RecoverResponse) error {
	stream, err := peerpb.NewReplicaServiceClient(s.Network.Control(v.Addr)).ListRecords(ctx, &peerpb.ListRecordsRequest{})
	for err == nil {
		var m *peerpb.ListRecordsResponse
		if m, err = stream.Recv(); m.GetEpoch() != nil {
			name := epochName{m.Epoch.Info.Dataset, m.Epoch.Info.Epoch}
			found[name] = append(found[name], finding{v.ID, m.Epoch})
		} else if err == nil {
			resp.Problems = append(resp.Problems, m.Problem)
		}
	}
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}

// restore enters the latest record of an epoch, unless the catalog knows better.
func (s *server) restore(ctx context.Context, findings []finding) (restored bool, _ error) {
	best := slices.MaxFunc(findings, later)
	name := &peerpb.Commit{Dataset: best.Info.Dataset, Epoch: best.Info.Epoch, Id: best.Info.Commit}
	entry, unlock, err := s.claim(ctx, name.Dataset, name.Epoch)
	if errors.Is(err, fault.Corrupt) {
		if err = s.Catalog.Forget(ctx, name.Dataset, name.Epoch); err == nil {
			entry, unlock, err = s.claim(ctx, name.Dataset, name.Epoch)
		}
	}
	if err != nil {
		return false, err
	}
	defer unlock()
	known := slices.ContainsFunc(entry.Garbage, func(g *peerpb.Garbage) bool { return g.Commit == name.Id })
	switch have := entry.Epoch; {
	case have.GetInfo().GetCommit() == name.Id && have.Revision < best.Revision:
	case have.GetInfo().GetCommit() == name.Id, known:
		return false, nil
	case have != nil && later(finding{Epoch: have}, best) < 0:
		return false, fmt.Errorf("volume %s has a later writing than the catalog; to take that, move the catalog's away, remove the epoch, and recover again", best.volume)
	case have != nil:
		return false, nil
	}
	// It may have been removed since it was listed.
	checks := map[string]*peerpb.SettleRequest{}
	for _, volume := range wire.Volumes(best.Epoch) {
		checks[volume] = &peerpb.SettleRequest{Keep: name, Epoch: best.Epoch}
	}
	if failures := s.askVolumes(ctx, checks, peerpb.SettleRequest_PHASE_CHECK); len(failures) == len(checks) {
		return false, errors.Join(slices.Collect(maps.Values(failures))...)
	}
	entry.Epoch = best.Epoch
	holders := wire.Volumes(best.Epoch)
	for _, f := range findings {
		// An earlier writing is deleted only where its replacement was about to take its place.
		if f.Info.Commit == name.Id && f.Revision < best.Revision || f.Info.Commit != name.Id && slices.Contains(holders, f.volume) {
			entry.Garbage = append(entry.Garbage, &peerpb.Garbage{Commit: f.Info.Commit, Volumes: []string{f.volume}})
		}
	}
	if err := s.Catalog.Put(ctx, entry); err != nil {
		return false, err
	}
	_, err = s.settle(ctx, name, entry, nil)
	return true, err
}
