// Package dartsim simulates stores and their table of tags in memory, so that the
// real index can be run on hundreds of them.
package dartsim

import (
	"bytes"
	"context"
	"fmt"
	"maps"
	"slices"
	"sort"
	"sync"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/dart"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/peerpb"
)

// Cluster is a [dart.Table]. Its exported fields are set while nothing uses it.
type Cluster struct {
	// CountOnly has Load forget terms, but for their number. No region can then be
	// cut, so the ring stays as it was first spread.
	CountOnly bool
	// BeforeWrite, if set, may delay or fail the write of each region's part of a batch.
	BeforeWrite func() error

	mu       sync.Mutex
	copies   int
	volumes  []string
	named    int
	regions  []*peerpb.Region // replaced, never changed
	terms    []int64          // of each region
	keys     ring
	requests map[string]int64
}

// New returns stores with an empty table.
func New(stores, copies int) *Cluster {
	c := &Cluster{copies: copies, terms: []int64{0}, requests: map[string]int64{}}
	for range stores {
		c.AddStore()
	}
	c.regions = []*peerpb.Region{{Id: "0", Volume: c.volumes[0]}}
	return c
}

// AddStore adds an empty store.
func (c *Cluster) AddStore() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.volumes, c.named = append(slices.Clip(c.volumes), fmt.Sprint("store", c.named)), c.named+1
}

// RemoveStore hands a store's regions to the next, as a drain or a failover does.
func (c *Cluster) RemoveStore(i int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.regions = slices.Clone(c.regions)
	for at, r := range c.regions {
		if r.Volume == c.volumes[i] {
			c.regions[at] = &peerpb.Region{Id: r.Id, Start: r.Start, End: r.End, Volume: c.volumes[(i+1)%len(c.volumes)]}
		}
	}
	c.volumes = slices.Delete(slices.Clone(c.volumes), i, i+1)
}

// Loads returns each store's terms and the searches that it has served, and the number of regions.
func (c *Cluster) Loads() (terms, requests []float64, regions int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	terms = make([]float64, len(c.volumes))
	for i, r := range c.regions {
		terms[slices.Index(c.volumes, r.Volume)] += float64(c.terms[i])
	}
	for _, volume := range c.volumes {
		requests = append(requests, float64(c.requests[volume]))
	}
	return terms, requests, len(c.regions)
}

// Volumes lists the stores.
func (c *Cluster) Volumes() []string {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.volumes
}

// Routed runs call until the map that it was given holds.
func (c *Cluster) Routed(_ context.Context, _ bool, call func(dart.Map) error) error {
	for {
		c.mu.Lock()
		m := dart.Map{Regions: c.regions, Copies: c.copies}
		c.mu.Unlock()
		if err := call(m); err == nil || fault.KindOf(err) != fault.Moved {
			return err
		}
	}
}

func (c *Cluster) find(key []byte) int {
	return sort.Search(len(c.regions), func(i int) bool { return bytes.Compare(c.regions[i].Start, key) > 0 }) - 1
}

// Load adds the terms of new tags through an index of this cluster, balancing as an
// import does. They can be searched for, but have no records and cannot be removed.
func (c *Cluster) Load(ctx context.Context, x *dart.Index, tags []dart.Tagged) error {
	const batch = 8192 // about an import's
	for some := range slices.Chunk(tags, batch) {
		if err := x.Balance(ctx); err != nil {
			return err
		}
		if err := x.Place(ctx, some, func(term []byte) {
			c.mu.Lock()
			defer c.mu.Unlock()
			if c.terms[c.find(term)]++; !c.CountOnly {
				c.keys.add(term)
			}
		}); err != nil {
			return err
		}
	}
	return ctx.Err()
}

// Apply writes a region at a time.
func (c *Cluster) Apply(_ context.Context, ops []*pb.Op, atomic bool) error {
	parts := map[int][]*pb.Op{}
	c.mu.Lock()
	for _, op := range ops {
		at := c.find(op.Key)
		parts[at] = append(parts[at], op)
	}
	c.mu.Unlock()
	if atomic && len(parts) > 1 {
		return dart.ErrSpans
	}
	for _, at := range slices.Sorted(maps.Keys(parts)) {
		if c.BeforeWrite != nil {
			if err := c.BeforeWrite(); err != nil {
				return err
			}
		}
		c.mu.Lock()
		for _, op := range parts[at] {
			change := c.keys.apply(op.Key, op.Delete)
			if _, term := dart.Indexed(op.Key); term {
				c.terms[c.find(op.Key)] += change
			}
		}
		c.mu.Unlock()
	}
	return nil
}

// inRegion runs use on the number of a region that is as the caller takes it to be.
func (c *Cluster) inRegion(r *peerpb.Region, use func(i int) error) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if i := c.find(r.Start); c.regions[i] == r {
		return use(i)
	}
	return fault.Moved.Errorf("the table's regions have changed")
}

// scan sees only the keys of a region, as its store would.
func (c *Cluster) scan(r *peerpb.Region) dart.Scan {
	return func(from, to []byte, visit func([]byte) error) error {
		if bytes.Compare(from, r.Start) < 0 {
			from = r.Start
		}
		if len(r.End) > 0 && (len(to) == 0 || bytes.Compare(to, r.End) > 0) {
			to = r.End
		}
		return c.keys.scan(from, to, visit)
	}
}

// Read visits the keys with some prefixes.
func (c *Cluster) Read(_ context.Context, r *peerpb.Region, prefixes [][]byte, visit func([]byte) error) error {
	return c.inRegion(r, func(int) error { return dart.Read(c.scan(r), prefixes, visit) })
}

// Find searches a region, and counts that as a request.
func (c *Cluster) Find(_ context.Context, r *peerpb.Region, q dart.Query, visit func(dart.Hits) error) error {
	var all []dart.Hits
	err := c.inRegion(r, func(int) error {
		c.requests[r.Volume]++
		return dart.NewFinder(q).InTable(r, c.scan(r), func(hits dart.Hits) error { all = append(all, hits); return nil })
	})
	for i := 0; i < len(all) && err == nil; i++ {
		err = visit(all[i])
	}
	return err
}

// Weigh counts a region's terms.
func (c *Cluster) Weigh(_ context.Context, r *peerpb.Region) (terms int64, err error) {
	err = c.inRegion(r, func(i int) error { terms = c.terms[i]; return nil })
	return terms, err
}

// Cut proposes where to split a region.
func (c *Cluster) Cut(_ context.Context, r *peerpb.Region, terms int64) (at []byte, above int64, err error) {
	err = c.inRegion(r, func(int) (err error) {
		at, above, err = dart.Cut(r, c.scan(r), terms)
		return err
	})
	return at, above, err
}

// Split moves the upper part of a region to a store.
func (c *Cluster) Split(_ context.Context, r *peerpb.Region, at []byte, volume string) error {
	return c.inRegion(r, func(i int) error {
		if c.find(at) != i || bytes.Equal(at, r.Start) {
			return fault.Invalid.Errorf("a region can be split only within itself")
		} else if !slices.Contains(c.volumes, volume) {
			volume = r.Volume
		}
		var above int64
		err := c.keys.scan(at, r.End, func(key []byte) error {
			if _, term := dart.Indexed(key); term {
				above++
			}
			return nil
		})
		c.terms = slices.Replace(c.terms, i, i+1, c.terms[i]-above, above)
		c.regions = slices.Replace(slices.Clone(c.regions), i, i+1,
			&peerpb.Region{Id: r.Id, Start: r.Start, End: at, Volume: r.Volume},
			&peerpb.Region{Id: fmt.Sprint(len(c.regions)), Start: at, End: r.End, Volume: volume})
		return err
	})
}
