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
	"github.com/sluicedb/sluice/internal/art"
	"github.com/sluicedb/sluice/internal/dart"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/peerpb"
)

// Cluster is a [dart.Table]. Its exported fields are set while nothing uses it.
type Cluster struct {
	// TermsOnly saves time and memory by forgetting records and marks, which
	// does no harm so long as no object is written twice.
	TermsOnly bool
	// CountOnly, with TermsOnly, forgets terms too, but for their number. No region
	// can then be cut, so the ring stays as it was first spread.
	CountOnly bool
	// BeforeWrite, if set, may delay or fail the write of each region's part of a batch.
	BeforeWrite func() error

	mu       sync.RWMutex
	copies   int
	volumes  []string
	named    int
	regions  []*peerpb.Region // replaced, never changed
	contents map[string]*content

	asking   sync.Mutex
	requests map[string]int64
}

type content struct {
	keys  art.Tree
	terms int64
}

// New returns stores with an empty table.
func New(stores, copies int) *Cluster {
	c := &Cluster{copies: copies, contents: map[string]*content{"0": {}}, requests: map[string]int64{}}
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
	for _, r := range c.regions {
		terms[slices.Index(c.volumes, r.Volume)] += float64(c.contents[r.Id].terms)
	}
	for _, volume := range c.volumes {
		requests = append(requests, float64(c.requests[volume]))
	}
	return terms, requests, len(c.regions)
}

// Volumes lists the stores.
func (c *Cluster) Volumes() []string {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return c.volumes
}

// Routed runs call until the map that it was given holds.
func (c *Cluster) Routed(_ context.Context, _ bool, call func(dart.Map) error) error {
	for {
		c.mu.RLock()
		m := dart.Map{Regions: c.regions, Copies: c.copies}
		c.mu.RUnlock()
		if err := call(m); err == nil || fault.KindOf(err) != fault.Moved {
			return err
		}
	}
}

func (c *Cluster) find(key []byte) int {
	return sort.Search(len(c.regions), func(i int) bool { return bytes.Compare(c.regions[i].Start, key) > 0 }) - 1
}

// Apply writes a region at a time.
func (c *Cluster) Apply(_ context.Context, ops []*pb.Op, atomic bool) error {
	parts := map[int][]*pb.Op{}
	c.mu.RLock()
	for _, op := range ops {
		if _, term := dart.Indexed(op.Key); term || !c.TermsOnly {
			at := c.find(op.Key)
			parts[at] = append(parts[at], op)
		}
	}
	c.mu.RUnlock()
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
			if in := c.contents[c.regions[c.find(op.Key)].Id]; c.CountOnly {
				in.terms++
			} else {
				in.apply(op.Key, op.Delete)
			}
		}
		c.mu.Unlock()
	}
	return nil
}

func (c *content) apply(key []byte, drop bool) {
	_, term := dart.Indexed(key)
	if drop && c.keys.Delete(key) && term {
		c.terms--
	} else if !drop && c.keys.Insert(key) && term {
		c.terms++
	}
}

func (c *content) scan(from, to []byte, visit func([]byte) error) (err error) {
	c.keys.Ascend(from, func(key []byte) bool {
		if len(to) > 0 && bytes.Compare(key, to) >= 0 {
			return false
		}
		err = visit(key)
		return err == nil
	})
	return err
}

var errMoved = fault.Moved.Errorf("the table's regions have changed")

// reading runs read on a region that is as the caller takes it to be.
func (c *Cluster) reading(r *peerpb.Region, read func(*content) error) error {
	c.mu.RLock()
	defer c.mu.RUnlock()
	if c.regions[c.find(r.Start)] != r {
		return errMoved
	}
	return read(c.contents[r.Id])
}

// Read visits the keys with some prefixes.
func (c *Cluster) Read(_ context.Context, r *peerpb.Region, prefixes [][]byte, visit func([]byte) error) error {
	if c.TermsOnly {
		return nil
	}
	return c.reading(r, func(in *content) error { return dart.Read(in.scan, prefixes, visit) })
}

// Find searches a region, and counts that as a request.
func (c *Cluster) Find(_ context.Context, r *peerpb.Region, q dart.Query, visit func(dart.Hits) error) error {
	var all []dart.Hits
	err := c.reading(r, func(in *content) error {
		c.asking.Lock()
		c.requests[r.Volume]++
		c.asking.Unlock()
		return dart.NewFinder(q).InTable(r, in.scan, func(hits dart.Hits) error { all = append(all, hits); return nil })
	})
	for i := 0; i < len(all) && err == nil; i++ {
		err = visit(all[i])
	}
	return err
}

// Weigh counts a region's terms.
func (c *Cluster) Weigh(_ context.Context, r *peerpb.Region) (terms int64, err error) {
	err = c.reading(r, func(in *content) error { terms = in.terms; return nil })
	return terms, err
}

// Cut proposes where to split a region.
func (c *Cluster) Cut(_ context.Context, r *peerpb.Region, terms int64) (at []byte, above int64, err error) {
	err = c.reading(r, func(in *content) (err error) {
		at, above, err = dart.Cut(r, in.scan, terms)
		return err
	})
	return at, above, err
}

// Split moves the upper part of a region to a store.
func (c *Cluster) Split(_ context.Context, r *peerpb.Region, at []byte, volume string) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	i := c.find(at)
	if c.regions[i] != r {
		return errMoved
	} else if bytes.Equal(at, r.Start) {
		return fault.Invalid.Errorf("a region cannot be split at its start")
	} else if !slices.Contains(c.volumes, volume) {
		volume = r.Volume
	}
	lower, upper, id := c.contents[r.Id], new(content), fmt.Sprint(len(c.contents))
	_ = lower.scan(at, nil, func(key []byte) error { upper.apply(key, false); return nil })
	_ = upper.scan(nil, nil, func(key []byte) error { lower.apply(key, true); return nil })
	c.contents[id] = upper
	c.regions = slices.Replace(slices.Clone(c.regions), i, i+1,
		&peerpb.Region{Id: r.Id, Start: r.Start, End: at, Volume: r.Volume}, &peerpb.Region{Id: id, Start: at, End: r.End, Volume: volume})
	return nil
}
