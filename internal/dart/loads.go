package dart

import "sync"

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

// place chooses nodes for the records that have none.
func (l *loads) place(m Map, changes []change) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.volumes == nil {
		l.volumes, l.regions = map[string]int64{}, map[string]int64{}
	}
	for i := range changes {
		switch r := &changes[i].record; {
		case r.sides != unplaced:
		case len(m.Regions) == 1:
			r.sides = 0
		default:
			r.sides = l.choose(m, r, false) | l.choose(m, r, true)<<1
		}
	}
}

// choose returns the side whose stores have fewer terms, and counts the term toward them.
func (l *loads) choose(m Map, r *record, reversed bool) (side byte) {
	var homes [2][MaxCopies]int
	var ofVolumes, ofRegions [2]int64
	for side := range byte(2) {
		for copy := range m.Copies {
			at := m.find(r.term(family{r.Name, reversed, copy}, side))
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
