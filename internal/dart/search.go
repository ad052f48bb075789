package dart

import (
	"context"
	"errors"
	"slices"
	"sync"

	"github.com/sluicedb/sluice/internal/peerpb"
)

var errEnough = errors.New("the limit is reached")

// Search emits in order the objects that match all patterns, at most limit of them
// unless that is 0. It returns how many volumes the answer came from.
func (x *Index) Search(ctx context.Context, patterns []Pattern, limit int64, emit func(object string) error) (volumes int, err error) {
	// A line is an object and the number of a pattern that it matches.
	const suffix = 2
	lines := &sorter{memory: x.memory}
	defer lines.close()
	if len(patterns) == 1 {
		lines.keep = limit
	}
	asked := map[string]bool{}
	for i, p := range patterns {
		var mu sync.Mutex
		number, found := string([]byte{0, byte(i)}), false
		if err := x.find(ctx, p, asked, func(objects []string) error {
			mu.Lock()
			defer mu.Unlock()
			for _, object := range objects {
				found = true
				if err := lines.add(object + number); err != nil {
					return err
				}
			}
			return nil
		}); err != nil || !found {
			return len(asked), err
		}
	}
	last, matched := "", 0
	err = lines.each(func(line string) error {
		if object := line[:len(line)-suffix]; object != last {
			last, matched = object, 0
		}
		if matched++; matched < len(patterns) {
			return nil
		}
		if err := emit(last); err != nil {
			return err
		}
		if limit--; limit == 0 {
			return errEnough
		}
		return nil
	})
	if errors.Is(err, errEnough) {
		err = nil
	}
	return len(asked), err
}

// find passes on, concurrently, every object that matches a pattern at least once.
func (x *Index) find(ctx context.Context, p Pattern, asked map[string]bool, use func(objects []string) error) error {
	turn := x.requests.Add(1)
	var regions []*peerpb.Region
	err := x.reading(ctx, func(m Map) error {
		q := Query{p, int(turn % uint32(m.Copies))}
		regions = q.route(m)
		return each(ctx, len(regions), func(ctx context.Context, i int) error {
			return x.table.Find(ctx, regions[i], q, func(hits Hits) error {
				objects := slices.Clip(hits.Objects)
				if err := x.EachTagged(ctx, hits.Doubtful, []string{p.Name}, func(object string, tags []Tag) {
					if slices.ContainsFunc(tags, p.Matches) {
						objects = append(objects, object)
					}
				}); err != nil {
					return err
				}
				return use(objects)
			})
		})
	})
	for _, r := range regions {
		asked[r.Volume] = true
	}
	return err
}
