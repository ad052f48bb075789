package storesvc

import (
	"cmp"
	"context"
	"errors"
	"io"
	"path/filepath"
	"slices"

	"github.com/sluicedb/sluice/internal/envelope"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/vfs"
	"github.com/sluicedb/sluice/internal/wire"
	"github.com/sluicedb/sluice/storesvc/internal/index"
	"github.com/sluicedb/sluice/storesvc/internal/koidb"
	"github.com/sluicedb/sluice/storesvc/internal/layout"
)

type shardName struct {
	commit       string
	number, lane int32
	generation   string
}

// stage is a shard between its opening and the end of its Stage stream.
type stage struct {
	dir layout.Dir
	// shipped also sends each file that is made to the shard's backups.
	shipped vfs.FS
	commit  *peerpb.Commit
	number  int32
	volume  string
	fail    context.CancelCauseFunc
	// reindex is the committed shard whose indexes are built anew, if no rows are taken.
	reindex    *peerpb.ShardRef
	generation string

	sorted  map[int32]*koidb.Shard // by lane
	ids     *index.IDs             // or nil
	shuffle *index.Shuffle         // nil without indexes
	answer  *peerpb.StageResponse
	stamped bool // the catalog may now name these files
}

func (s *server) Stage(stream peerpb.StoreService_StageServer) (err error) {
	defer s.sign(&err)
	first, err := stream.Recv()
	if err != nil {
		return err
	}
	open := first.Open
	st := &stage{
		dir: s.dir, commit: &peerpb.Commit{Dataset: open.GetSpec().GetDataset(), Epoch: open.GetSpec().GetEpoch(), Id: open.GetCommit()},
		number: open.GetShard(), sorted: map[int32]*koidb.Shard{}, reindex: open.GetReindex(), generation: open.GetGeneration(),
	}
	if err := errors.Join(layout.Check(st.commit), layout.CheckID(cmp.Or(st.generation, "first"))); err != nil {
		return err
	}
	var ctx context.Context
	ctx, st.fail = context.WithCancelCause(s.ctx)
	defer st.fail(nil)
	// A seal in progress must not outwait a reneg daemon that has gone.
	defer context.AfterFunc(stream.Context(), func() { st.fail(fault.Aborted.Errorf("the epoch has ended")) })()

	s.mu.Lock()
	if err = context.Cause(s.ctx); err == nil {
		s.running.Add(1)
		defer s.end(st)
	}
	s.mu.Unlock()
	if err == nil {
		err = s.begin(ctx, st, open)
	}
	if err != nil {
		return err
	}

	requests := make(chan *peerpb.StageRequest)
	go func() {
		defer close(requests)
		if st.reindex != nil { // its seal is the whole work, and must not outlast an abort
			defer st.fail(fault.Aborted.Errorf("the compaction has ended"))
		}
		for req, err := stream.Recv(); err == nil; req, err = stream.Recv() {
			// Index lanes go on renegotiating while the rows are being sealed.
			if shard := st.sorted[req.Lane]; req.Table != nil && shard != nil {
				shard.SetTable(req.Table)
				continue
			}
			select {
			case requests <- req:
			case <-stream.Context().Done():
			}
		}
	}()
	for {
		if err := stream.Send(st.answer); err != nil {
			return err
		}
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case req, ok := <-requests:
			if !ok {
				return nil
			}
			if err := s.step(ctx, st, req); err != nil {
				return err
			}
		}
	}
}

func (s *server) begin(ctx context.Context, st *stage, open *peerpb.StageRequest_Open) (err error) {
	if st.volume, err = s.dir.Volume(ctx); err != nil {
		return err
	}
	if err := s.dir.Stage(st.commit, open.Replaces); err != nil {
		return err
	}
	st.shipped = s.shipper(ctx, st.commit, open.Replaces, open.Backups)
	if err := s.openLanes(ctx, st, open); err != nil {
		return err
	}
	st.answer = &peerpb.StageResponse{Shard: &peerpb.Shard{Number: st.number, Volume: st.volume}}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.open[shardName{commit: st.commit.Id, number: st.number}] = st
	return nil
}

func (s *server) end(st *stage) {
	defer s.running.Done()
	s.mu.Lock()
	if name := (shardName{commit: st.commit.Id, number: st.number}); s.open[name] == st {
		delete(s.open, name)
	}
	s.mu.Unlock()
	st.fail(nil) // so that no backup is waited for
	st.closeLanes()
	if !st.stamped {
		s.dir.Unstage(st.commit, st.number, st.generation)
	}
}

func (s *server) step(ctx context.Context, st *stage, req *peerpb.StageRequest) error {
	switch {
	case req.Seal != nil:
		return s.seal(ctx, st, req.Seal)
	case req.SealIndexes != nil:
		return st.sealIndexes(req.SealIndexes.Rows)
	case req.Stamp != nil:
		return st.stamp(req.Stamp)
	}
	return fault.Invalid.Errorf("that is no step of an open shard")
}

// stamp keeps the catalog's record beside the data, once in each directory.
func (st *stage) stamp(epoch *peerpb.Epoch) error {
	if slices.IndexFunc(epoch.Shards, func(s *peerpb.Shard) bool { return s.Volume == st.volume }) == int(st.number) && st.reindex == nil {
		data, err := envelope.Marshal(envelope.Epoch, epoch)
		if err != nil {
			return err
		}
		if err := st.write(st.dir.FS, layout.RecordName(st.commit.Id), data); err != nil {
			return err
		}
	}
	st.stamped = true
	return nil
}

func (st *stage) write(fsys vfs.FS, name string, data []byte) error {
	dir := st.dir.Staged(st.commit)
	if err := vfs.WriteFile(fsys, filepath.Join(dir, name), data); err != nil {
		return err
	}
	return st.dir.FS.SyncDir(dir)
}

func (s *server) Append(stream peerpb.StoreService_AppendServer) (err error) {
	defer s.sign(&err)
	first, err := stream.Recv()
	if err != nil {
		return err
	}
	s.mu.Lock()
	st := s.open[shardName{commit: first.Commit, number: first.Shard}]
	s.mu.Unlock()
	if st == nil {
		return fault.Aborted.Errorf("the epoch is no longer open at the store")
	}
	schema, add, err := st.appender(first.Lane)
	if err != nil {
		return err
	}
	for {
		req, err := stream.Recv()
		if errors.Is(err, io.EOF) {
			return stream.SendAndClose(&peerpb.AppendResponse{})
		} else if err != nil {
			return err
		}
		batch, err := wire.BatchOf(schema, req.Batch)
		if err != nil {
			return err
		}
		if err := add(&batch); err != nil {
			return err
		}
	}
}
