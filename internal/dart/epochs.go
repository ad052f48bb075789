package dart

import (
	"context"
	"slices"
	"strings"

	"github.com/sluicedb/sluice/internal/fault"
)

// TagReader visits objects in order, each with at least its tags of some names.
type TagReader func(ctx context.Context, objects, names []string, visit func(object string, tags []Tag)) error

// ChooseEpochs keeps those of a dataset's epochs, at least one, that match all patterns.
// Under a name that it has no tag of, an epoch has those of its dataset.
func ChooseEpochs[E any](ctx context.Context, read TagReader, epochs []E, identify func(E) (dataset string, epoch int64), texts []string) ([]E, error) {
	if len(texts) == 0 || len(epochs) == 0 {
		return epochs, nil
	}
	patterns, err := ParsePatterns(texts)
	if err != nil {
		return nil, err
	}
	dataset, _ := identify(epochs[0])
	objects, names := []string{dataset}, []string(nil)
	for _, e := range epochs {
		objects = append(objects, EpochObject(identify(e)))
	}
	for _, p := range patterns {
		names = append(names, p.Name)
	}
	var inherited []Tag
	var chosen []E
	next := 0
	if err := read(ctx, objects, names, func(object string, own []Tag) {
		if object == dataset {
			inherited = own
			return
		}
		if !slices.ContainsFunc(patterns, func(p Pattern) bool {
			if slices.ContainsFunc(own, func(t Tag) bool { return t.Name == p.Name }) {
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
