package storesvc

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"

	"github.com/sluicedb/sluice/internal/envelope"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/record"
	"github.com/sluicedb/sluice/internal/vfs"
	"github.com/sluicedb/sluice/internal/wire"
	"github.com/sluicedb/sluice/storesvc/internal/layout"
	"github.com/sluicedb/sluice/storesvc/internal/scan"
)

// cachedRuns bounds the manifest cache at about 30 MB, which describes half a terabyte.
const cachedRuns = 250_000

// manifestCache needs no invalidation, since a commit's manifests never change.
type manifestCache struct {
	mu        sync.Mutex
	manifests map[shardName]*scan.Manifest
	size      int
}

func (c *manifestCache) get(name shardName) *scan.Manifest {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.manifests[name]
}

func (c *manifestCache) put(name shardName, m *scan.Manifest) {
	c.mu.Lock()
	defer c.mu.Unlock()
	size := len(m.Runs) + len(m.Tables) + 2*len(m.Columns)
	if c.size += size; c.manifests == nil || c.size > cachedRuns {
		c.manifests, c.size = map[shardName]*scan.Manifest{}, size
	}
	c.manifests[name] = m
}

func (s *server) manifest(ref *peerpb.ShardRef) (*scan.Manifest, error) {
	if err := layout.Check(ref.GetCommit()); err != nil {
		return nil, err
	}
	if err := layout.CheckID(cmp.Or(ref.Shard.GetGeneration(), "first")); err != nil {
		return nil, err
	}
	name := shardName{ref.Commit.Id, ref.Shard.GetNumber(), ref.Shard.GetLane(), ref.Shard.GetGeneration()}
	if m := s.manifests.get(name); m != nil {
		return m, nil
	}
	m, err := s.loadManifest(ref)
	if err == nil {
		s.manifests.put(name, m)
	}
	return m, err
}

func (s *server) loadManifest(ref *peerpb.ShardRef) (*scan.Manifest, error) {
	data, path, err := s.readFile(ref.Commit, layout.ManifestName(ref.Commit.Id, ref.Shard))
	if errors.Is(err, fault.NotFound) {
		err = cmp.Or(s.dir.CheckVolume(wire.Holders(ref.Shard)...), err)
	}
	if err != nil {
		return nil, err
	}
	m := new(peerpb.Manifest)
	if err := envelope.Unmarshal(envelope.Manifest, path, data, m); err != nil {
		return nil, err
	}
	if envelope.CRC(data) != ref.Shard.GetManifestCrc() {
		return nil, fault.Corrupt.Errorf("%s is corrupt: it is not the manifest that was committed", path)
	}
	return scan.NewManifest(m)
}

func (s *server) readFile(c *peerpb.Commit, name string) (data []byte, path string, err error) {
	f, path, err := s.dir.Open(c, name)
	if err != nil {
		return nil, path, err
	}
	defer f.Close()
	data, err = vfs.ReadAll(f)
	return data, path, err
}

func (s *server) openShard(ref *peerpb.ShardRef, filter *peerpb.Filter) (*scan.Shard, error) {
	m, err := s.manifest(ref)
	if err != nil {
		return nil, err
	}
	if ref.Shard.GetLane() == wire.IDLane {
		return nil, fault.Invalid.Errorf("an id index has no rows")
	}
	return scan.Open(m, ref.Commit.Epoch, filter, func(name string) (vfs.Reader, string, error) { return s.dir.Open(ref.Commit, name) })
}

func (s *server) Scan(req *peerpb.ScanRequest, stream peerpb.StoreService_ScanServer) error {
	schema, err := wire.Schema(req.Columns)
	if err != nil {
		return err
	}
	shard, err := s.openShard(req.Ref, req.Filter)
	if err != nil {
		return err
	}
	defer shard.Close()
	if err := stream.Send(&peerpb.ScanResponse{}); err != nil {
		return err
	}
	var reported int64
	report := func() error {
		stats := shard.Stats()
		if stats.BytesRead == reported {
			return nil
		}
		reported = stats.BytesRead
		return stream.Send(&peerpb.ScanResponse{Stats: stats})
	}
	err = shard.Scan(stream.Context(), scan.Request{Schema: schema, Descending: req.Descending, Limit: max(req.Limit, 0)}, func(b *record.Batch) error {
		// The receiver may stop at its limit and never see the stream's end.
		if req.Limit > 0 {
			if err := report(); err != nil {
				return err
			}
		}
		return stream.Send(&peerpb.ScanResponse{Batch: wire.Batch(b)})
	})
	if err != nil {
		return err
	}
	return report()
}

func (s *server) Tally(ctx context.Context, req *peerpb.TallyRequest) (*peerpb.TallyResponse, error) {
	if !slices.IsSorted(req.Edges) {
		return nil, fault.Invalid.Errorf("the edges of a tally must not descend")
	}
	shard, err := s.openShard(req.Ref, req.Filter)
	if err != nil {
		return nil, err
	}
	defer shard.Close()
	counts, keyless, err := shard.Tally(ctx, req.Edges)
	return &peerpb.TallyResponse{Counts: counts, Keyless: keyless, Stats: shard.Stats()}, err
}

func (s *server) Describe(req *peerpb.DescribeRequest, stream peerpb.StoreService_DescribeServer) error {
	m, err := s.manifest(req.Ref)
	if err != nil {
		return err
	}
	if err := stream.Send(&peerpb.DescribeResponse{Manifest: &peerpb.Manifest{Columns: m.Columns, Key: m.Key, Files: m.Files}}); err != nil {
		return err
	}
	for runs := range slices.Chunk(m.Runs, 8192) {
		if err := stream.Send(&peerpb.DescribeResponse{Manifest: &peerpb.Manifest{Runs: runs}}); err != nil {
			return err
		}
	}
	return nil
}
