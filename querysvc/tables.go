package querysvc

import (
	"bytes"
	"context"
	"errors"
	"sort"
	"sync"

	"golang.org/x/sync/errgroup"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/cluster"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/rangetable"
	"github.com/sluicedb/sluice/internal/wire"
)

// tables routes calls to regions by maps that it keeps until a store says that one is stale.
type tables struct {
	pb.UnimplementedTableServiceServer
	network cluster.Network
	maps    sync.Map // table name to regionMap
}

type regionMap []*peerpb.Region

func (m regionMap) find(key []byte) *peerpb.Region {
	return m[sort.Search(len(m), func(i int) bool { return bytes.Compare(m[i].Start, key) > 0 })-1]
}

// routed runs call with a table's map, and again with a fresh one whenever it is redirected.
func (t *tables) routed(ctx context.Context, table string, create bool, call func(regionMap) error) error {
	for range 4 * maxTries {
		m, cached := t.maps.Load(table)
		if !cached {
			maps, err := cluster.MapsOf(t.network)
			if err != nil {
				return err
			}
			resp, err := maps.GetMap(ctx, &peerpb.GetMapRequest{Table: table, Create: create})
			if err != nil {
				return err
			}
			m = regionMap(resp.Map.Regions)
			t.maps.Store(table, m)
		}
		err := call(m.(regionMap))
		// A map may also be stale in naming a store that has gone, or more regions than there are.
		if err != nil {
			t.maps.Delete(table)
		}
		if !errors.Is(err, fault.Moved) && (!cached || !errors.Is(err, errSpans)) {
			return err
		}
	}
	return fault.Aborted.Errorf("the regions of table %s keep changing; try again", table)
}

var errSpans = fault.Conflict.Errorf("the keys of an atomic batch must be in one region of their table, and these are not; nothing was written")

func (t *tables) Apply(ctx context.Context, req *pb.ApplyRequest) (*pb.ApplyResponse, error) {
	if err := rangetable.Check(wire.Ops(req.Ops)...); err != nil {
		return nil, err
	}
	left := req.Ops
	return &pb.ApplyResponse{}, t.routed(ctx, req.Table, true, func(m regionMap) (err error) {
		groups := map[*peerpb.Region][]*pb.Op{m[0]: left}
		if len(m) > 1 {
			clear(groups)
			for _, op := range left {
				r := m.find(op.Key)
				groups[r] = append(groups[r], op)
			}
		}
		if req.Atomic && len(groups) > 1 {
			return errSpans
		}
		left, err = t.write(ctx, groups)
		return err
	})
}

// write returns the operations that were redirected.
func (t *tables) write(ctx context.Context, groups map[*peerpb.Region][]*pb.Op) (moved []*pb.Op, err error) {
	var mu sync.Mutex
	var g errgroup.Group
	g.SetLimit(fanout)
	for r, ops := range groups {
		g.Go(func() error {
			failure := cluster.AskOwner(t.network, r, func(store peerpb.RegionServiceClient) error {
				_, err := store.WriteRegion(ctx, &peerpb.WriteRegionRequest{Region: r, Ops: ops})
				return err
			})
			if !errors.Is(failure, fault.Moved) {
				return failure
			}
			mu.Lock()
			defer mu.Unlock()
			moved, err = append(moved, ops...), failure
			return nil
		})
	}
	if failure := g.Wait(); failure != nil {
		return nil, failure
	}
	return moved, err
}

func (t *tables) Get(ctx context.Context, req *pb.GetRequest) (*pb.GetResponse, error) {
	if err := rangetable.Check(rangetable.Op{Key: req.Key}); err != nil {
		return nil, err
	}
	resp := new(pb.GetResponse)
	return resp, t.routed(ctx, req.Table, false, func(m regionMap) error {
		r := m.find(req.Key)
		return cluster.AskOwner(t.network, r, func(store peerpb.RegionServiceClient) error {
			got, err := store.GetRegion(ctx, &peerpb.GetRegionRequest{Region: r, Key: req.Key})
			resp.Found, resp.Value = got.GetFound(), got.GetValue()
			return err
		})
	})
}

// earlier returns the lesser of two ends, of which an empty one is none.
func earlier(a, b []byte) []byte {
	if len(a) == 0 || len(b) > 0 && bytes.Compare(b, a) < 0 {
		return b
	}
	return a
}

// span returns a request's keys as from <= key < to.
func span(req *pb.ScanRequest) (from, to []byte, err error) {
	switch {
	case req.Limit < 0:
		return nil, nil, fault.Invalid.Errorf("the limit, %d, is negative", req.Limit)
	case len(req.To) > 0 && bytes.Compare(req.From, req.To) > 0:
		return nil, nil, fault.Invalid.Errorf("the first key, %.40q, is after the last, %.40q", req.From, req.To)
	case len(req.To) > 0:
		to = wire.After(req.To)
	}
	if from = req.From; bytes.Compare(req.Prefix, from) > 0 {
		from = req.Prefix
	}
	for n := len(req.Prefix) - 1; n >= 0; n-- {
		if req.Prefix[n] < 0xff {
			return from, earlier(to, append(req.Prefix[:n:n], req.Prefix[n]+1)), nil
		}
	}
	return from, to, nil
}

func (t *tables) Scan(req *pb.ScanRequest, stream pb.TableService_ScanServer) error {
	from, to, err := span(req)
	ctx, sent := stream.Context(), int64(0)
	for more := true; more && err == nil; {
		err = t.routed(ctx, req.Table, false, func(m regionMap) error {
			if more = len(to) == 0 || bytes.Compare(from, to) < 0; !more {
				return nil
			}
			r := m.find(from)
			if err := cluster.AskOwner(t.network, r, func(store peerpb.RegionServiceClient) error {
				pairs, err := store.ScanRegion(ctx, &peerpb.ScanRegionRequest{Region: r, From: from, To: earlier(to, r.End), Limit: max(req.Limit-sent, 0)})
				if err != nil {
					return err
				}
				return receive(pairs, func(resp *peerpb.ScanRegionResponse) error {
					sent += int64(len(resp.Pairs))
					return stream.Send(&pb.ScanResponse{Pairs: resp.Pairs})
				})
			}); err != nil {
				return err
			}
			from, more = r.End, len(r.End) > 0 && (req.Limit == 0 || sent < req.Limit)
			return nil
		})
	}
	return err
}

func (t *tables) ListTables(ctx context.Context, _ *pb.ListTablesRequest) (*pb.ListTablesResponse, error) {
	maps, err := cluster.MapsOf(t.network)
	if err != nil {
		return nil, err
	}
	list, err := maps.ListMaps(ctx, &peerpb.ListMapsRequest{})
	resp := new(pb.ListTablesResponse)
	for _, m := range list.GetMaps() {
		volumes := map[string]bool{}
		for _, r := range m.Regions {
			volumes[r.Volume] = true
		}
		resp.Tables = append(resp.Tables, &pb.TableInfo{Name: m.Table, Regions: int32(len(m.Regions)), Volumes: int32(len(volumes))})
	}
	return resp, err
}

func (t *tables) DropTable(ctx context.Context, req *pb.DropTableRequest) (*pb.DropTableResponse, error) {
	defer t.maps.Delete(req.Table)
	// Taking the table for writing finds out whether another process has it. A
	// table that is damaged can be dropped all the same.
	if err := t.routed(ctx, req.Table, false, func(m regionMap) error {
		groups := map[*peerpb.Region][]*pb.Op{}
		for _, r := range m {
			groups[r] = nil
		}
		_, err := t.write(ctx, groups)
		return err
	}); errors.Is(err, fault.Conflict) {
		return nil, err
	}
	maps, err := cluster.MapsOf(t.network)
	if err == nil {
		_, err = maps.DropMap(ctx, &peerpb.DropMapRequest{Table: req.Table})
	}
	return &pb.DropTableResponse{}, err
}
