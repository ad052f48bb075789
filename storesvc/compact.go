package storesvc

import (
	"context"
	"errors"
	"slices"

	"google.golang.org/protobuf/proto"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/cluster"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/merge"
	"github.com/sluicedb/sluice/internal/order"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/runfile"
	"github.com/sluicedb/sluice/internal/vfs"
	"github.com/sluicedb/sluice/internal/wire"
	"github.com/sluicedb/sluice/storesvc/internal/layout"
	"github.com/sluicedb/sluice/storesvc/internal/rewrite"
)

// filesPerStep is how many compacted files are as large as one that an ingest writes.
const filesPerStep = 4

func (s *server) Rewrite(ctx context.Context, req *peerpb.RewriteRequest) (_ *peerpb.RewriteResponse, err error) {
	defer s.sign(&err)
	old, err := s.manifest(req.Ref)
	if err = errors.Join(err, layout.CheckID(req.Generation)); err != nil {
		return nil, err
	}
	st := &stage{dir: s.dir, commit: req.Ref.Commit, number: req.Ref.Shard.Number, volume: req.Ref.Shard.Volume, generation: req.Generation}
	if err := s.dir.Stage(st.commit, []string{st.commit.Id}); err != nil {
		return nil, err
	}
	st.shipped = s.shipper(ctx, st.commit, []string{st.commit.Id}, req.Backups)
	m, next := without(old.Manifest, req.Drop), req.Ref.Shard.NextBlock
	if len(req.Sources) > 0 {
		w := &rewrite.Writer{
			FS: vfs.ThrottleWithin(ctx, st.shipped, req.Rate), Dir: s.dir.Staged(st.commit), Prefix: layout.ShardPrefix(st.commit.Id, st.number) + "-" + req.Generation,
			FileSize: s.fileSize / filesPerStep, Manifest: m, NextBlock: next,
		}
		defer w.Close()
		if err := s.merge(ctx, req.Sources, w); err != nil {
			return nil, err
		}
		if w.NextBlock < next {
			return nil, fault.Exhausted.Errorf("the shard has run out of block numbers")
		}
		next = w.NextBlock
	}
	runfile.SortRuns(m.Runs)
	info, err := st.record(wire.RowLane, m)
	if err != nil {
		return nil, err
	}
	// Block numbers are not used again, so the indexes stay right about those that are left.
	info.NextBlock, info.IndexedBlocks = next, req.Ref.Shard.IndexedBlocks
	info.Backups = req.Ref.Shard.Backups
	return &peerpb.RewriteResponse{Shard: info}, nil
}

// without returns a manifest that lacks some files.
func without(old *peerpb.Manifest, names []string) *peerpb.Manifest {
	m := &peerpb.Manifest{Columns: old.Columns, Key: old.Key}
	numbers := make([]int32, len(old.Files))
	for i, f := range old.Files {
		if numbers[i] = -1; !slices.Contains(names, f.Name) {
			numbers[i], m.Files = int32(len(m.Files)), append(m.Files, f)
		}
	}
	for _, run := range old.Runs {
		if numbers[run.File] >= 0 {
			run = proto.CloneOf(run)
			run.File, m.Runs = numbers[run.File], append(m.Runs, run)
		}
	}
	return m
}

func (s *server) merge(ctx context.Context, sources []*peerpb.RewriteRequest_Source, w *rewrite.Writer) (err error) {
	if w.Schema, err = wire.Schema(w.Manifest.Columns); err != nil {
		return err
	}
	w.Key = w.Schema.Index(w.Manifest.Key)
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var streams []merge.Stream
	for _, source := range sources {
		filter := &peerpb.Filter{MaxKey: order.All.Max, Keyless: true, Files: source.Files}
		stream, err := peerpb.NewStoreServiceClient(s.network.Data(source.Addr)).Scan(ctx, &peerpb.ScanRequest{Ref: source.Ref, Filter: filter, Columns: w.Manifest.Columns})
		if err != nil {
			return err
		}
		streams = append(streams, cluster.Batches(stream, w.Schema, new(*pb.Stats)))
	}
	if err := merge.Merge(merge.Order{Schema: w.Schema, Key: w.Key}, streams, w.Write); err != nil {
		return err
	}
	return w.Finish()
}

// reindex sends the index entries of a committed shard, numbering its blocks
// anew, and returns its manifest with those numbers.
func (s *server) reindex(ctx context.Context, st *stage) (*peerpb.Manifest, error) {
	shard, err := s.openShard(st.reindex, &peerpb.Filter{MaxKey: order.All.Max, Keyless: true})
	if err != nil {
		return nil, err
	}
	defer shard.Close()
	m, indexer, next := without(shard.Manifest.Manifest, nil), st.shuffle.NewIndexer(), uint32(0)
	for _, run := range m.Runs {
		if err := shard.Pages(ctx, run, st.shuffle.Columns(), indexer.Page); err != nil {
			return nil, err
		}
		if err := indexer.Run(uint64(next)); err != nil {
			return nil, err
		}
		run.FirstBlock, next = next, next+run.Pages
	}
	return m, nil
}
