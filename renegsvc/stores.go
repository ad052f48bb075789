package renegsvc

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/sluicedb/sluice/internal/cluster"
	"github.com/sluicedb/sluice/renegsvc/internal/place"
)

// roster remembers the volumes that this daemon has seen since it began to lead.
type roster struct {
	mu       sync.Mutex
	began    time.Time
	seen     map[string]sighting
	draining []string // the catalog's, once read
	read     bool
}

type sighting struct {
	zone string
	last time.Time
}

// stores joins what gossip says of the volumes with what the catalog does.
func (s *server) stores(ctx context.Context) (place.View, error) {
	r := &s.roster
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.read {
		var err error
		if r.draining, err = s.Catalog.Draining(ctx); err != nil {
			return place.View{}, err
		}
		r.read = true
	}
	now := time.Now()
	stateSince := func(last time.Time) place.State {
		if now.Sub(last) >= s.RebuildAfter {
			return place.Lost
		}
		return place.Absent
	}
	volumes := map[string]place.Volume{}
	for _, id := range r.draining {
		volumes[id] = place.Volume{ID: id}
	}
	for id, seen := range r.seen {
		volumes[id] = place.Volume{ID: id, Zone: seen.zone, State: stateSince(seen.last)}
	}
	for _, m := range slices.Backward(s.Network.Members(cluster.Store)) {
		volumes[m.Volume] = place.Volume{ID: m.Volume, Zone: m.Zone, Addr: m.Addr, Started: m.Started, Up: true}
		r.seen[m.Volume] = sighting{m.Zone, now}
	}
	view := place.View{Unseen: stateSince(r.began), Volumes: slices.SortedFunc(maps.Values(volumes), func(a, b place.Volume) int { return cmp.Compare(a.ID, b.ID) })}
	for i, v := range view.Volumes {
		if slices.Contains(r.draining, v.ID) {
			view.Volumes[i].State = place.Draining
		}
	}
	return view, nil
}

func (s *server) setDraining(ctx context.Context, volume string, on bool) error {
	s.roster.mu.Lock()
	defer s.roster.mu.Unlock()
	s.roster.read = false
	return s.Catalog.SetDraining(ctx, volume, on)
}
