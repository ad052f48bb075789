package storesvc

import (
	"math"
	"sync"

	"golang.org/x/sync/errgroup"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/cuckoo"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/order"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/record"
	"github.com/sluicedb/sluice/internal/wire"
	"github.com/sluicedb/sluice/storesvc/internal/scan"
)

func (s *server) Fetch(req *peerpb.FetchRequest, stream peerpb.StoreService_FetchServer) error {
	schema, err := wire.Schema(req.Columns)
	if err != nil {
		return err
	}
	f := req.Filter
	shard, err := s.openShard(req.Ref, &peerpb.Filter{MaxKey: math.MaxUint64, Keyless: true, Where: f.GetWhere(), Absent: f.GetAbsent()})
	if err != nil {
		return err
	}
	defer shard.Close()
	match := scan.Match{Column: req.Column, IDs: req.Ids, Keys: order.Range{Min: f.GetMinKey(), Max: f.GetMaxKey()}, Keyless: f.GetKeyless()}
	if err := stream.Send(&peerpb.FetchResponse{}); err != nil {
		return err
	}
	blocks := scan.Blocks{Listed: req.Blocks, From: req.Ref.Shard.GetIndexedBlocks()}
	if req.All {
		blocks.From = 0
	}
	if err := shard.Fetch(stream.Context(), blocks, match, schema, func(b *record.Batch) error {
		return stream.Send(&peerpb.FetchResponse{Batch: wire.Batch(b)})
	}); err != nil {
		return err
	}
	return stream.Send(&peerpb.FetchResponse{Stats: shard.Stats()})
}

// locatedEach is how many candidates make a message.
const locatedEach = 1 << 15

func (s *server) Locate(req *peerpb.LocateRequest, stream peerpb.StoreService_LocateServer) error {
	m, err := s.manifest(req.Ref)
	if err != nil {
		return err
	}
	if req.Ref.Shard.GetLane() != wire.IDLane {
		return fault.Invalid.Errorf("ids are located in lane %d", wire.IDLane)
	}
	file, path, err := s.dir.Open(req.Ref.Commit, m.Files[0].Name)
	if err != nil {
		return err
	}
	defer file.Close()
	var mu sync.Mutex
	var g errgroup.Group
	resp, stats := new(peerpb.LocateResponse), new(pb.Stats)
	found := func(id int, block uint32) (err error) {
		mu.Lock()
		defer mu.Unlock()
		if resp.Ids, resp.Blocks = append(resp.Ids, uint32(id)), append(resp.Blocks, block); len(resp.Ids) == locatedEach {
			err, resp = stream.Send(resp), new(peerpb.LocateResponse)
		}
		return err
	}
	readers := make([]cuckoo.Reader, min(scan.Workers(), 1+len(req.Ids)/64))
	for i := range readers {
		readers[i] = cuckoo.Reader{File: file, Path: path, Tables: m.Tables, Part: i, Parts: len(readers)}
		g.Go(func() error { return readers[i].Lookup(req.Ids, found) })
	}
	if err := g.Wait(); err != nil {
		return err
	}
	for i := range readers {
		stats.BytesRead += readers[i].BytesRead
	}
	resp.Stats = stats
	return stream.Send(resp)
}
