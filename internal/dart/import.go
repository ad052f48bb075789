package dart

import (
	"context"
	"fmt"
	"slices"
	"strings"
)

// Import gathers tags in any order and number, and stores none before Commit.
type Import struct {
	index *Index
	lines sorter
	size  int
}

// NewImport begins an import, which the caller must Close.
func (x *Index) NewImport() *Import { return &Import{index: x, lines: sorter{memory: x.memory}} }

// Close deletes what was spilled.
func (m *Import) Close() { m.lines.close() }

// Add checks a tag and keeps it for later.
func (m *Import) Add(t Tagged) error {
	if err := t.Check(); err != nil {
		return err
	}
	m.size += t.Size()
	// Sorting brings an object's tags together, and the records of a batch close to each other.
	return m.lines.add(string(append(recordPrefix(t.Object, t.Name), t.Value...)))
}

// each visits the tags by object. Those of one are refused if they are too many.
func (m *Import) each(visit func(u update, size int) error) error {
	var u update
	size := 0
	if err := m.lines.each(func(line string) error {
		var t Tagged
		t.Object, line, _ = strings.Cut(line[positionSize+1:], "\xff")
		t.Name, t.Value, _ = strings.Cut(line, "\xff")
		if t.Object != u.object && size > 0 {
			if err := visit(u, size); err != nil {
				return err
			}
			u, size = update{}, 0
		}
		if u.object, u.tags, size = t.Object, append(u.tags, t.Tag), size+t.Size(); size > maxWrite {
			return tooMany(t.Object)
		}
		return nil
	}); err != nil || size == 0 {
		return err
	}
	return visit(u, size)
}

// ImportAgain ends the error of an import that may have stored some of its tags.
const ImportAgain = "the same import will store the rest"

// importBytes is about how much is stored at a time.
const importBytes = 512 << 10

// Commit does as [Index.Add] for each object, and returns the number of tags. It
// calls between before each batch, which is the time to [Index.Balance].
func (m *Import) Commit(ctx context.Context, between func()) (stored int64, err error) {
	if m.size > maxWrite {
		if err := m.each(func(update, int) error { return ctx.Err() }); err != nil {
			return 0, fmt.Errorf("%w; nothing was stored", err)
		}
	}
	var batch []update
	size := 0
	flush := func() error {
		between()
		defer func() { batch, size = batch[:0], 0 }()
		return halving(batch, func(some []update) error {
			if err := m.index.set(ctx, some); err != nil {
				return err
			}
			for _, u := range some {
				stored += int64(len(u.tags))
			}
			return nil
		})
	}
	err = m.each(func(u update, bytes int) error {
		slices.SortFunc(u.tags, Tag.Compare)
		if batch, size = append(batch, u), size+bytes; size < importBytes {
			return nil
		}
		return flush()
	})
	if err == nil && size > 0 {
		err = flush()
	}
	if err != nil {
		return stored, fmt.Errorf("%w; %d of the tags are known to be stored, and %s", err, stored, ImportAgain)
	}
	return stored, nil
}
