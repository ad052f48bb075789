package dart

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"sort"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/peerpb"
)

// Map is the table's regions, in order of key.
type Map struct {
	Regions []*peerpb.Region
	// Copies is DART's replication factor, which is set when the table is made.
	Copies int
	// Trees says that stores search copies of the terms, which are told of a write each
	// time that it is sent. Only a write with marks can bear to be told twice.
	Trees bool
}

func (m Map) find(key []byte) int {
	return sort.Search(len(m.Regions), func(i int) bool { return bytes.Compare(m.Regions[i].Start, key) > 0 }) - 1
}

// MaxCopies is the greatest replication factor.
const MaxCopies = 8

// CopiesFor is the replication factor for a table that is made on so many stores.
// Copies are there to share out requests; the table's own are what survives a loss.
func CopiesFor(stores int) int {
	if stores >= 8 {
		return 3
	}
	return min(max(stores, 1), 2)
}

// ErrSpans refuses an atomic batch whose keys are in several regions.
var ErrSpans = errors.New("the keys span regions")

// Table is the table of tags and the stores that hold it. A call about a region
// whose bounds are stale fails with fault.Moved.
type Table interface {
	// Volumes lists the data directory of each live store.
	Volumes() []string
	// Routed runs call with the map, and again whenever that proves stale. It
	// fails with fault.NotFound if there is no table and none is to be created.
	Routed(ctx context.Context, create bool, call func(Map) error) error
	// Apply commits operations at most once, those within a region all together.
	Apply(ctx context.Context, ops []*pb.Op, atomic bool) error
	// Read visits the keys with some prefixes, as they were at one moment.
	Read(ctx context.Context, r *peerpb.Region, prefixes [][]byte, visit func(key []byte) error) error
	// Find runs a [Finder].
	Find(ctx context.Context, r *peerpb.Region, q Query, visit func(Hits) error) error
	// Weigh counts a region's terms.
	Weigh(ctx context.Context, r *peerpb.Region) (terms int64, err error)
	// Cut runs [Cut].
	Cut(ctx context.Context, r *peerpb.Region, terms int64) (at []byte, above int64, err error)
	// Split makes a new region of the keys from at on, on a volume if that can take it.
	Split(ctx context.Context, r *peerpb.Region, at []byte, volume string) error
}

// Index is the client side of DART. It is safe for concurrent use, and any number may share a table.
type Index struct {
	table Table
	// memory is what one search or import may sort without spilling.
	memory   int
	requests atomic.Uint32
	loads    loads
	balancer balancer
}

// NewIndex returns an index that has touched nothing yet.
func NewIndex(t Table) *Index { return &Index{table: t, memory: 16 << 20} }

const (
	// fanout is how many regions are asked at once.
	fanout = 16
	// batchBytes is the size of a message's worth.
	batchBytes = 256 << 10
)

// each runs ask for 0 to n-1, several at a time.
func each(ctx context.Context, n int, ask func(context.Context, int) error) error {
	if n == 1 {
		return ask(ctx, 0)
	}
	g, ctx := errgroup.WithContext(ctx)
	g.SetLimit(fanout)
	for i := range n {
		g.Go(func() error { return ask(ctx, i) })
	}
	return g.Wait()
}

// reading is Routed for a table that need not exist.
func (x *Index) reading(ctx context.Context, call func(Map) error) error {
	exists := false
	err := x.table.Routed(ctx, false, func(m Map) error {
		exists = true
		return call(m)
	})
	if !exists && errors.Is(err, fault.NotFound) {
		return nil
	}
	return err
}

// errTooMany asks for fewer objects to be read at once.
var errTooMany = errors.New("too many records")

// records returns, by object, the records whose keys have some prefixes.
func (x *Index) records(ctx context.Context, prefixes [][]byte) (map[string][]record, error) {
	slices.SortFunc(prefixes, bytes.Compare)
	prefixes = slices.CompactFunc(prefixes, bytes.Equal)
	var found map[string][]record
	err := x.reading(ctx, func(m Map) error {
		var regions []*peerpb.Region
		var parts [][][]byte
		for _, prefix := range prefixes {
			if r := m.Regions[m.find(prefix)]; len(regions) == 0 || r != regions[len(regions)-1] {
				regions, parts = append(regions, r), append(parts, nil)
			}
			parts[len(parts)-1] = append(parts[len(parts)-1], prefix)
		}
		var mu sync.Mutex
		size := 0
		found = map[string][]record{}
		return each(ctx, len(regions), func(ctx context.Context, i int) error {
			return x.table.Read(ctx, regions[i], parts[i], func(key []byte) error {
				r, err := parseRecord(key)
				mu.Lock()
				defer mu.Unlock()
				found[r.Object] = append(found[r.Object], r)
				if size += r.Size(); size > x.memory && len(found) > 1 {
					return errTooMany
				}
				return err
			})
		})
	})
	return found, err
}

// halving runs do on items, or on ever fewer at a time if their objects have too many records.
func halving[T any](items []T, do func([]T) error) error {
	err := do(items)
	if !errors.Is(err, errTooMany) || len(items) < 2 {
		return err
	}
	if err := halving(items[:len(items)/2], do); err != nil {
		return err
	}
	return halving(items[len(items)/2:], do)
}

// EachTagged visits, in their order, objects and the tags that they have under some
// names, or under any if none is given. The tags are in order.
func (x *Index) EachTagged(ctx context.Context, objects, names []string, visit func(object string, tags []Tag)) error {
	if len(names) == 0 {
		names = []string{""}
	}
	for some := range slices.Chunk(objects, max(1, 2048/len(names))) {
		if err := halving(some, func(objects []string) error {
			var prefixes [][]byte
			for _, object := range objects {
				for _, name := range names {
					prefixes = append(prefixes, recordPrefix(object, name))
				}
			}
			found, err := x.records(ctx, prefixes)
			if err != nil {
				return err
			}
			for _, object := range objects {
				visit(object, tagsOf(found[object]))
			}
			return nil
		}); err != nil {
			return err
		}
	}
	return nil
}

func tagsOf(records []record) []Tag {
	tags := make([]Tag, len(records))
	for i, r := range records {
		tags[i] = r.Tag
	}
	slices.SortFunc(tags, Tag.Compare)
	return slices.Compact(tags)
}
