package layout

import (
	"bytes"
	"cmp"
	"errors"
	"io/fs"
	"path/filepath"

	"github.com/sluicedb/sluice/internal/envelope"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/vfs"
)

// Revision is what a directory should hold of an epoch that has backups, or
// that compaction has changed.
type Revision struct {
	// Files maps each file's name at its primary to its name here.
	Files  map[string]string
	Record []byte
}

// Retire hides or deletes the files that outside readers should no longer see.
// It comes before the new ones are moved in, so that they never see a row twice.
func (d Dir) Retire(c *peerpb.Commit, r *Revision) error {
	published := d.Published(c)
	if occupant, _ := d.occupant(c, []string{c.Id}); r == nil || occupant == "" {
		return nil
	}
	// The old record is of no use for recovery once its files go. A full disk
	// may have room for the new one only afterwards, when revise tries again.
	_ = d.stamp(c, r)
	names, err := d.list(published)
	for _, name := range names {
		switch want := r.Files[PrimaryName(name)]; {
		case err != nil, !belongs(name, c.Id), name == RecordName(c.Id):
		case want == "":
			err = d.FS.Remove(filepath.Join(published, name))
		case want != name && want == BackupName(name):
			err = d.FS.Rename(filepath.Join(published, name), filepath.Join(published, want))
		}
	}
	return cmp.Or(err, d.sync(published))
}

// revise gives every file of a revision its place and name.
func (d Dir) revise(c *peerpb.Commit, r *Revision) error {
	published, err := d.Published(c), d.Retire(c, r)
	for _, dir := range []string{published, d.Staged(c)} {
		names, failure := d.list(dir)
		err = cmp.Or(err, failure)
		for _, name := range names {
			if want := r.Files[PrimaryName(name)]; err == nil && want != "" && (dir != published || want != name) {
				err = d.FS.Rename(filepath.Join(dir, name), filepath.Join(published, want))
			}
		}
	}
	if err != nil {
		return err
	}
	return cmp.Or(d.stamp(c, r), d.sync(published))
}

func (d Dir) stamp(c *peerpb.Commit, r *Revision) error {
	path := filepath.Join(d.Published(c), RecordName(c.Id))
	if have, _ := vfs.ReadFile(d.FS, path); bytes.Equal(have, r.Record) {
		return nil
	}
	return vfs.Replace(d.FS, path, path+".new", r.Record)
}

func (d Dir) ticketPath(c *peerpb.Commit) string {
	return filepath.Join(d.Staged(c), "_"+c.Id+".ticket")
}

// Pledge keeps the files of the next revision from calls that were made
// before the given one, by a deposed reneg daemon or on a connection that was
// given up. The caller holds the commit's lock.
func (d Dir) Pledge(c *peerpb.Commit, t *peerpb.Ticket) error {
	data, err := envelope.Marshal(envelope.Ticket, t)
	if err = cmp.Or(err, vfs.MakeDirs(d.FS, d.Root, staging, stagedName(c))); err != nil {
		return err
	}
	return vfs.Replace(d.FS, d.ticketPath(c), d.ticketPath(c)+".new", data)
}

// CheckTicket refuses a call that is earlier than a pledge.
func (d Dir) CheckTicket(c *peerpb.Commit, t *peerpb.Ticket) error {
	data, err := vfs.ReadFile(d.FS, d.ticketPath(c))
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	pledged := new(peerpb.Ticket)
	if err == nil {
		err = envelope.Unmarshal(envelope.Ticket, d.ticketPath(c), data, pledged)
	}
	if errors.Is(err, fault.Corrupt) {
		return nil // damage must not keep an epoch from being settled for ever
	} else if err != nil || pledged.Catalog != t.GetCatalog() {
		return err
	}
	if pledged.Term > t.GetTerm() || pledged.Daemon == t.GetDaemon() && pledged.Number > t.GetNumber() {
		return fault.Aborted.Errorf("a later call about epoch %d of %s has overtaken this one", c.Epoch, c.Dataset)
	}
	return nil
}
