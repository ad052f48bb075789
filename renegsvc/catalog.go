package renegsvc

import (
	"context"
	"errors"
	"fmt"
	"math"
	"strings"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/wire"
)

func (s *server) Lookup(req *peerpb.LookupRequest, stream peerpb.RenegService_LookupServer) error {
	ctx := stream.Context()
	send := func(e *peerpb.Epoch) error { return stream.Send(&peerpb.LookupResponse{Epoch: e}) }
	if req.Dataset != "" {
		found, err := s.each(ctx, req.Dataset, req.Epochs, send)
		if err == nil && !found {
			return s.notFound(ctx, req.Dataset, req.Epochs)
		}
		return err
	}
	return s.eachOfAll(ctx, req.Epochs, send)
}

func (s *server) eachOfAll(ctx context.Context, epochs *pb.EpochRange, visit func(*peerpb.Epoch) error) error {
	datasets, err := s.Catalog.Datasets(ctx)
	for _, dataset := range datasets {
		if _, err := s.each(ctx, dataset, epochs, visit); err != nil {
			return err
		}
	}
	return err
}

// numbers lists the epoch numbers in a range that may be committed.
func (s *server) numbers(ctx context.Context, dataset string, epochs *pb.EpochRange) ([]int64, error) {
	if err := wire.CheckDataset(dataset); err != nil {
		return nil, err
	}
	first, last := wire.Epochs(epochs)
	if first > last {
		return nil, fault.Invalid.Errorf("the first epoch, %d, is after the last, %d", first, last)
	}
	return s.Catalog.Epochs(ctx, dataset, first, last)
}

func (s *server) each(ctx context.Context, dataset string, epochs *pb.EpochRange, visit func(*peerpb.Epoch) error) (found bool, err error) {
	numbers, err := s.numbers(ctx, dataset, epochs)
	for _, n := range numbers {
		entry, err := s.Catalog.Entry(ctx, dataset, n)
		if err == nil && entry.Epoch != nil {
			found, err = true, visit(entry.Epoch)
		}
		if err != nil {
			return found, err
		}
	}
	return found, err
}

// notFound says what there is instead.
func (s *server) notFound(ctx context.Context, dataset string, epochs *pb.EpochRange) error {
	var have []string
	if _, err := s.each(ctx, dataset, nil, func(e *peerpb.Epoch) error {
		have = append(have, fmt.Sprint(e.Info.Epoch))
		return nil
	}); err != nil {
		return err
	}
	switch first, last := wire.Epochs(epochs); {
	case len(have) == 0:
	case first == last:
		return fault.NotFound.Errorf("%s has no epoch %d; its epochs are %s", dataset, first, abridge(have))
	case last == math.MaxInt64:
		return fault.NotFound.Errorf("%s has no epoch from %d on; its epochs are %s", dataset, first, abridge(have))
	default:
		return fault.NotFound.Errorf("%s has no epoch from %d to %d; its epochs are %s", dataset, first, last, abridge(have))
	}
	datasets, err := s.Catalog.Datasets(ctx)
	if err != nil {
		return err
	}
	if len(datasets) == 0 {
		return fault.NotFound.Errorf("there is no dataset %s, nor any other", dataset)
	}
	return fault.NotFound.Errorf("there is no dataset %s; the datasets are %s", dataset, abridge(datasets))
}

func abridge(names []string) string {
	if n := len(names); n > 12 {
		return fmt.Sprintf("%s, ... %s (%d in all)", strings.Join(names[:8], ", "), strings.Join(names[n-2:], ", "), n)
	}
	return strings.Join(names, ", ")
}

func (s *server) Remove(ctx context.Context, req *pb.RemoveRequest) (*pb.RemoveResponse, error) {
	numbers, err := s.numbers(ctx, req.Dataset, req.Epochs)
	if err != nil {
		return nil, err
	}
	resp := new(pb.RemoveResponse)
	for _, n := range numbers {
		removed, err := s.remove(ctx, &peerpb.Commit{Dataset: req.Dataset, Epoch: n})
		if removed {
			resp.Epochs = append(resp.Epochs, n)
		}
		if err != nil && len(resp.Epochs) > 0 {
			return nil, fmt.Errorf("%w; epochs %d to %d were removed", err, resp.Epochs[0], resp.Epochs[len(resp.Epochs)-1])
		} else if err != nil {
			return nil, err
		}
	}
	if len(resp.Epochs) == 0 {
		return nil, s.notFound(ctx, req.Dataset, req.Epochs)
	}
	return resp, nil
}

func (s *server) remove(ctx context.Context, name *peerpb.Commit) (removed bool, err error) {
	// Looking first keeps a mistyped command from creating a data directory.
	if entry, err := s.Catalog.Entry(ctx, name.Dataset, name.Epoch); err != nil || entry.Epoch == nil && entry.Garbage == nil {
		return false, err
	}
	entry, unlock, err := s.claim(ctx, name.Dataset, name.Epoch)
	if err != nil {
		return false, err
	}
	defer unlock()
	removed = entry.Epoch != nil
	// Untagging first leaves no tags behind a crash. A full disk may allow it only afterwards.
	_ = s.untag(ctx, name.Dataset, name.Epoch)
	discard(entry)
	if err := s.Catalog.Put(ctx, entry); err != nil {
		return false, err
	}
	ctx = context.WithoutCancel(ctx)
	// A store that is away deletes its files when it returns.
	if _, err = s.settle(ctx, name, entry, nil); s.Maintain && errors.Is(err, fault.Unavailable) {
		s.report(err)
		err = nil
	}
	return removed, errors.Join(err, s.untag(ctx, name.Dataset, name.Epoch))
}
