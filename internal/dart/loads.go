package dart

import (
	"context"
	"sync"
)

// loads is how many terms the stores have: what they last said, and what has been
// sent since. The paper asks both stores at every insert; two choices need no more than this.
type loads struct {
	mu               sync.Mutex
	volumes, regions map[string]int64
}

func (l *loads) reset(m Map, terms []int64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.volumes, l.regions = map[string]int64{}, map[string]int64{}
	for i, r := range m.Regions {
		l.volumes[r.Volume] += terms[i]
		l.regions[r.Id] = terms[i]
	}
}

// place chooses nodes for the records that have none, and returns the map that it went by.
func (x *Index) place(ctx context.Context, changes []change) (m Map, err error) {
	if err = x.table.Routed(ctx, true, func(now Map) error { m = now; return nil }); err == nil {
		x.loads.place(m, changes)
	}
	return m, err
}

// Place routes new tags as a write does, and lends to visit the keys of their terms,
// but stores nothing. It lets a simulation do without records and marks.
func (x *Index) Place(ctx context.Context, tags []Tagged, visit func(term []byte)) error {
	changes := make([]change, len(tags))
	for i, t := range tags {
		changes[i].record = record{Tagged: t, sides: unplaced}
	}
	m, err := x.place(ctx, changes)
	if err == nil {
		eachTerm(changes, m.Copies, func(key []byte, _ bool) { visit(key) })
	}
	return err
}

func (l *loads) place(m Map, changes []change) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.volumes == nil {
		l.volumes, l.regions = map[string]int64{}, map[string]int64{}
	}
	var t termKey
	for i := range changes {
		switch r := &changes[i].record; {
		case r.sides != unplaced:
		case len(m.Regions) == 1:
			r.sides = 0
		default:
			t = r.termKey(t.key, false)
			r.sides = l.choose(m, &t)
			t = r.termKey(t.key, true)
			r.sides |= l.choose(m, &t) << 1
		}
	}
}

// choose returns the side whose stores have fewer terms, and counts the term toward them.
func (l *loads) choose(m Map, t *termKey) (side byte) {
	var homes [2][MaxCopies]int
	var ofVolumes, ofRegions [2]int64
	for side := range byte(2) {
		for copy := range m.Copies {
			at := m.find(t.on(side, copy))
			homes[side][copy] = at
			ofVolumes[side] += l.volumes[m.Regions[at].Volume]
			ofRegions[side] += l.regions[m.Regions[at].Id]
		}
	}
	// Stores that share a volume differ only in their regions.
	if ofVolumes[1] < ofVolumes[0] || ofVolumes[1] == ofVolumes[0] && ofRegions[1] < ofRegions[0] {
		side = 1
	}
	for _, at := range homes[side][:m.Copies] {
		l.volumes[m.Regions[at].Volume]++
		l.regions[m.Regions[at].Id]++
	}
	return side
}
