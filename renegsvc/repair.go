package renegsvc

import (
	"cmp"
	"context"

	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/wire"
)

func (s *server) Repair(ctx context.Context, req *peerpb.RepairRequest) (_ *peerpb.RepairResponse, err error) {
	ctx, done, err := s.task(ctx)
	if err != nil {
		return nil, err
	}
	defer done(&err)
	view, err := s.stores(ctx)
	if err = cmp.Or(checkName(req.Dataset, req.Epoch), err); err != nil {
		return nil, err
	}
	entry, unlock, err := s.claim(ctx, req.Dataset, req.Epoch)
	if err != nil {
		return nil, err
	}
	defer unlock()
	resp := new(peerpb.RepairResponse)
	note := func(err error) {
		if err != nil {
			resp.Problems = append(resp.Problems, err.Error())
		}
	}
	for i, shard := range entry.Epoch.GetShards() {
		for _, volume := range wire.Holders(shard) {
			if view.Of(volume).Up {
				note(s.copyShard(ctx, view, entry, i, volume))
			}
		}
	}
	if entry.Epoch != nil {
		// This has the record itself written anew wherever it differs.
		entry.Garbage = append(entry.Garbage, &peerpb.Garbage{Commit: entry.Epoch.Info.Commit})
		_, err = s.settle(ctx, &peerpb.Commit{Dataset: req.Dataset, Epoch: req.Epoch}, entry, nil)
		note(err)
	}
	return resp, ctx.Err()
}
