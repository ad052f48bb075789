package querysvc

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"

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
	// termCopies, if set, is asked for the map of a system table that may have to be created.
	termCopies func() int32
	maps       sync.Map     // table name to regionMap
	skew       atomic.Int64 // microseconds by which to put the stamps of writes forward
}

func (t *tables) Get(ctx context.Context, req *pb.GetRequest) (*pb.GetResponse, error) {
	if err := cmp.Or(rangetable.Check(rangetable.Op{Key: req.Key}), wire.CheckTable(req.Table)); err != nil {
		return nil, err
	}
	resp := new(pb.GetResponse)
	return resp, t.routed(ctx, req.Table, false, func(m regionMap) error {
		r := m.find(req.Key)
		return cluster.AskOwner(ctx, t.network, r, func(ctx context.Context, store peerpb.RegionServiceClient) error {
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
	err = cmp.Or(err, wire.CheckTable(req.Table))
	ctx, sent := stream.Context(), int64(0)
	for more := true; more && err == nil; {
		err = t.routed(ctx, req.Table, false, func(m regionMap) error {
			if more = (len(to) == 0 || bytes.Compare(from, to) < 0) && (req.Limit == 0 || sent < req.Limit); !more {
				return nil
			}
			r, before := m.find(from), sent
			err := cluster.AskOwner(ctx, t.network, r, func(ctx context.Context, store peerpb.RegionServiceClient) error {
				pairs, err := store.ScanRegion(ctx, &peerpb.ScanRegionRequest{Region: r, From: from, To: earlier(to, r.End), Limit: max(req.Limit-sent, 0)})
				if err != nil {
					return err
				}
				return receive(pairs, func(resp *peerpb.ScanRegionResponse) error {
					from, sent = wire.After(resp.Pairs[len(resp.Pairs)-1].Key), sent+int64(len(resp.Pairs))
					if err := stream.Send(&pb.ScanResponse{Pairs: resp.Pairs}); err != nil {
						return fault.Canceled.Errorf("sending pairs: %s", err.Error()) // no failover mends that
					}
					return nil
				})
			})
			if err == nil {
				from, more = r.End, len(r.End) > 0 && (req.Limit == 0 || sent < req.Limit)
			} else if sent > before && t.failedOver(err) != nil {
				return nil // to go on after the last key, with new patience
			}
			return err
		})
	}
	return err
}

func (t *tables) ListTables(ctx context.Context, _ *pb.ListTablesRequest) (*pb.ListTablesResponse, error) {
	var list *peerpb.ListMapsResponse
	err := cluster.AskMaps(ctx, t.network, func(ctx context.Context, maps peerpb.RegionMapServiceClient) (err error) {
		list, err = maps.ListMaps(ctx, &peerpb.ListMapsRequest{})
		return err
	})
	resp := new(pb.ListTablesResponse)
	for _, m := range list.GetMaps() {
		info := &pb.TableInfo{Name: m.Table, Regions: int32(len(m.Regions)), WantedReplicas: list.Copies, Ack: "last-write"}
		if m.Regions[0].LastFlush {
			info.Ack = "last-flush"
		}
		volumes := map[string]bool{}
		for i, r := range m.Regions {
			for _, id := range wire.InSync(r) {
				volumes[id] = true
			}
			if copies := int32(len(t.served(wire.InSync(r)))); i == 0 || copies < info.Replicas {
				info.Replicas = copies
			}
			info.Copies = append(info.Copies, &pb.RegionCopies{Region: r.Id, Primary: r.Volume, Backups: r.Backups, Joining: r.Joining})
		}
		info.VolumeCount = int32(len(volumes))
		resp.Tables = append(resp.Tables, info)
	}
	return resp, err
}

// served returns those of some volumes that have a live store.
func (t *tables) served(volumes []string) []string {
	return slices.DeleteFunc(slices.Clone(volumes), func(id string) bool { return !cluster.Serves(t.network, id) })
}

func (t *tables) DropTable(ctx context.Context, req *pb.DropTableRequest) (*pb.DropTableResponse, error) {
	if err := wire.CheckTable(req.Table); err != nil {
		return nil, err
	}
	defer t.maps.Delete(req.Table)
	// Taking the table for writing finds out whether another process has it. A
	// table that is damaged can be dropped all the same.
	if t.network.Self() == "" {
		if err := t.routed(ctx, req.Table, false, func(m regionMap) error {
			groups := map[*peerpb.Region][]*pb.Op{}
			for _, r := range m.Regions {
				groups[r] = nil
			}
			_, err := t.write(ctx, groups)
			return err
		}); errors.Is(err, fault.Conflict) {
			return nil, err
		}
	}
	// Only finding the leader is repeated: a second drop might strike a new table of the same name.
	var dropErr error
	err := cluster.AskMaps(ctx, t.network, func(ctx context.Context, maps peerpb.RegionMapServiceClient) error {
		if _, err := maps.GetMap(ctx, &peerpb.GetMapRequest{Table: req.Table, Peek: true}); err != nil {
			return err
		}
		_, dropErr = maps.DropMap(ctx, &peerpb.DropMapRequest{Table: req.Table})
		return nil
	})
	return &pb.DropTableResponse{}, cmp.Or(err, dropErr)
}
