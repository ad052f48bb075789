package querysvc

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"slices"
	"sort"
	"strings"
	"time"

	"github.com/sluicedb/sluice/internal/cluster"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/wire"
)

type regionMap struct{ *peerpb.RegionMap }

func (m regionMap) find(key []byte) *peerpb.Region {
	return m.Regions[sort.Search(len(m.Regions), func(i int) bool { return bytes.Compare(m.Regions[i].Start, key) > 0 })-1]
}

// byID returns nil for a region that has been dropped.
func (m regionMap) byID(id string) *peerpb.Region {
	if i := slices.IndexFunc(m.Regions, func(r *peerpb.Region) bool { return r.Id == id }); i >= 0 {
		return m.Regions[i]
	}
	return nil
}

// reload keeps the map that it had if the catalog cannot be reached, since other regions may still serve.
func (t *tables) reload(ctx context.Context, table string, create bool) (m regionMap, err error) {
	req := &peerpb.GetMapRequest{Table: table, Create: create}
	if create && wire.IsSystem(table) && t.termCopies != nil {
		req.TermCopies = t.termCopies()
	}
	err = cluster.AskMaps(ctx, t.network, func(ctx context.Context, maps peerpb.RegionMapServiceClient) error {
		resp, err := maps.GetMap(ctx, req)
		m.RegionMap = resp.GetMap()
		return err
	})
	if err == nil {
		t.maps.Store(table, m)
	} else if errors.Is(err, fault.NotFound) {
		t.maps.Delete(table)
	}
	return m, err
}

// failoverTime is how long a call waits for a region to have a working primary.
const failoverTime = 20 * time.Second

// patience paces the tries of one call.
type patience struct {
	since time.Time
	pause time.Duration
}

// wait reports whether to try again. The first time it does so at once.
func (p *patience) wait(ctx context.Context) bool {
	if p.since.IsZero() {
		p.since = time.Now()
		return ctx.Err() == nil
	}
	p.pause = min(2*p.pause+time.Millisecond, 100*time.Millisecond)
	select {
	case <-ctx.Done():
		return false
	case <-time.After(p.pause):
		return time.Since(p.since) < failoverTime
	}
}

// stranded returns an error if no failover can bring a region back.
func (t *tables) stranded(r *peerpb.Region) error {
	volumes := wire.InSync(r)
	if len(t.served(volumes)) > 0 {
		return nil
	}
	return fault.Unavailable.Errorf("no copy of region %s of table %s is left: no live store has the data directory with identity %s", r.Id, r.Table, strings.Join(volumes, " or "))
}

// failedOver returns the region whose primary an error is about, if another might take its place.
func (t *tables) failedOver(err error) *peerpb.Region {
	if e, ok := errors.AsType[*cluster.RegionError](err); ok && t.network.Self() != "" {
		return e.Region
	}
	return nil
}

// routed runs call with a table's map, and again with a fresh one whenever it is
// redirected or a primary fails.
func (t *tables) routed(ctx context.Context, table string, create bool, call func(regionMap) error) (err error) {
	kept, cached := t.maps.Load(table)
	m, _ := kept.(regionMap)
	for p := new(patience); ; cached = false {
		if !cached {
			if m, err = t.reload(ctx, table, create); err != nil {
				return err
			}
		}
		err = call(m)
		switch r := t.failedOver(err); {
		case r != nil:
			if err := t.stranded(r); err != nil && !cached {
				return err
			}
		// A map may also be stale in having more regions than there are.
		case errors.Is(err, fault.Moved), cached && errors.Is(err, errSpans):
		default:
			return err
		}
		if p.wait(ctx) {
			continue
		}
		if errors.Is(err, fault.Moved) {
			err = fault.Aborted.Errorf("the regions of table %s keep changing; try again", table)
		}
		return cmp.Or(ctx.Err(), fault.Flatten(err))
	}
}
