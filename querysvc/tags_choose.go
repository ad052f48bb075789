package querysvc

import (
	"context"
	"slices"
	"strings"

	"github.com/sluicedb/sluice/internal/dart"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/peerpb"
)

// choose keeps those of a dataset's epochs, at least one, that match all patterns.
// Under a name that it has no tag of, an epoch has those of its dataset.
func (s *tags) choose(ctx context.Context, epochs []*peerpb.Epoch, texts []string) ([]*peerpb.Epoch, error) {
	if len(texts) == 0 {
		return epochs, nil
	}
	patterns, err := dart.ParsePatterns(texts)
	if err != nil {
		return nil, err
	}
	dataset := epochs[0].Info.Dataset
	objects, names := []string{dataset}, []string(nil)
	for _, e := range epochs {
		objects = append(objects, dart.EpochObject(dataset, e.Info.Epoch))
	}
	for _, p := range patterns {
		names = append(names, p.Name)
	}
	var inherited []dart.Tag
	var chosen []*peerpb.Epoch
	next := 0
	if err := s.index.EachTagged(ctx, objects, names, func(object string, own []dart.Tag) {
		if object == dataset {
			inherited = own
			return
		}
		if !slices.ContainsFunc(patterns, func(p dart.Pattern) bool {
			if slices.ContainsFunc(own, func(t dart.Tag) bool { return t.Name == p.Name }) {
				return !slices.ContainsFunc(own, p.Matches)
			}
			return !slices.ContainsFunc(inherited, p.Matches)
		}) {
			chosen = append(chosen, epochs[next])
		}
		next++
	}); err != nil {
		return nil, err
	}
	if chosen == nil {
		return nil, fault.NotFound.Errorf("none of the chosen epochs of %s has tags that match %.200s; 'sluice tag ls %s' shows those of one", dataset, strings.Join(texts, " and "), objects[1])
	}
	return chosen, nil
}
