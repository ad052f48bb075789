package renegsvc

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/sluicedb/sluice/internal/cluster"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/peerpb"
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
		full := m.Full || volumes[m.Volume].Full // as any of the stores that share it has found
		volumes[m.Volume] = place.Volume{ID: m.Volume, Zone: m.Zone, Addr: m.Addr, Started: m.Started, Up: true, Full: full}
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

// assign returns the stores that can take the shards of a new epoch, and the backups of each.
func (s *server) assign(view place.View, asked int) (stores []cluster.Member, backups [][]place.Volume, err error) {
	asked = cmp.Or(asked, s.Replicas)
	takers := view.Takers(asked)
	for _, m := range s.Network.Members(cluster.Store) {
		if slices.Contains(takers, view.Of(m.Volume)) {
			stores = append(stores, m)
			backups = append(backups, describe(view, view.Extend([]string{m.Volume}, cmp.Or(asked, place.DefaultCopies), 0)[1:]))
		}
	}
	switch live := view.Count(place.Live); {
	case len(stores) == 0:
		return nil, nil, fault.Unavailable.Errorf("no store daemon is alive, or all are drained")
	case asked > live && s.Network.Self() == "":
		return nil, nil, fault.Invalid.Errorf("%d replicas need a cluster with as many stores; a data directory holds one copy", asked)
	case asked > live:
		return nil, nil, fault.Unavailable.Errorf("%d replicas need as many live stores with directories of their own, and there are %d", asked, live)
	}
	return stores, backups, nil
}

func describe(view place.View, ids []string) (volumes []place.Volume) {
	for _, id := range ids {
		volumes = append(volumes, view.Of(id))
	}
	return volumes
}

// addrsOf returns the addresses of the stores of those volumes that have one.
func addrsOf(volumes []place.Volume) (addrs []string) {
	for _, v := range volumes {
		if v.Up {
			addrs = append(addrs, v.Addr)
		}
	}
	return addrs
}

func byVolume(volumes []place.Volume) map[string]string {
	addrs := map[string]string{}
	for _, v := range volumes {
		addrs[v.ID] = v.Addr
	}
	return addrs
}

// setHolders says where the copies of all lanes of a shard are.
func setHolders(e *peerpb.Epoch, number int, holders []string) {
	for _, shard := range slices.Concat(e.Shards, e.IndexShards) {
		if int(shard.Number) == number {
			shard.Volume, shard.Backups = holders[0], holders[1:]
		}
	}
}
