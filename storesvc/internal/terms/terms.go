// Package terms serves searches of the regions of the table of tags.
//
// A store keeps each region's terms in an adaptive radix tree, which it builds when
// the region is first searched or weighed and then keeps in step with every write.
// The tree is only a faster copy. While it is being built, or if memory does not
// reach, the table answers instead.
package terms

import (
	"bytes"
	"context"
	"slices"
	"sync"

	"github.com/sluicedb/sluice/internal/dart"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/rangetable"
	"github.com/sluicedb/sluice/internal/record"
)

// Regions is the store's regions.
type Regions interface {
	// Snapshot returns the state of one that this store serves, and that has the keys from from up to to.
	Snapshot(ctx context.Context, r *peerpb.Region, from, to []byte) (rangetable.Snapshot, error)
	// Doubt is told how a read ended, so that a damaged copy can give way to another.
	Doubt(ctx context.Context, r *peerpb.Region, err error) error
}

// Server is the TermService of a store.
type Server struct {
	peerpb.UnimplementedTermServiceServer
	regions  Regions
	budget   budget
	ctx      context.Context
	stop     context.CancelFunc
	building sync.WaitGroup

	mu     sync.Mutex
	shards map[string]*shard // by region
}

// New returns a server whose trees may take so many bytes. With none it keeps nothing between calls.
func New(regions Regions, memory int64) *Server {
	s := &Server{regions: regions, budget: budget{most: memory}, shards: map[string]*shard{}}
	s.ctx, s.stop = context.WithCancel(context.Background())
	return s
}

// Close ends the building of trees.
func (s *Server) Close() {
	s.mu.Lock()
	s.stop()
	s.mu.Unlock()
	s.building.Wait()
}

// Wrote is told of each write to a region before that is acknowledged. Without
// operations it says that the region may have changed in some other way.
func (s *Server) Wrote(region string, ops []rangetable.Op) {
	s.mu.Lock()
	sh := s.shards[region]
	if ops == nil {
		delete(s.shards, region)
	}
	s.mu.Unlock()
	switch {
	case sh == nil:
	case ops == nil:
		sh.retire()
	default:
		sh.wrote(ops)
	}
}

// shard returns what is kept of a region, and begins to build that if need be; nil if nothing is kept.
func (s *Server) shard(r *peerpb.Region) *shard {
	s.mu.Lock()
	defer s.mu.Unlock()
	sh := s.shards[r.Id]
	switch {
	case s.budget.most == 0 || s.ctx.Err() != nil:
		return nil
	case sh != nil && bytes.Equal(sh.region.Start, r.Start) && bytes.Equal(sh.region.End, r.End):
		return sh
	case sh != nil:
		sh.retire()
	}
	// Writes are noted from before the snapshot, so none falls between the two.
	sh = newShard(r, &s.budget)
	s.shards[r.Id] = sh
	s.building.Go(func() {
		defer close(sh.built)
		if s.reading(s.ctx, r, sh.build) == nil {
			return
		}
		sh.retire()
		s.mu.Lock()
		defer s.mu.Unlock()
		if s.shards[r.Id] == sh {
			delete(s.shards, r.Id)
		}
	})
	return sh
}

// reading lends a scan of a snapshot of the whole of a region.
func (s *Server) reading(ctx context.Context, r *peerpb.Region, read func(dart.Scan) error) error {
	if r.GetTable() != dart.TableName {
		return fault.Invalid.Errorf("%.140q is not the table of tags", r.GetTable())
	}
	snap, err := s.regions.Snapshot(ctx, r, r.Start, r.End)
	if err != nil {
		return err
	}
	defer snap.Close()
	seen := 0
	err = read(func(from, to []byte, visit func([]byte) error) error {
		if len(to) == 0 {
			to = nil
		}
		return snap.Scan(from, to, 0, func(key, _ []byte) error {
			if seen++; seen%4096 == 0 && ctx.Err() != nil {
				return ctx.Err()
			}
			return visit(key)
		})
	})
	return s.regions.Doubt(ctx, r, err)
}

// FindTerms streams the objects of the terms that match a pattern.
func (s *Server) FindTerms(req *peerpb.FindTermsRequest, stream peerpb.TermService_FindTermsServer) error {
	pattern := dart.Pattern{Name: req.Name, Text: req.Text, AnyBefore: req.AnyBefore, AnyAfter: req.AnyAfter}
	finder := dart.NewFinder(dart.Query{Pattern: pattern, Copy: int(req.Copy)})
	send := func(hits dart.Hits) error {
		return stream.Send(&peerpb.FindTermsResponse{Objects: hits.Objects, Doubtful: hits.Doubtful})
	}
	// The snapshot also shows that the region is still this store's to answer for.
	return s.reading(stream.Context(), req.Region, func(scan dart.Scan) error {
		if hold := s.shard(req.Region).holder(); hold != nil {
			return finder.InTree(hold, send)
		}
		return finder.InTable(req.Region, scan, send)
	})
}

// ReadKeys streams the keys that have some prefixes.
func (s *Server) ReadKeys(req *peerpb.ReadKeysRequest, stream peerpb.TermService_ReadKeysServer) error {
	var keys [][]byte
	size := 0
	err := s.reading(stream.Context(), req.Region, func(scan dart.Scan) error {
		return dart.Read(scan, req.Prefixes, func(key []byte) (err error) {
			keys = append(keys, slices.Clone(key))
			if size += len(key) + 32; size >= record.BatchBytes {
				err, keys, size = stream.Send(&peerpb.ReadKeysResponse{Keys: keys}), nil, 0
			}
			return err
		})
	})
	if err != nil || keys == nil {
		return err
	}
	return stream.Send(&peerpb.ReadKeysResponse{Keys: keys})
}

// WeighTerms counts a region's terms.
func (s *Server) WeighTerms(ctx context.Context, req *peerpb.WeighTermsRequest) (*peerpb.WeighTermsResponse, error) {
	resp := new(peerpb.WeighTermsResponse)
	return resp, s.reading(ctx, req.Region, func(scan dart.Scan) error {
		var known bool
		if resp.Terms, known = s.shard(req.Region).count(ctx); known {
			return nil
		}
		return scan(req.Region.Start, req.Region.End, func(key []byte) error {
			if _, term := dart.Indexed(key); term {
				resp.Terms++
			}
			return nil
		})
	})
}

// CutTerms proposes where to split a region.
func (s *Server) CutTerms(ctx context.Context, req *peerpb.CutTermsRequest) (*peerpb.CutTermsResponse, error) {
	resp := new(peerpb.CutTermsResponse)
	return resp, s.reading(ctx, req.Region, func(scan dart.Scan) (err error) {
		resp.At, resp.Terms, err = dart.Cut(req.Region, scan, req.Terms)
		return err
	})
}
