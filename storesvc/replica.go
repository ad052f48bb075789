package storesvc

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"path/filepath"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/catalog"
	"github.com/sluicedb/sluice/internal/envelope"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/rpc"
	"github.com/sluicedb/sluice/internal/vfs"
	"github.com/sluicedb/sluice/storesvc/internal/layout"
	"github.com/sluicedb/sluice/storesvc/internal/ship"
)

// replicas is the ReplicaService.
type replicas struct {
	peerpb.UnimplementedReplicaServiceServer
	*server
}

// shipper returns the file system by which a primary writes a shard.
func (s *server) shipper(ctx context.Context, c *peerpb.Commit, replaces []string, backups map[string]string) vfs.FS {
	if len(backups) == 0 {
		return s.dir.FS
	}
	fs := ship.FS{FS: s.dir.FS, Ctx: ctx, Commit: c, Replaces: replaces, Backups: map[string]peerpb.ReplicaServiceClient{}}
	for volume, addr := range backups {
		fs.Backups[volume] = peerpb.NewReplicaServiceClient(s.network.Data(addr))
	}
	return fs
}

func (s replicas) Receive(stream peerpb.ReplicaService_ReceiveServer) (err error) {
	defer s.sign(&err)
	first, err := stream.Recv()
	if err != nil {
		return err
	}
	if err := layout.CheckFile(first.Commit, first.Name); err != nil {
		return err
	}
	// The store at an address may not be the one that reneg meant.
	if err := s.dir.CheckVolume(first.Volume); err != nil {
		return err
	}
	if err := s.dir.Stage(first.Commit, first.Replaces); err != nil {
		return err
	}
	if err := ship.Save(s.dir.FS, filepath.Join(s.dir.Staged(first.Commit), layout.BackupName(first.Name)), func(w io.Writer) (*peerpb.File, error) {
		for {
			req := new(peerpb.ReceiveRequest)
			if err := rpc.RecvTo(stream, req, w); errors.Is(err, io.EOF) {
				return nil, fault.Aborted.Errorf("the primary did not finish %s", first.Name)
			} else if err != nil || req.End != nil {
				return req.End, err
			}
		}
	}); err != nil {
		return err
	}
	return stream.SendAndClose(&peerpb.ReceiveResponse{})
}

func (s replicas) Export(req *peerpb.ExportRequest, stream peerpb.ReplicaService_ExportServer) error {
	if err := layout.CheckFile(req.Commit, req.Name); err != nil {
		return err
	}
	f, path, err := s.dir.Open(req.Commit, req.Name)
	if err != nil {
		return err
	}
	defer f.Close()
	size, err := f.Size()
	buf := make([]byte, min(size, ship.Piece))
	for at := int64(0); at < size && err == nil; at += ship.Piece {
		piece := buf[:min(ship.Piece, size-at)]
		f.Prefetch(at+ship.Piece, 2*ship.Piece)
		if _, err := f.ReadAt(piece, at); err != nil {
			return fmt.Errorf("reading %s: %w", path, err)
		}
		err = stream.Send(&peerpb.ExportResponse{Batch: &pb.Batch{Data: piece}})
	}
	return err
}

func (s replicas) Copy(ctx context.Context, req *peerpb.CopyRequest) (_ *peerpb.CopyResponse, err error) {
	defer s.sign(&err)
	c := req.Ref.GetCommit()
	name := layout.ManifestName(c.GetId(), req.Ref.GetShard())
	if err := errors.Join(layout.CheckFile(c, name), s.dir.CheckVolume(req.Volume)); err != nil {
		return nil, err
	}
	m, err := s.loadManifest(req.Ref)
	if err != nil {
		if err = s.fetch(ctx, req, name, nil); err == nil {
			m, err = s.loadManifest(req.Ref)
		}
	}
	if err != nil {
		return nil, err
	}
	var errs []error
	for _, f := range m.Files {
		if _, damage := s.checkFile(ctx, c, f); damage != nil && ctx.Err() == nil {
			errs = append(errs, s.fetch(ctx, req, f.Name, f))
		}
	}
	// What a copy that was killed left in staging is whole, but its name may not be durable.
	return &peerpb.CopyResponse{}, errors.Join(append(errs, ctx.Err(), s.dir.SyncStaged(c))...)
}

// fetch takes a file from the first source that has it whole, and puts it in the
// place of the damaged one, or else in staging. want is nil for the shard's manifest.
func (s replicas) fetch(ctx context.Context, req *peerpb.CopyRequest, name string, want *peerpb.File) error {
	c := req.Ref.Commit
	if err := s.dir.Stage(c, append([]string{c.Id}, req.Replaces...)); err != nil {
		return err
	}
	temp := filepath.Join(s.dir.Staged(c), "_"+c.Id+"."+vfs.RandomName()+".part")
	err := fault.Unavailable.Errorf("no other copy is within reach")
	for _, addr := range req.Sources {
		if err = s.download(ctx, addr, req.Ref, name, want, temp); err != nil {
			continue
		}
		f, path, missing := s.dir.Open(c, name)
		if missing == nil {
			_ = f.Close()
		} else if errors.Is(missing, fault.NotFound) {
			path = filepath.Join(s.dir.Staged(c), layout.BackupName(name))
		}
		if err := s.dir.FS.Rename(temp, path); err != nil {
			return err
		}
		return s.dir.FS.SyncDir(filepath.Dir(path))
	}
	return fmt.Errorf("copying %s: %w", name, err)
}

func (s replicas) download(ctx context.Context, addr string, ref *peerpb.ShardRef, name string, want *peerpb.File, to string) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stream, err := peerpb.NewReplicaServiceClient(s.network.Data(addr)).Export(ctx, &peerpb.ExportRequest{Commit: ref.Commit, Name: name})
	if err != nil {
		return err
	}
	return ship.Save(s.dir.FS, to, func(w io.Writer) (_ *peerpb.File, err error) {
		var kept bytes.Buffer
		if want == nil {
			w = io.MultiWriter(w, &kept)
		}
		for err == nil {
			err = rpc.RecvTo(stream, new(peerpb.ExportResponse), w)
		}
		switch {
		case !errors.Is(err, io.EOF):
			return nil, err
		case want != nil:
			return want, nil
		}
		manifest := kept.Bytes()
		if _, err := envelope.Unwrap(envelope.Manifest, name, manifest); err != nil || envelope.CRC(manifest) != ref.Shard.ManifestCrc {
			return nil, fault.Corrupt.Errorf("%s is corrupt at %s too", name, addr)
		}
		return &peerpb.File{Size: int64(len(manifest)), Crc: crc32.ChecksumIEEE(manifest)}, nil
	})
}

func (s replicas) ListRecords(_ *peerpb.ListRecordsRequest, stream peerpb.ReplicaService_ListRecordsServer) error {
	for e, err := range catalog.Records(s.dir.FS, s.dir.Root) {
		resp := &peerpb.ListRecordsResponse{Epoch: e}
		if err != nil {
			resp.Problem = err.Error()
		}
		if err := stream.Send(resp); err != nil {
			return err
		}
	}
	return nil
}
