package storesvc

import (
	"cmp"
	"context"
	"fmt"
	"hash/crc32"
	"io"
	"path/filepath"
	"slices"
	"strings"

	"github.com/sluicedb/sluice/internal/envelope"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/vfs"
	"github.com/sluicedb/sluice/internal/wire"
	"github.com/sluicedb/sluice/storesvc/internal/layout"
)

// Check reads from the disk, never from the manifest cache.
func (s *server) Check(ctx context.Context, req *peerpb.CheckRequest) (*peerpb.CheckResponse, error) {
	commit := req.Ref.GetCommit()
	if err := layout.Check(commit); err != nil {
		return nil, err
	}
	_, unstaged := s.dir.FS.List(s.dir.Staged(commit))
	resp := &peerpb.CheckResponse{Unsettled: unstaged == nil}
	sound := func(err error) bool {
		if err != nil {
			resp.Problems = append(resp.Problems, err.Error())
		}
		return err == nil
	}
	// Queries do without the directory's identity, but no write or restart does.
	_, err := s.dir.ExistingVolume()
	sound(err)
	m, err := s.loadManifest(req.Ref)
	if !sound(err) {
		return resp, nil
	}
	rows := make([]int64, len(m.Files))
	ofRows := req.Ref.Shard.GetLane() == wire.RowLane
	if ofRows {
		sound(s.checkRecord(commit))
		sound(s.checkStrangers(req.Ref, m.Files))
		for _, run := range m.Runs {
			rows[run.File] += int64(run.Rows)
		}
	}
	for i, f := range m.Files {
		path, err := s.checkFile(ctx, commit, f)
		if err == nil && filepath.Dir(path) != s.dir.Published(commit) && f.Compacted {
			err = unmoved(path, s.dir.Published(commit))
		}
		if sound(err) && ofRows {
			resp.Rows += rows[i]
			resp.Bytes += f.Size
		}
	}
	return resp, ctx.Err()
}

func (s *server) checkRecord(c *peerpb.Commit) error {
	data, path, err := s.readFile(c, layout.RecordName(c.Id))
	if err != nil {
		return err
	}
	if filepath.Dir(path) != s.dir.Published(c) {
		return unmoved(filepath.Dir(path), s.dir.Published(c))
	}
	_, err = envelope.Unwrap(envelope.Epoch, path, data)
	return err
}

func unmoved(path, to string) error {
	return fmt.Errorf("%s is committed but not yet moved to %s, where other Parquet readers look; the next ingest, compact or rm will move it", path, to)
}

// checkStrangers looks for files that other Parquet readers would take for part of the epoch.
func (s *server) checkStrangers(ref *peerpb.ShardRef, files []*peerpb.File) error {
	dir := s.dir.Published(ref.Commit)
	names, _ := s.dir.FS.List(dir) // checkRecord reports its absence
	for _, name := range names {
		mine := strings.HasPrefix(name, layout.ShardPrefix(ref.Commit.Id, ref.Shard.GetNumber())+"-")
		listed := slices.ContainsFunc(files, func(f *peerpb.File) bool { return f.Name == name })
		if strings.HasSuffix(name, ".parquet") && !listed && (mine || !strings.HasPrefix(name, ref.Commit.Id)) {
			return fmt.Errorf("%s is no part of the epoch, but other Parquet readers will read it", filepath.Join(dir, name))
		}
	}
	return nil
}

// openWhole opens a file and checks its size.
func (s *server) openWhole(c *peerpb.Commit, info *peerpb.File) (vfs.Reader, string, error) {
	f, path, err := s.dir.Open(c, info.Name)
	if err != nil {
		return nil, path, err
	}
	size, err := f.Size()
	if err == nil && size != info.Size {
		err = fault.Corrupt.Errorf("%s is corrupt: it has %d bytes, not %d", path, size, info.Size)
	}
	if err != nil {
		return nil, path, cmp.Or(err, f.Close())
	}
	return f, path, nil
}

func (s *server) checkFile(ctx context.Context, c *peerpb.Commit, info *peerpb.File) (path string, _ error) {
	f, path, err := s.openWhole(c, info)
	if err != nil {
		return path, err
	}
	defer f.Close()
	const step = 2 << 20
	sum, buf := crc32.NewIEEE(), make([]byte, min(step, info.Size))
	for at := int64(0); at < info.Size && ctx.Err() == nil; at += step {
		f.Prefetch(at+step, step)
		if _, err := io.CopyBuffer(sum, io.NewSectionReader(f, at, step), buf); err != nil {
			return path, fmt.Errorf("reading %s: %w", path, err)
		}
	}
	if sum.Sum32() != info.Crc {
		return path, fault.Corrupt.Errorf("%s is corrupt: it fails its checksum", path)
	}
	return path, nil
}
