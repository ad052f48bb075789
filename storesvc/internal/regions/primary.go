package regions

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io/fs"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/sluicedb/sluice/internal/cluster"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/rangetable"
	"github.com/sluicedb/sluice/storesvc/internal/regions/ship"
)

// A primary resigns at most once in resignEvery, so that a region whose copies
// are all unfit comes to rest and says why.
const resignEvery = 30 * time.Second

// askMaps makes a call that is safe to repeat, for no longer than an election takes.
func (s *Server) askMaps(ctx context.Context, ask func(context.Context, peerpb.RegionMapServiceClient) error) error {
	if s.embedded() {
		return cluster.AskMaps(ctx, s.Network, ask)
	}
	limited, cancel := context.WithTimeout(ctx, 15*time.Second)
	defer cancel()
	defer context.AfterFunc(s.ctx, cancel)()
	err := cluster.AskMaps(limited, s.Network, ask)
	if err != nil && limited.Err() != nil && ctx.Err() == nil {
		return fault.Unavailable.Errorf("the catalog cannot be reached: %s", err.Error())
	}
	return err
}

// entry returns what the catalog says of a slot's region.
func (s *Server) entry(ctx context.Context, r *peerpb.Region) (*peerpb.Region, error) {
	var resp *peerpb.GetMapResponse
	err := s.askMaps(ctx, func(ctx context.Context, maps peerpb.RegionMapServiceClient) (err error) {
		resp, err = maps.GetMap(ctx, &peerpb.GetMapRequest{Table: r.Table, Peek: true})
		return err
	})
	if err != nil {
		return nil, err
	}
	filling := slices.DeleteFunc(slices.Clone(resp.Map.Spare), func(r *peerpb.Region) bool { return r.Parent == "" })
	for _, listed := range slices.Concat(resp.Map.Regions, filling) {
		if listed.Id == r.Id {
			return listed, nil
		}
	}
	return nil, errMoved
}

// asPrimary names a slot's region with this store as its primary.
func (sl *slot) asPrimary() *peerpb.Region {
	return &peerpb.Region{Table: sl.info.Table, Id: sl.info.Id, Volume: sl.volume}
}

// failure is why a primary takes no more writes, or nil.
func (sl *slot) failure() error {
	if m := sl.mirror.Load(); m != nil {
		return cmp.Or(m.Err(), sl.region.Err())
	}
	return nil
}

func (sl *slot) writable() bool { return sl.mirror.Load() != nil && sl.failure() == nil }

// own opens a slot's region as its primary. Here and below, the caller holds the
// slot's lock for writing.
func (s *Server) own(ctx context.Context, sl *slot) error {
	if sl.closed {
		return errClosing
	}
	if sl.writable() {
		return nil
	}
	if s.resign(ctx, sl, sl.failure()) {
		return errMoved
	}
	// A backup follows on until the catalog has said that it is promoted.
	if sl.backup == nil {
		s.shut(sl)
	}
	err := s.lockRegion(ctx, sl)
	if err == nil {
		if err = s.claim(ctx, sl); err != nil {
			if sl.backup == nil {
				s.shut(sl)
			}
			return err
		}
		s.vacate(sl)
		err = s.open(sl)
	}
	if err == nil {
		return nil
	}
	if s.shut(sl); s.resign(ctx, sl, err) {
		return errMoved
	}
	return err
}

func (s *Server) claim(ctx context.Context, sl *slot) error {
	return s.askMaps(ctx, func(ctx context.Context, maps peerpb.RegionMapServiceClient) error {
		claim, err := maps.Claim(ctx, &peerpb.ClaimRequest{Region: sl.asPrimary()})
		if err == nil {
			sl.info, sl.splitAt = claim.Region, s.splitSize(claim.Regions)
		}
		return err
	})
}

func (s *Server) open(sl *slot) error {
	r := sl.info
	before, err := sl.copy.Settle()
	if err == nil && r.LastFlush && before.GetVolume() != sl.volume {
		err = rangetable.CutTail(s.Dir.FS, sl.copy.Dir)
	}
	// An embedded store on its own has no use for terms, and spares itself the syncs.
	term := r.Term
	if s.embedded() && len(r.Backups)+len(r.Joining)+len(r.Retired) == 0 {
		term = 0
	}
	if err == nil && (term != 0 || before == nil || before.Parent != r.Parent || !bytes.Equal(before.End, r.End)) {
		err = sl.copy.Describe(r)
	}
	if err != nil {
		return missing(err)
	}
	m := ship.NewMirror(ship.Config{Copy: sl.copy, Network: s.Network, Log: s.Log, Rebuilds: s.rebuilds}, r)
	sl.mirror.Store(m)
	if sl.region, err = s.engine.OpenInTerm(m.FS(), sl.copy.Dir, term); err != nil {
		return missing(err)
	}
	if err := m.Start(); err != nil {
		return err
	}
	if s.borrows(sl) {
		s.beginLoan(sl)
	}
	return sl.region.Trim(r.End) // in case a split was cut short
}

// refresh has a region that a split has filled make sure that the catalog durably lists it.
func (s *Server) refresh(ctx context.Context, sl *slot) error {
	var resp *peerpb.AmendResponse
	known := proto.CloneOf(sl.info)
	known.Revision = -1 // changes nothing
	err := s.askMaps(ctx, func(ctx context.Context, maps peerpb.RegionMapServiceClient) (err error) {
		resp, err = maps.Amend(ctx, &peerpb.AmendRequest{Region: known})
		return err
	})
	m := sl.mirror.Load()
	switch {
	case errors.Is(err, fault.Moved):
		m.Fail(err)
	case err != nil:
	case resp.Region.Parent != "":
		err = errMoved
	default:
		sl.info, sl.splitAt = resp.Region, s.splitSize(resp.Regions)
		err = m.Adopt(resp.Region)
	}
	return err
}

func (s *Server) mayResign(sl *slot, cause error) bool {
	if m := sl.mirror.Load(); m != nil && len(m.Region().Backups) == 0 {
		return false
	}
	return !s.embedded() && ship.IsDiskFault(cause) && time.Since(sl.resigned) > resignEvery
}

// resign hands a region to a backup if its disk is the cause of a failure, and reports whether it did.
func (s *Server) resign(ctx context.Context, sl *slot, cause error) (resigned bool) {
	if !s.mayResign(sl, cause) {
		return false
	}
	sl.suspect = sl.suspect || errors.Is(cause, fault.Corrupt)
	_ = s.askMaps(ctx, func(ctx context.Context, maps peerpb.RegionMapServiceClient) error {
		resp, err := maps.Resign(ctx, &peerpb.ResignRequest{Region: sl.asPrimary()})
		resigned = resp.GetResigned()
		return err
	})
	if resigned {
		s.Log.Warn("a backup takes over a region", "table", sl.info.Table, "region", sl.info.Id, "error", cause)
		if m := sl.mirror.Load(); m != nil {
			m.Fail(errMoved)
		}
		s.shut(sl)
		sl.resigned = time.Now()
	}
	return resigned
}

// TendRegion has a primary take on the backups that the catalog gives it.
func (s *Server) TendRegion(ctx context.Context, req *peerpb.TendRegionRequest) (*peerpb.TendRegionResponse, error) {
	sl, err := s.slot(req.Region, "")
	if err != nil {
		return nil, err
	}
	sl.depose(req.Region.Term)
	if err := s.enter(ctx, sl, true); err != nil {
		return nil, err
	}
	m, splitting := sl.mirror.Load(), sl.split != nil
	sl.mu.RUnlock()
	err = m.Adopt(req.Region)
	return &peerpb.TendRegionResponse{Failing: m.Failing(), Splitting: splitting}, err
}

// depose ends an earlier term, so that the calls which wait in it let go of the slot.
func (sl *slot) depose(term int64) {
	if m := sl.mirror.Load(); m != nil && m.Region().Term < term {
		m.Fail(errMoved)
	}
}

// missing calls a copy corrupt if its directory is gone.
func missing(err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return fault.Corrupt.Errorf("a file of a table is missing: %s", err.Error())
	}
	return err
}
