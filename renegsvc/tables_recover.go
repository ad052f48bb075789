package renegsvc

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"

	"github.com/sluicedb/sluice/internal/catalog"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/renegsvc/internal/place"
	"github.com/sluicedb/sluice/renegsvc/internal/succession"
)

// recoverTables puts back the region maps that the catalog lacks, and names their
// tables. The error is for those that it could not, or not beyond doubt.
func (s *server) recoverTables(ctx context.Context, view place.View) (tables []string, err error) {
	found := map[string][]succession.Finding{}
	var errs []error
	for _, v := range view.Volumes {
		if v.Up {
			problems, err := s.listRegions(ctx, v, found)
			if errs = append(errs, problems...); err != nil {
				return nil, err // it may have the latest copies
			}
		}
	}
	for _, name := range slices.Sorted(maps.Keys(found)) {
		if err := (regionMaps{server: s}).change(ctx, name, func(t *catalog.Table) error {
			// A table that was dropped and has leftovers is not lost.
			lost := slices.DeleteFunc(found[name], func(f succession.Finding) bool { return find(slices.Concat(t.Regions, t.Spare), f.Region.Id) >= 0 })
			if len(t.Regions) > 0 {
				if slices.ContainsFunc(lost, func(f succession.Finding) bool { return f.Region.Born != t.Regions[0].Born }) {
					return errors.New("the stores also have another table of that name; drop this one to recover that")
				}
				return nil
			} else if len(lost) == 0 {
				return nil
			}
			regions, warnings, err := succession.Recover(lost)
			if err != nil {
				return err
			}
			t.Regions, t.TermCopies = regions, regions[0].TermCopies
			if err := s.Catalog.PutTable(ctx, t); err != nil {
				return err
			}
			tables = append(tables, name)
			for _, warning := range warnings {
				errs = append(errs, fmt.Errorf("table %s: %s", name, warning))
			}
			return nil
		}); err != nil {
			errs = append(errs, fmt.Errorf("table %s was not recovered: %w", name, err))
		}
	}
	return tables, errors.Join(errs...)
}

func (s *server) listRegions(ctx context.Context, v place.Volume, found map[string][]succession.Finding) (problems []error, _ error) {
	conn := s.Network.Control(v.Addr)
	stream, err := peerpb.NewRegionServiceClient(conn).ListRegions(ctx, &peerpb.ListRegionsRequest{})
	for err == nil {
		var m *peerpb.ListRegionsResponse
		if m, err = stream.Recv(); m.GetRegion() != nil {
			found[m.Region.Table] = append(found[m.Region.Table], succession.Finding{Volume: m.Volume, Region: m.Region})
		} else if err == nil {
			problems = append(problems, errors.New(m.Problem))
		}
	}
	if errors.Is(err, io.EOF) {
		return problems, nil
	}
	return problems, fmt.Errorf("listing the tables of the store at %s: %w", v.Addr, err)
}
