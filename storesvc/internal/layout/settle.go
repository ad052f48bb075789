package layout

import (
	"bytes"
	"cmp"
	"errors"
	"io/fs"
	"path/filepath"
	"strings"

	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/vfs"
)

// Settle publishes keep, unless its id is empty, and deletes the commits in
// drop. Whole directories are renamed, so outside readers see all of a commit or
// none of it. After a crash at any point the same call finishes the work.
func (d Dir) Settle(keep *peerpb.Commit, drop []string, revision *Revision) error {
	known := drop
	if keep.Id != "" {
		known = append([]string{keep.Id}, drop...)
	}
	occupant, err := d.occupant(keep, known)
	if keep.Id == "" && errors.Is(err, fault.Conflict) {
		err = nil // it is nothing that has to go
	}
	if err != nil {
		return err
	}
	if occupant != keep.Id {
		if err := d.swap(keep, occupant); err != nil {
			return err
		}
	}
	if revision != nil {
		if err := d.revise(keep, revision); err != nil {
			return err
		}
	}
	// Nothing is deleted until the renames are durable, even those of an earlier call.
	dataset := filepath.Dir(d.Published(keep))
	if err := d.sync(dataset); err != nil {
		return err
	}
	// After an exchange, the old files lie under the new commit's name.
	for _, id := range known {
		if err := vfs.RemoveDir(d.FS, d.Staged(with(keep, id))); err != nil {
			return err
		}
	}
	// Remove alone would spare a directory that holds other epochs, but not a symbolic link to one.
	if keep.Id == "" && d.empty(dataset) {
		_ = d.FS.Remove(dataset) // another epoch may have come meanwhile
		if err := d.sync(d.Root); err != nil {
			return err
		}
	}
	return d.sync(filepath.Join(d.Root, staging))
}

func (d Dir) empty(dir string) bool {
	names, err := d.list(dir)
	return err == nil && len(names) == 0
}

// Revision is what a directory should hold of an epoch that compaction has changed.
type Revision struct {
	Files  map[string]bool
	Record []byte
}

// Retire deletes the files that a step of compaction replaced. It comes before
// the new ones are moved in, so that outside readers never see a row twice.
func (d Dir) Retire(c *peerpb.Commit, r *Revision) error {
	published := d.Published(c)
	names, err := d.list(published)
	for _, name := range names {
		if err == nil && r != nil && !r.Files[name] && name != RecordName(c.Id) && strings.HasPrefix(strings.TrimPrefix(name, "_"), c.Id) {
			err = d.FS.Remove(filepath.Join(published, name))
		}
	}
	return cmp.Or(err, d.sync(published))
}

// revise swaps the replaced files for those in staging.
func (d Dir) revise(c *peerpb.Commit, r *Revision) error {
	published := d.Published(c)
	staged, err := d.list(d.Staged(c))
	err = cmp.Or(err, d.Retire(c, r))
	for _, name := range staged {
		if err == nil && r.Files[name] {
			err = d.FS.Rename(filepath.Join(d.Staged(c), name), filepath.Join(published, name))
		}
	}
	if err != nil {
		return err
	}
	path := filepath.Join(published, RecordName(c.Id))
	if have, _ := vfs.ReadFile(d.FS, path); bytes.Equal(have, r.Record) {
		return d.sync(published)
	}
	return vfs.Replace(d.FS, path, path+".new", r.Record)
}

func with(c *peerpb.Commit, id string) *peerpb.Commit {
	return &peerpb.Commit{Dataset: c.Dataset, Epoch: c.Epoch, Id: id}
}

func (d Dir) sync(dir string) error {
	if err := d.FS.SyncDir(dir); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// swap puts keep in the place of old; either may be absent.
func (d Dir) swap(keep *peerpb.Commit, old string) error {
	published := d.Published(keep)
	if keep.Id != "" {
		if names, err := d.list(d.Staged(keep)); err != nil {
			return err
		} else if len(names) == 0 {
			return fault.Corrupt.Errorf("the files of %s are missing", published)
		}
	}
	if old != "" {
		if keep.Id != "" {
			if err := d.FS.Exchange(d.Staged(keep), published); !errors.Is(err, errors.ErrUnsupported) {
				return err
			}
		}
		trash := d.Staged(with(keep, old))
		if err := errors.Join(vfs.MakeDirs(d.FS, d.Root, staging), vfs.RemoveDir(d.FS, trash)); err != nil {
			return err
		}
		if err := d.FS.Rename(published, trash); err != nil || keep.Id == "" {
			return err
		}
	}
	_ = d.FS.Remove(published) // in case it is there and empty
	var err error
	for range 3 { // another epoch's removal can take the dataset's empty directory away
		if err = vfs.MakeDirs(d.FS, d.Root, keep.Dataset); err == nil {
			err = d.FS.Rename(d.Staged(keep), published)
		}
		if !errors.Is(err, fs.ErrNotExist) {
			break
		}
	}
	return err
}
