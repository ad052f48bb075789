package renegsvc

import (
	"context"
	"errors"
	"fmt"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/cluster"
	"github.com/sluicedb/sluice/internal/dart"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/peerpb"
)

// untag removes the tags of an epoch that is removed or replaced, and those of its
// dataset if no epoch is left. It writes nothing unless there are any. The caller
// holds the epoch's lock, but not s.admin.
func (s *server) untag(ctx context.Context, dataset string, epoch int64) error {
	if t, err := s.Catalog.Table(ctx, dart.TableName); err != nil || len(t.Regions) == 0 {
		return err
	}
	if err := s.clearTags(ctx, dart.EpochObject(dataset, epoch)); err != nil {
		return err
	}
	if found, err := s.each(ctx, dataset, nil, func(*peerpb.Epoch) error { return errFound }); found {
		return nil
	} else if err != nil {
		return err
	}
	return s.clearTags(ctx, dataset)
}

// errFound ends a walk at its first epoch.
var errFound = errors.New("found")

func (s *server) clearTags(ctx context.Context, object string) error {
	err := fault.Unavailable.Errorf("no query daemon is alive")
	for _, m := range s.Network.Members(cluster.Query) {
		_, err = pb.NewTagServiceClient(s.Network.Control(m.Addr)).RemoveTags(ctx, &pb.RemoveTagsRequest{Object: object, All: true})
		if !errors.Is(err, fault.Unavailable) {
			break
		}
	}
	if err != nil {
		return fmt.Errorf("%[1]s is gone but may still have its tags, which 'sluice tag rm %[1]s --all' removes: %[2]w", object, err)
	}
	return nil
}
