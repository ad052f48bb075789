package layout

import (
	"errors"
	"io/fs"
	"path/filepath"

	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/vfs"
)

// Settle publishes keep, unless its id is empty, and deletes the commits in
// drop. Whole directories are renamed, so outside readers see all of a commit or
// none of it. After a crash at any point the same call finishes the work.
func (d Dir) Settle(keep *peerpb.Commit, drop []string, revision *Revision) error {
	if revision != nil && len(revision.Files) == 0 {
		keep, drop, revision = with(keep, ""), append([]string{keep.Id}, drop...), nil
	}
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
