package storesvc

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/sluicedb/sluice/internal/envelope"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/wire"
	"github.com/sluicedb/sluice/storesvc/internal/layout"
)

func (s *server) Settle(ctx context.Context, req *peerpb.SettleRequest) (*peerpb.SettleResponse, error) {
	for _, id := range append([]string{cmp.Or(req.Keep.GetId(), "none")}, req.Drop...) {
		if err := layout.Check(&peerpb.Commit{Dataset: req.Keep.GetDataset(), Id: id}); err != nil {
			return nil, err
		}
	}
	if err := s.dir.CheckVolume(req.Volume); err != nil {
		return nil, err
	}
	if req.Keep.Id != "" {
		unlock, err := s.dir.Lock(ctx, req.Keep)
		if err != nil {
			return nil, err
		}
		defer unlock()
	}
	revision, err := s.revision(req)
	switch err = cmp.Or(err, ctx.Err()); {
	case err != nil:
	case req.Phase == peerpb.SettleRequest_PHASE_CHECK:
		err = s.dir.Pledge(req.Keep, req.Ticket)
	case req.Phase == peerpb.SettleRequest_PHASE_RETIRE:
		err = s.dir.Retire(req.Keep, revision)
	default:
		err = s.dir.Settle(req.Keep, req.Drop, revision)
	}
	return &peerpb.SettleResponse{}, err
}

// revision returns what a directory should hold by an epoch's record. Other files
// are deleted on its word, so it is refused if the directory has seen a later one,
// or lacks any of its files.
func (s *server) revision(req *peerpb.SettleRequest) (*layout.Revision, error) {
	if req.Keep.Id == "" {
		return nil, nil
	}
	if err := s.dir.CheckTicket(req.Keep, req.Ticket); err != nil {
		return nil, err
	}
	seen := new(peerpb.Epoch)
	if data, path, err := s.readFile(req.Keep, layout.RecordName(req.Keep.Id)); err == nil {
		// A damaged record is written anew, but not one of a newer format.
		if err := envelope.Unmarshal(envelope.Epoch, path, data, seen); errors.Is(err, fault.Conflict) {
			return nil, err
		} else if err == nil && seen.Revision > req.Epoch.GetRevision() {
			return nil, fault.Conflict.Errorf("%s has been compacted further than the catalog knows, or moved since", path)
		}
	}
	if req.Epoch == nil {
		return nil, nil
	}
	r := &layout.Revision{Files: map[string]string{}}
	for _, shard := range slices.Concat(req.Epoch.Shards, req.Epoch.IndexShards) {
		if slices.Contains(wire.Holders(shard), req.Volume) {
			if err := s.addFiles(r, &peerpb.ShardRef{Commit: req.Keep, Shard: shard}, shard.Volume == req.Volume); err != nil {
				return nil, fmt.Errorf("settling shard %d: %w", shard.Number, err)
			}
		}
	}
	var err error
	r.Record, err = envelope.Marshal(envelope.Epoch, req.Epoch)
	return r, err
}

func (s *server) addFiles(r *layout.Revision, ref *peerpb.ShardRef, primary bool) error {
	m, err := s.loadManifest(ref)
	if err != nil {
		return err
	}
	name := layout.ManifestName(ref.Commit.Id, ref.Shard)
	r.Files[name] = name
	for _, f := range m.Files {
		file, _, err := s.openWhole(ref.Commit, f)
		if err != nil {
			return err
		}
		if _, r.Files[f.Name] = file.Close(), f.Name; !primary {
			r.Files[f.Name] = layout.BackupName(f.Name)
		}
	}
	return nil
}
