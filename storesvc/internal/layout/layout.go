// Package layout knows where a store's files lie, and moves them there.
//
//	DIR/_volume                          the directory's identity
//	DIR/_staging/COMMIT.N.DATASET/       an epoch being written, or one being deleted
//	DIR/DATASET/epoch=N/                 the same directory, once committed
//	    COMMIT-SHARD-I.parquet           the rows
//	    _COMMIT-SHARD-I.parquet.backup   the same, where another directory has the primary
//	    _COMMIT-SHARD.1.cuckoo           the id index
//	    _COMMIT-SHARD.LANE-I.index       secondary indexes
//	    _COMMIT-SHARD.LANE.manifest
//	    _COMMIT.epoch                    a copy of the catalog's record
//
// Every file's name holds its commit, so a reader that races with a replacement
// finds the right file or none. Those that compaction writes also hold a random
// generation, and wait in staging until their step is committed.
package layout

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/vfs"
	"github.com/sluicedb/sluice/internal/wire"
)

const (
	staging = "_staging"
	volume  = "_volume"
)

// Dir is a data directory. Several stores may share one.
type Dir struct {
	FS   vfs.FS
	Root string
}

// ShardPrefix begins the names of a shard's files, after any underscore.
func ShardPrefix(commit string, shard int32) string { return fmt.Sprintf("%s-%d", commit, shard) }

// LanePrefix begins the names of a lane's files, except those of rows.
func LanePrefix(commit string, shard, lane int32, generation string) string {
	return strings.TrimSuffix(fmt.Sprintf("_%s.%d.%s", ShardPrefix(commit, shard), lane, generation), ".")
}

// ManifestName is the name of a shard's manifest.
func ManifestName(commit string, shard *peerpb.Shard) string {
	return LanePrefix(commit, shard.GetNumber(), shard.GetLane(), shard.GetGeneration()) + ".manifest"
}

// RecordName is the name of the copy of the catalog's record.
func RecordName(commit string) string { return "_" + commit + ".epoch" }

const backupSuffix = ".backup"

// BackupName is what a backup calls a file, so that outside readers of all the
// directories see each row once. Only files of rows need another name.
func BackupName(name string) string {
	if strings.HasPrefix(name, "_") {
		return name
	}
	return "_" + name + backupSuffix
}

// PrimaryName undoes BackupName.
func PrimaryName(name string) string {
	if rest, ok := strings.CutSuffix(name, backupSuffix); ok {
		return strings.TrimPrefix(rest, "_")
	}
	return name
}

// CheckFile refuses a name that is not that of a file of the commit.
func CheckFile(c *peerpb.Commit, name string) error {
	if err := Check(c); err != nil {
		return err
	}
	if !belongs(name, c.Id) || filepath.Base(name) != name {
		return fault.Invalid.Errorf("%.200q is not a file of commit %s", name, c.Id)
	}
	return nil
}

func belongs(name, commit string) bool {
	return strings.HasPrefix(strings.TrimPrefix(name, "_"), commit)
}

// Check refuses a commit whose names could lead out of the directory.
func Check(c *peerpb.Commit) error {
	if err := CheckID(c.GetId()); err != nil {
		return err
	}
	return wire.CheckDataset(c.Dataset)
}

// CheckID does the same for the id of a commit or a region.
func CheckID(id string) error {
	if id == "" || len(id) > 64 || strings.Trim(id, "abcdefghijklmnopqrstuvwxyz0123456789") != "" {
		return fault.Invalid.Errorf("%.80q is not an id", id)
	}
	return nil
}

// CheckVolume fails unless the directory has one of the given identities.
func (d Dir) CheckVolume(want ...string) error {
	have, err := d.ExistingVolume()
	if err == nil && !slices.Contains(want, have) {
		return fault.Unavailable.Errorf("part of the data is not in %s but in another store's data directory, with identity %s", d.Root, want[0])
	}
	return err
}

// Volume returns the directory's identity, creating both if need be.
func (d Dir) Volume(ctx context.Context) (string, error) {
	if id, err := d.ExistingVolume(); id != "" || err != nil {
		return id, err
	}
	if err := vfs.MakeDirs(d.FS, d.Root); err != nil {
		return "", err
	}
	return vfs.Identity(ctx, d.FS, filepath.Join(d.Root, volume))
}

// ExistingVolume returns the directory's identity, or "" if it has none.
func (d Dir) ExistingVolume() (string, error) {
	id, err := vfs.ReadIdentity(d.FS, filepath.Join(d.Root, volume))
	if errors.Is(err, fs.ErrNotExist) {
		return "", nil
	}
	return id, err
}

func stagedName(c *peerpb.Commit) string { return fmt.Sprintf("%s.%d.%s", c.Id, c.Epoch, c.Dataset) }

// Staged is the directory of a commit before it is published.
func (d Dir) Staged(c *peerpb.Commit) string { return filepath.Join(d.Root, staging, stagedName(c)) }

// Published is the directory where outside readers look for an epoch.
func (d Dir) Published(c *peerpb.Commit) string {
	return filepath.Join(d.Root, c.Dataset, fmt.Sprintf("epoch=%d", c.Epoch))
}

// Stage makes the directory for a new commit. It refuses to start one that
// could be published only by deleting files other than those it replaces.
func (d Dir) Stage(c *peerpb.Commit, replaces []string) error {
	if _, err := d.occupant(c, replaces); err != nil {
		return err
	}
	return vfs.MakeDirs(d.FS, d.Root, staging, stagedName(c))
}

// SyncStaged makes the names in a commit's staging directory durable, if it has one.
func (d Dir) SyncStaged(c *peerpb.Commit) error { return d.sync(d.Staged(c)) }

// Unstage deletes the files of one generation of a shard that will never be
// committed. A later step of a compaction may be staging its own already.
func (d Dir) Unstage(c *peerpb.Commit, shard int32, generation string) {
	// Whatever fails here is left to Settle.
	names, _ := d.FS.List(d.Staged(c))
	for _, name := range names {
		rest, mine := strings.CutPrefix(strings.TrimPrefix(name, "_"), ShardPrefix(c.Id, shard))
		if mine && strings.IndexAny(rest, "-.") == 0 && strings.Contains(rest, generation) {
			_ = d.FS.Remove(filepath.Join(d.Staged(c), name))
		}
	}
	if generation == "" {
		_ = d.FS.Remove(d.Staged(c))
	}
}

const lockPrefix = ".lock."

// Lock keeps other stores from settling a commit. The reneg daemon's lock is not
// enough, since a store may still be at work on a call of one that has died.
func (d Dir) Lock(ctx context.Context, c *peerpb.Commit) (unlock func(), err error) {
	path := filepath.Join(d.Root, staging, lockPrefix+c.Id)
	if unlock, err = vfs.WaitLock(ctx, d.FS, path); errors.Is(err, fs.ErrNotExist) {
		if err = vfs.MakeDirs(d.FS, d.Root, staging); err == nil {
			unlock, err = vfs.WaitLock(ctx, d.FS, path)
		}
	}
	return unlock, err
}

// ListStaged returns the commits that have a directory in staging.
func (d Dir) ListStaged() ([]*peerpb.Commit, error) {
	names, err := d.list(filepath.Join(d.Root, staging))
	var commits []*peerpb.Commit
	for _, name := range names {
		if strings.HasPrefix(name, lockPrefix) { // perhaps of a store that was killed
			if unlock, err := d.FS.Lock(filepath.Join(d.Root, staging, name)); err == nil {
				unlock()
			}
		}
		id, rest, _ := strings.Cut(name, ".")
		number, dataset, _ := strings.Cut(rest, ".")
		epoch, err := strconv.ParseInt(number, 10, 64)
		if c := (&peerpb.Commit{Dataset: dataset, Epoch: epoch, Id: id}); err == nil && Check(c) == nil {
			commits = append(commits, c)
		}
	}
	return commits, err
}

// StagedBytes adds up the files in staging that can be read.
func (d Dir) StagedBytes() (total int64) {
	dirs, _ := d.list(filepath.Join(d.Root, staging))
	for _, dir := range dirs {
		names, _ := d.list(filepath.Join(d.Root, staging, dir))
		for _, name := range names {
			if f, err := d.FS.Open(filepath.Join(d.Root, staging, dir, name)); err == nil {
				size, _ := f.Size()
				total, _ = total+size, f.Close()
			}
		}
	}
	return total
}

// Open opens a file of a commit, which the catalog makes visible a moment
// before it is published, or much longer if its writer was killed just then.
// Looking everywhere twice outlasts one rename.
func (d Dir) Open(c *peerpb.Commit, name string) (f vfs.Reader, path string, err error) {
	for _, dir := range []string{d.Published(c), d.Staged(c), d.Published(c), d.Staged(c)} {
		for _, name := range slices.Compact([]string{name, BackupName(name)}) {
			path = filepath.Join(dir, name)
			if f, err = d.FS.Open(path); !errors.Is(err, fs.ErrNotExist) {
				return f, path, err
			}
		}
	}
	path = filepath.Join(d.Published(c), name)
	return nil, path, fault.NotFound.Errorf("%s is missing", path)
}

// list takes a missing directory for an empty one.
func (d Dir) list(path string) ([]string, error) {
	names, err := d.FS.List(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	return names, err
}

// occupant returns which of the given commits is published where c belongs, or
// "" if that place is empty. Anything else there is an error.
func (d Dir) occupant(c *peerpb.Commit, known []string) (string, error) {
	names, err := d.list(d.Published(c))
	if err != nil || len(names) == 0 {
		return "", err
	}
	for _, id := range known {
		if slices.ContainsFunc(names, func(name string) bool { return belongs(name, id) }) {
			return id, nil
		}
	}
	return "", fault.Conflict.Errorf("%s holds files that the catalog does not know; move it away first", d.Published(c))
}
