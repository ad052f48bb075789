// Package place decides which volumes hold the copies of a shard or a region.
// It does no I/O: the same view gives the same answer.
package place

import (
	"cmp"
	"slices"
)

// DefaultCopies is kept of whatever asks for no number, if there are volumes enough.
const DefaultCopies = 2

// State is what may be expected of a volume.
type State int

// The states.
const (
	// Live volumes have a store, and take new copies.
	Live State = iota
	// Absent ones have none, but are waited for.
	Absent
	// Lost ones have been absent for so long that their copies are rebuilt elsewhere.
	Lost
	// Draining ones are being emptied, and may or may not have a store.
	Draining
)

// Volume is a data directory. Stores that share one are one copy.
type Volume struct {
	ID, Zone string
	State    State
	// Addr is that of a live store, and Started tells one life of it from the next.
	Addr    string
	Started int64
	// Up says that there is such a store.
	Up bool
	// Full volumes get new copies only if there is no other place for them.
	Full bool
}

// View is what the leading reneg daemon knows of the volumes.
type View struct {
	// Volumes are in order of ID.
	Volumes []Volume
	// Unseen is the state of any other: Absent at first, and later Lost.
	Unseen State
}

// Equal reports whether nothing has changed between two views.
func (v View) Equal(other View) bool {
	return v.Unseen == other.Unseen && slices.Equal(v.Volumes, other.Volumes)
}

// Of describes a volume.
func (v View) Of(id string) Volume {
	for _, volume := range v.Volumes {
		if volume.ID == id || volume.ID == "" { // an embedded store is asked for every volume
			return volume
		}
	}
	return Volume{ID: id, State: v.Unseen}
}

// Count returns how many volumes are in one of some states.
func (v View) Count(states ...State) (n int) {
	for _, volume := range v.Volumes {
		if slices.Contains(states, volume.State) {
			n++
		}
	}
	return n
}

// Takers returns the live volumes that have room or, if those are too few for so
// many copies, all live ones: a write is better tried than given fewer copies.
func (v View) Takers(copies int) []Volume {
	live := slices.DeleteFunc(slices.Clone(v.Volumes), func(o Volume) bool { return o.State != Live })
	if roomy := slices.DeleteFunc(slices.Clone(live), func(o Volume) bool { return o.Full }); len(roomy) >= cmp.Or(copies, DefaultCopies) {
		return roomy
	}
	return live
}

// Extend adds live volumes to holders until there are want, or no more to be had.
// It takes one with room, then the zone that has the fewest copies, and among equals the
// volumes in turn, beginning after the first holder, so that each backs up its neighbour.
func (v View) Extend(holders []string, want, turn int) []string {
	holders = slices.Clone(holders)
	for len(holders) < want {
		inZone, start := map[string]int{}, turn
		for _, id := range holders {
			inZone[v.Of(id).Zone]++
		}
		if len(holders) > 0 {
			start = 1 + slices.IndexFunc(v.Volumes, func(o Volume) bool { return o.ID == holders[0] })
		}
		better := func(a, b *Volume) bool {
			return b.Full && !a.Full || a.Full == b.Full && inZone[a.Zone] < inZone[b.Zone]
		}
		var best *Volume
		for i := range v.Volumes {
			c := &v.Volumes[(start+i)%len(v.Volumes)]
			if c.State == Live && !slices.Contains(holders, c.ID) && (best == nil || better(c, best)) {
				best = c
			}
		}
		if best == nil {
			break
		}
		holders = append(holders, best.ID)
	}
	return holders
}

// Mend returns where copies should be, primary first, given where they are and
// how many were asked for (0 for the default). A copy is given up only for
// another, and nothing changes while there is none to copy from.
func (v View) Mend(holders []string, asked int) []string {
	if !slices.ContainsFunc(holders, func(id string) bool { return v.Of(id).Up }) {
		return holders
	}
	most := cmp.Or(asked, DefaultCopies)
	next := v.Extend(slices.DeleteFunc(slices.Clone(holders), func(id string) bool { return v.Of(id).State >= Lost }), most, 0)
	// By default, a cluster may be drained down to one volume.
	least, live := cmp.Or(asked, max(1, min(most, v.Count(Live, Absent)))), 0
	for _, id := range next {
		if v.Of(id).State == Live {
			live++
		}
	}
	for _, id := range holders {
		if volume := v.Of(id); volume.State == Draining && volume.Up && live < least {
			next, live = append(next, id), live+1
		}
	}
	for _, id := range holders {
		if v.Of(id).State == Lost && len(next) < most {
			next = append(next, id) // it may yet return
		}
	}
	// A primary is succeeded only by one that is there.
	if i := slices.IndexFunc(next, func(id string) bool { return v.Of(id).Up }); i > 0 && next[0] != holders[0] {
		next[0], next[i] = next[i], next[0]
	}
	return next
}

// Without returns the view less a volume that holds no copy and is not to get one.
func (v View) Without(id string) View {
	v.Volumes = slices.DeleteFunc(slices.Clone(v.Volumes), func(o Volume) bool { return o.ID == id })
	return v
}

// Lacking reports whether fewer copies can be read than there should be.
func (v View) Lacking(holders []string, asked int) bool {
	up := len(slices.DeleteFunc(slices.Clone(holders), func(id string) bool { return !v.Of(id).Up }))
	return up < max(len(holders), cmp.Or(asked, min(DefaultCopies, v.Count(Live))))
}
