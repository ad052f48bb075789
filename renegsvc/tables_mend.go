package renegsvc

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
	"google.golang.org/protobuf/proto"

	"github.com/sluicedb/sluice/internal/catalog"
	"github.com/sluicedb/sluice/internal/cluster"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/wire"
	"github.com/sluicedb/sluice/renegsvc/internal/place"
	"github.com/sluicedb/sluice/renegsvc/internal/succession"
)

const (
	// rereadEvery finds what an embedded process has done to a catalog in a directory.
	rereadEvery = time.Minute
	// An errand that leaves its reason standing is run again after errandEvery.
	errandEvery, errandTime = 2 * time.Second, time.Minute
	// A volume that fails to take a copy is passed over for shunTime.
	shunTime = time.Minute
)

// tableMender is what mendTables keeps between rounds.
type tableMender struct {
	prepared atomic.Bool
	// Only mendTables uses these two.
	maps map[string]*peerpb.RegionMap
	read time.Time

	mu      sync.Mutex
	touched map[string]bool      // tables whose maps may have changed
	errands map[string]time.Time // when each may be run again; zero while it runs
	shunned map[string]time.Time // volumes, and until when
	cramped map[string]time.Time // likewise, of primaries with no room to begin a term
}

// crampedAdvice is for a primary that must note a term and its backups on disk before it may ship anything.
const crampedAdvice = "the store's disk is full, and it has the only copy in sync of part of a table, which cannot be copied until a little room is made; " +
	"remove an epoch or another file there, or enlarge the disk"

func (m *tableMender) isCramped(volume string) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return !m.cramped[volume].IsZero()
}

func (m *tableMender) touch(table string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.touched != nil {
		m.touched[table] = true
	}
}

// beginRound returns the tables to read again, and the volumes to pass over.
func (m *tableMender) beginRound() (touched, shunned []string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.maps == nil {
		m.maps, m.errands = map[string]*peerpb.RegionMap{}, map[string]time.Time{}
		m.shunned, m.cramped = map[string]time.Time{}, map[string]time.Time{}
	}
	over := func(_ string, until time.Time) bool { return !until.IsZero() && time.Now().After(until) }
	maps.DeleteFunc(m.errands, over)
	maps.DeleteFunc(m.shunned, over)
	maps.DeleteFunc(m.cramped, over)
	touched, m.touched = slices.Collect(maps.Keys(m.touched)), map[string]bool{}
	return touched, slices.Collect(maps.Keys(m.shunned))
}

// mendTables orders failovers and rebuilds. It returns how many regions lack a
// copy, and how many each volume holds. It waits for the catalog but for no store.
func (s *server) mendTables(ctx context.Context, view place.View) (lacking int, held map[string]int, err error) {
	touched, shunned := s.mender.beginRound()
	if err := s.readTables(ctx, touched); err != nil {
		s.mender.read = time.Time{}
		return 0, nil, err
	}
	var changes errgroup.Group
	changes.SetLimit(16)
	held = map[string]int{}
	for _, m := range s.mender.maps {
		due := false
		for _, r := range m.Regions {
			if view.Lacking(wire.InSync(r), s.Replicas) || len(r.Joining) > 0 {
				lacking++
			}
			if succession.Mend(proto.CloneOf(r), view, s.Replicas, shunned) {
				due = true
			} else {
				s.tend(r, view)
			}
			count(held, view, wire.RegionHolders(r), r.Retired)
		}
		for _, r := range m.Spare {
			count(held, view, nil, copiesOf(r))
			if isDoomed(r) && (slices.ContainsFunc(copiesOf(r), upIn(view)) || mayAnswer(r)) {
				s.errand("sweep "+m.Table, func(ctx context.Context) error { return regionMaps{server: s}.sweep(ctx, m.Table) })
			} else if i := find(m.Regions, r.Parent); i >= 0 && view.Of(m.Regions[i].Volume).Up {
				s.errand("split "+r.Id, func(ctx context.Context) error { return s.checkSplit(ctx, m.Regions[i], r) })
			}
		}
		if due {
			changes.Go(func() error { return s.mendTable(ctx, m.Table, view, shunned) })
		}
	}
	return lacking, held, changes.Wait()
}

func upIn(view place.View) func(string) bool {
	return func(id string) bool { return view.Of(id).Up }
}

// count leaves out the leftovers that no store is there to delete.
func count(held map[string]int, view place.View, copies, leftovers []string) {
	for _, id := range copies {
		held[id]++
	}
	for _, id := range leftovers {
		if view.Of(id).Up {
			held[id]++
		}
	}
}

func (s *server) readTables(ctx context.Context, names []string) (err error) {
	m := &s.mender
	if time.Since(m.read) > rereadEvery {
		if names, err = s.Catalog.Tables(ctx); err != nil {
			return err
		}
		clear(m.maps)
		m.read = time.Now()
	}
	for _, name := range names {
		t, err := s.Catalog.Table(ctx, name)
		if errors.Is(err, fault.Corrupt) { // the other tables must still fail over
			s.Log.Error("a table's map is damaged", "error", err)
		} else if err != nil {
			return err
		}
		if m.maps[name] = t.RegionMap; err != nil || len(t.Regions)+len(t.Spare) == 0 {
			delete(m.maps, name)
		}
	}
	return nil
}

func (s *server) mendTable(ctx context.Context, table string, view place.View, shunned []string) error {
	return regionMaps{server: s}.change(ctx, table, func(t *catalog.Table) error {
		for _, r := range t.Regions {
			if before := r.Volume; succession.Mend(r, view, s.Replicas, shunned) && r.Volume != before {
				disown(t, r)
				s.Log.Info("a region gets a new primary", "table", table, "region", r.Id, "from", before, "to", r.Volume, "term", r.Term)
			}
		}
		return s.Catalog.PutTable(ctx, t)
	})
}

// tend has the stores do what a region's entry asks of them.
func (s *server) tend(r *peerpb.Region, view place.View) {
	if view.Of(r.Volume).Up && slices.ContainsFunc(r.Joining, upIn(view)) {
		s.errand("tend "+r.Id, func(ctx context.Context) error {
			return cluster.AskOwner(ctx, s.Network, r, func(ctx context.Context, store peerpb.RegionServiceClient) error {
				resp, err := store.TendRegion(ctx, &peerpb.TendRegionRequest{Region: r})
				s.mender.mu.Lock()
				defer s.mender.mu.Unlock()
				for _, id := range resp.GetFailing() {
					s.mender.shunned[id] = time.Now().Add(shunTime)
				}
				if errors.Is(err, fault.Exhausted) && len(r.Backups) == 0 {
					if s.mender.cramped[r.Volume].IsZero() {
						s.Log.Warn(crampedAdvice, "table", r.Table, "volume", r.Volume, "error", err)
					}
					s.mender.cramped[r.Volume] = time.Now().Add(3 * errandEvery)
				}
				return err
			})
		})
	}
	if slices.ContainsFunc(r.Retired, upIn(view)) {
		s.errand("retire "+r.Id, func(ctx context.Context) error {
			dropped, err := s.dropCopies(ctx, r, r.Retired)
			if dropped == nil {
				return err
			}
			return regionMaps{server: s}.changeRegion(ctx, r, func(t *catalog.Table, now *peerpb.Region) error {
				if now.Revision != r.Revision { // they may have had a copy again since
					return nil
				}
				now.Retired = without(now.Retired, dropped)
				return s.Catalog.PutTable(ctx, t)
			})
		})
	}
}

// checkSplit dooms the new region of a split that its primary has given up.
func (s *server) checkSplit(ctx context.Context, parent, upper *peerpb.Region) error {
	var resp *peerpb.TendRegionResponse
	if err := cluster.AskOwner(ctx, s.Network, parent, func(ctx context.Context, store peerpb.RegionServiceClient) (err error) {
		resp, err = store.TendRegion(ctx, &peerpb.TendRegionRequest{Region: parent})
		return err
	}); err != nil || resp.Splitting {
		return err
	}
	return regionMaps{server: s}.change(ctx, parent.Table, func(t *catalog.Table) error {
		// It may have been committed meanwhile, or disowned for another split.
		if i := find(t.Spare, upper.Id); i < 0 || t.Spare[i].Parent != parent.Id {
			return nil
		}
		disown(t, parent)
		return s.Catalog.PutTable(ctx, t)
	})
}

// errand runs some calls to stores in the background, unless it has just done so.
func (s *server) errand(name string, run func(context.Context) error) {
	m := &s.mender
	m.mu.Lock()
	defer m.mu.Unlock()
	if _, recent := m.errands[name]; recent {
		return
	}
	m.errands[name] = time.Time{}
	s.running.Go(func() {
		ctx, cancel := context.WithTimeout(s.ctx, errandTime)
		defer cancel()
		if err := run(ctx); err != nil {
			s.Log.Debug("a store has not done its part, and will be asked again", "errand", name, "error", err)
		}
		m.mu.Lock()
		defer m.mu.Unlock()
		m.errands[name] = time.Now().Add(errandEvery)
	})
}
