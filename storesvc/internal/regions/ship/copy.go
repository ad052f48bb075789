package ship

import (
	"errors"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"

	"github.com/sluicedb/sluice/internal/envelope"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/vfs"
)

// DescriptorName is that of the file in which a copy keeps its region's entry.
const DescriptorName = "copy"

const descriptorKind envelope.Kind = "SLrc"

// partSuffix marks a file that awaits a switch.
const partSuffix = ".part"

// Copy is the directory of one copy of a region. Whoever changes it holds the region's lock.
type Copy struct {
	FS  vfs.FS
	Dir string
}

func (c Copy) path(name string) string { return filepath.Join(c.Dir, name) }

// Descriptor reads what the copy says of itself.
func (c Copy) Descriptor() (*peerpb.RegionCopy, error) {
	d, path := new(peerpb.RegionCopy), c.path(DescriptorName)
	data, err := vfs.ReadFile(c.FS, path)
	if err == nil {
		err = envelope.Unmarshal(descriptorKind, path, data, d)
	}
	if err != nil {
		return nil, err
	}
	return d, nil
}

// Describe durably records a region's entry, and with it the term.
func (c Copy) Describe(r *peerpb.Region) error { return c.describe(&peerpb.RegionCopy{Region: r}) }

func (c Copy) describe(d *peerpb.RegionCopy) error {
	data, err := envelope.Marshal(descriptorKind, d)
	if err != nil {
		return err
	}
	return c.replace(DescriptorName, data)
}

func (c Copy) replace(name string, data []byte) error {
	return vfs.Replace(c.FS, c.path(name), c.path(name+".new"), data)
}

// Settle finishes a switch that was cut short, or deletes what was sent for one
// that never came. It returns the entry in the descriptor, or nil if none can be read.
func (c Copy) Settle() (*peerpb.Region, error) {
	d, err := c.Descriptor()
	if err != nil && !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, fault.Corrupt) {
		return nil, err
	}
	names, err := c.FS.List(c.Dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	if len(d.GetSwitching()) > 0 {
		return d.Region, c.finishSwitch(d, names)
	}
	names = slices.DeleteFunc(names, func(name string) bool { return !strings.HasSuffix(name, partSuffix) })
	if len(names) > 0 {
		// The descriptor before this one, which a power loss might bring back, may want them.
		err = c.FS.SyncDir(c.Dir)
	}
	for _, name := range names {
		if err == nil {
			err = c.FS.Remove(c.path(name))
		}
	}
	return d.GetRegion(), err
}

func (c Copy) finishSwitch(d *peerpb.RegionCopy, names []string) error {
	keep := map[string]bool{DescriptorName: true}
	for _, name := range d.Switching {
		keep[name] = true
	}
	err := c.FS.SyncDir(c.Dir) // whoever wrote the descriptor may have been killed before this
	for _, name := range names {
		switch final, staged := strings.CutSuffix(name, partSuffix); {
		case err != nil:
		case !keep[final]:
			err = c.FS.Remove(c.path(name))
		case staged:
			err = c.FS.Rename(c.path(name), c.path(final))
		}
	}
	if err == nil {
		err = c.FS.SyncDir(c.Dir)
	}
	if err != nil {
		return err
	}
	return c.Describe(d.Region)
}

// Remove deletes the copy, its descriptor first, so that what a crash leaves is not taken for one.
func (c Copy) Remove() error {
	err := c.FS.Remove(c.path(DescriptorName))
	if err == nil {
		err = c.FS.SyncDir(c.Dir)
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return vfs.RemoveDir(c.FS, c.Dir)
}
