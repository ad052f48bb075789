package storesvc

import (
	"context"
	"errors"
	"io"
	"path/filepath"
	"slices"

	"github.com/sluicedb/sluice/internal/envelope"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/order"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/record"
	"github.com/sluicedb/sluice/internal/vfs"
	"github.com/sluicedb/sluice/internal/wire"
	"github.com/sluicedb/sluice/storesvc/internal/koidb"
	"github.com/sluicedb/sluice/storesvc/internal/layout"
)

type shardName struct {
	commit string
	number int32
}

// stage is a shard between its opening and the end of its Stage stream.
type stage struct {
	dir     layout.Dir
	commit  *peerpb.Commit
	schema  *record.Schema
	rows    *koidb.Shard
	info    *peerpb.Shard
	stamped bool // the catalog may now name these files
}

var errClosing = fault.Unavailable.Errorf("the store is shutting down")

func (s *server) Stage(stream peerpb.StoreService_StageServer) error {
	first, err := stream.Recv()
	if err != nil {
		return err
	}
	st, err := s.begin(stream.Context(), first.Open)
	if err != nil {
		return err
	}
	defer s.end(st)

	requests := make(chan *peerpb.StageRequest)
	go func() {
		defer close(requests)
		for req, err := stream.Recv(); err == nil; req, err = stream.Recv() {
			select {
			case requests <- req:
			case <-stream.Context().Done():
			}
		}
	}()
	for answer := true; ; {
		if answer {
			if err := stream.Send(&peerpb.StageResponse{Shard: st.info}); err != nil {
				return err
			}
		}
		select {
		case <-s.closing:
			return errClosing
		case <-st.rows.Failed():
			return st.rows.Err()
		case req, ok := <-requests:
			if !ok {
				return nil
			}
			if answer, err = st.step(req); err != nil {
				return err
			}
		}
	}
}

func (s *server) begin(ctx context.Context, open *peerpb.StageRequest_Open) (*stage, error) {
	spec := open.GetSpec()
	st := &stage{dir: s.dir, commit: &peerpb.Commit{Dataset: spec.GetDataset(), Epoch: spec.GetEpoch(), Id: open.GetCommit()}}
	err := layout.Check(st.commit)
	if err != nil {
		return nil, err
	}
	if st.schema, err = wire.Schema(spec.Columns); err != nil {
		return nil, err
	}
	key, err := st.schema.Find(spec.Key)
	if err != nil {
		return nil, err
	}
	st.info = &peerpb.Shard{Number: open.Shard}
	if st.info.Volume, err = s.dir.Volume(ctx); err != nil {
		return nil, err
	}
	if err := s.dir.Stage(st.commit, open.Replaces); err != nil {
		return nil, err
	}

	s.mu.Lock()
	defer s.mu.Unlock()
	if s.open == nil {
		return nil, errClosing
	}
	st.rows, err = s.engine.Open(koidb.Config{
		FS: s.dir.FS, Dir: s.dir.Staged(st.commit), Prefix: layout.ShardPrefix(open.Commit, open.Shard), Schema: st.schema, Key: key,
		Shard: int(open.Shard), Shards: int(open.Shards), Subpartitions: int(spec.Tuning.GetSubpartitions()), MixStrays: spec.Tuning.GetMixStrays(),
	})
	if err != nil {
		return nil, err
	}
	s.open[shardName{open.Commit, open.Shard}] = st
	s.stages.Add(1)
	return st, nil
}

func (s *server) end(st *stage) {
	defer s.stages.Done()
	s.mu.Lock()
	delete(s.open, shardName{st.commit.Id, st.info.Number})
	s.mu.Unlock()
	st.rows.Close()
	if !st.stamped {
		s.dir.Unstage(st.commit, st.info.Number)
	}
}

func (st *stage) step(req *peerpb.StageRequest) (answer bool, err error) {
	switch {
	case req.Table != nil:
		st.rows.SetTable(req.Table)
		return false, nil
	case req.Seal != nil:
		return true, st.seal(req.Seal)
	case req.Stamp != nil:
		return true, st.stamp(req.Stamp)
	}
	return false, fault.Invalid.Errorf("a shard is opened only once")
}

func (st *stage) seal(req *peerpb.StageRequest_Seal) error {
	m, err := st.rows.Seal(req.Rows, req.Placeholder)
	if err != nil {
		return err
	}
	data, err := envelope.Marshal(envelope.Manifest, m)
	if err != nil {
		return err
	}
	info, keys := st.info, order.None
	for _, run := range m.Runs {
		if run.Keyless {
			info.KeylessRows += int64(run.Rows)
		} else {
			keys = keys.Cover(order.Range{Min: run.MinKey, Max: run.MaxKey})
		}
	}
	for _, f := range m.Files {
		info.Bytes += f.Size
	}
	info.Rows, info.Runs, info.MinKey, info.MaxKey = req.Rows, int64(len(m.Runs)), keys.Min, keys.Max
	info.IndexBytes, info.ManifestCrc = int64(len(data)), envelope.CRC(data)
	return st.write(layout.ManifestName(st.commit.Id, info.Number), data)
}

// stamp keeps the catalog's record beside the data, once in each directory.
func (st *stage) stamp(epoch *peerpb.Epoch) error {
	if writesRecord(epoch, st.info) {
		data, err := envelope.Marshal(envelope.Epoch, epoch)
		if err != nil {
			return err
		}
		if err := st.write(layout.RecordName(st.commit.Id), data); err != nil {
			return err
		}
	}
	st.stamped = true
	return nil
}

func writesRecord(epoch *peerpb.Epoch, shard *peerpb.Shard) bool {
	return slices.IndexFunc(epoch.Shards, func(s *peerpb.Shard) bool { return s.Volume == shard.Volume }) == int(shard.Number)
}

func (st *stage) write(name string, data []byte) error {
	dir := st.dir.Staged(st.commit)
	if err := vfs.WriteFile(st.dir.FS, filepath.Join(dir, name), data); err != nil {
		return err
	}
	return st.dir.FS.SyncDir(dir)
}

func (s *server) Append(stream peerpb.StoreService_AppendServer) error {
	first, err := stream.Recv()
	if err != nil {
		return err
	}
	s.mu.Lock()
	st := s.open[shardName{first.Commit, first.Shard}]
	s.mu.Unlock()
	if st == nil {
		return fault.Aborted.Errorf("the epoch is no longer open at the store")
	}
	appender := koidb.Appender{Shard: st.rows}
	for {
		req, err := stream.Recv()
		if errors.Is(err, io.EOF) {
			return stream.SendAndClose(&peerpb.AppendResponse{})
		} else if err != nil {
			return err
		}
		batch, err := wire.BatchOf(st.schema, req.Batch)
		if err != nil {
			return err
		}
		if err := appender.Append(&batch); err != nil {
			return err
		}
	}
}
