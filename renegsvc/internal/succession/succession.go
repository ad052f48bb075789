// Package succession is the state machine of a region's entry in the catalog: who
// is its primary, and which backups may succeed. It does no I/O. Each function
// changes an entry in place, and the change counts once the catalog has it.
//
// Every volume that is the primary or among the backups has every acknowledged
// write. A promotion only swaps two of them, so it is safe on any suspicion, and
// a backup leaves that set before a write is acknowledged without it.
package succession

import (
	"cmp"
	"slices"

	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/wire"
	"github.com/sluicedb/sluice/renegsvc/internal/place"
)

// Claim begins a term for a store on a volume, if that is the primary's.
func Claim(r *peerpb.Region, volume string) bool {
	if r.Volume != volume {
		return false
	}
	r.Term++
	r.Revision++
	return true
}

// Amend admits and evicts backups as the primary asks, unless the entry has
// changed since it decided to. So a request that comes late does nothing.
func Amend(r *peerpb.Region, req *peerpb.AmendRequest) bool {
	if r.Term != req.Region.Term || r.Revision != req.Region.Revision {
		return false
	}
	move(req.Admit, &r.Joining, &r.Backups)
	for _, volume := range req.Evict {
		move(volume, &r.Backups, &r.Joining)
	}
	r.Revision++ // even without a change, which rules out an admission that is still on its way
	return true
}

func move(volume string, from, to *[]string) {
	if i := slices.Index(*from, volume); i >= 0 {
		*from, *to = slices.Delete(*from, i, i+1), append(*to, volume)
	}
}

// Promote makes a backup with a live store the primary: the preferred one if it
// can, and one that is not being drained if there is any. The old primary stays
// in sync until the new one has opened its own copy and evicts it.
func Promote(r *peerpb.Region, view place.View, preferred string) bool {
	best, least := -1, 3
	for i, id := range r.Backups {
		rank := 2
		if id == preferred {
			rank = 0
		} else if view.Of(id).State == place.Live {
			rank = 1
		}
		if view.Of(id).Up && rank < least {
			best, least = i, rank
		}
	}
	if best < 0 {
		return false
	}
	// It goes last, so that each has a turn when one after another resigns.
	old := r.Volume
	r.Volume = r.Backups[best]
	r.Backups = append(slices.Delete(r.Backups, best, best+1), old)
	return Claim(r, r.Volume)
}

// Mend takes one step toward a live primary and as many copies as were asked for
// (0 for the default), avoiding volumes that have failed to take one. It reports
// whether it changed anything.
func Mend(r *peerpb.Region, view place.View, asked int, failing []string) bool {
	if !view.Of(r.Volume).Up {
		return Promote(r, view, "")
	}
	holders := wire.RegionHolders(r)
	target := targetOf(r, view, asked, failing)
	// A copy that is in sync is given up only when all that could replace it are too.
	replaced := !slices.ContainsFunc(target, func(id string) bool { return view.Of(id).Up && !slices.Contains(wire.InSync(r), id) })
	// Nor is a volume that was passed over a replacement.
	replaced = replaced && countUp(view, target) >= countUp(view, targetOf(r, view, asked, nil))
	if !slices.Contains(target, r.Volume) && replaced {
		if i := slices.IndexFunc(target, func(id string) bool { return view.Of(id).Up }); i >= 0 {
			return Promote(r, view, target[i])
		}
	}
	for _, id := range holders[1:] {
		if !slices.Contains(target, id) {
			if move(id, &r.Joining, &r.Retired); replaced && slices.Contains(target, r.Volume) {
				move(id, &r.Backups, &r.Retired)
			}
		}
	}
	for _, id := range target {
		if !slices.Contains(holders, id) {
			r.Retired = slices.DeleteFunc(r.Retired, func(other string) bool { return other == id })
			r.Joining = append(r.Joining, id)
		}
	}
	if slices.Equal(holders, wire.RegionHolders(r)) {
		return false
	}
	r.Revision++
	return true
}

func countUp(view place.View, volumes []string) (n int) {
	for _, id := range volumes {
		if view.Of(id).Up {
			n++
		}
	}
	return n
}

func targetOf(r *peerpb.Region, view place.View, asked int, failing []string) []string {
	if len(failing) > 0 {
		view.Volumes = slices.Clone(view.Volumes)
		for i, v := range view.Volumes {
			if v.State == place.Live && slices.Contains(failing, v.ID) && !slices.Contains(wire.InSync(r), v.ID) {
				view.Volumes[i].State, view.Volumes[i].Up = place.Lost, false
			}
		}
	}
	// There are too many if fewer are asked for now, or if a lost one is back.
	room := cmp.Or(asked, place.DefaultCopies)
	return slices.DeleteFunc(view.Mend(wire.RegionHolders(r), asked), func(id string) bool {
		if view.Of(id).State != place.Live {
			return false
		}
		room--
		return room < 0
	})
}
