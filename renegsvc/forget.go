package renegsvc

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/catalog"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/wire"
	"github.com/sluicedb/sluice/renegsvc/internal/place"
)

// Forget is never done unasked, since no length of absence proves that a disk is
// gone, and one that returned would keep stale rows where outside readers look.
// The volume stays marked as draining, so that it would at least take nothing new.
func (s *server) Forget(ctx context.Context, req *pb.ForgetRequest) (_ *pb.ForgetResponse, err error) {
	ctx, done, err := s.task(ctx)
	if err != nil {
		return nil, err
	}
	defer done(&err)
	view, err := s.stores(ctx)
	if err != nil {
		return nil, err
	}
	volume := view.Of(req.Volume)
	if volume.Up {
		return nil, fault.Conflict.Errorf("volume %.100q cannot be forgotten while a store has it, and that deletes its own leftovers", req.Volume)
	}
	epochs, err := s.countEpochs(ctx, view, req.Volume)
	if err != nil {
		return nil, err
	} else if epochs > 0 || volume.State != place.Draining {
		return nil, fault.Conflict.Errorf("volume %.100q must be drained before it is forgotten", req.Volume)
	}
	marked, err := s.Catalog.Untidy(ctx)
	tables, unlisted := s.Catalog.Tables(ctx)
	errs := []error{err, unlisted}
	for _, name := range marked {
		errs = append(errs, s.forgetInEpoch(ctx, name, req.Volume))
	}
	for _, name := range tables {
		errs = append(errs, s.forgetInTable(ctx, name, req.Volume))
	}
	return &pb.ForgetResponse{}, errors.Join(errs...)
}

func (s *server) forgetInEpoch(ctx context.Context, name *peerpb.Commit, volume string) error {
	// Looking first spares the epochs that others are at work on.
	if entry, err := s.Catalog.Entry(ctx, name.Dataset, name.Epoch); err != nil || !slices.Contains(untidyVolumes(entry), volume) {
		return err
	}
	entry, unlock, err := s.claim(ctx, name.Dataset, name.Epoch)
	if err != nil {
		return err
	}
	defer unlock()
	if len(without(untidyVolumes(entry), []string{volume})) == 0 {
		return s.Catalog.Tidied(ctx, entry)
	}
	strike(entry.Entry, func(other string) bool { return other == volume })
	return s.Catalog.Put(ctx, entry)
}

func (s *server) forgetInTable(ctx context.Context, name, volume string) error {
	return regionMaps{server: s}.change(ctx, name, func(t *catalog.Table) error {
		for _, r := range slices.Concat(t.Regions, t.Spare) {
			r.Retired = without(r.Retired, []string{volume})
		}
		t.Spare = slices.DeleteFunc(t.Spare, func(r *peerpb.Region) bool {
			return isDoomed(r) && !mayAnswer(r) && len(without(copiesOf(r), []string{volume})) == 0
		})
		return s.Catalog.PutTable(ctx, t)
	})
}

// untidyVolumes returns those that have yet to delete something of an epoch.
func untidyVolumes(entry *catalog.Entry) (volumes []string) {
	for _, g := range entry.Garbage {
		volumes = append(volumes, g.Volumes...)
	}
	return volumes
}

// mentioned returns, in order, the volumes on which the catalog has copies or leftovers.
func (s *server) mentioned(ctx context.Context) ([]string, error) {
	volumes := map[string]bool{}
	add := func(ids []string) {
		for _, id := range ids {
			volumes[id] = true
		}
	}
	marked, err := s.Catalog.Untidy(ctx)
	for _, name := range marked {
		entry, unread := s.Catalog.Entry(ctx, name.Dataset, name.Epoch)
		err = cmp.Or(err, unread)
		add(untidyVolumes(entry))
	}
	tables, unlisted := s.Catalog.Tables(ctx)
	for _, name := range tables {
		t, unread := s.Catalog.Table(ctx, name)
		err = cmp.Or(err, unread)
		for _, r := range slices.Concat(t.Regions, t.Spare) {
			add(copiesOf(r))
		}
	}
	err = cmp.Or(err, unlisted, s.eachOfAll(ctx, nil, func(e *peerpb.Epoch) error {
		add(wire.Volumes(e))
		return nil
	}))
	return slices.Sorted(maps.Keys(volumes)), err
}
