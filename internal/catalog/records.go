package catalog

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"github.com/sluicedb/sluice/internal/envelope"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/vfs"
)

// Records yields the copies of the catalog's records that stores keep beside
// published epochs, and an error for each that cannot be read.
func Records(fsys vfs.FS, data string) iter.Seq2[*peerpb.Epoch, error] {
	r := records{fsys, data}
	return func(yield func(*peerpb.Epoch, error) bool) {
		datasets, err := r.datasets()
		if err != nil {
			yield(nil, err)
		}
		for _, dataset := range datasets {
			numbers, err := r.epochs(dataset)
			if err != nil && !yield(nil, err) {
				return
			}
			for _, n := range numbers {
				if e, err := r.read(dataset, n); (e != nil || err != nil) && !yield(e, err) {
					return
				}
			}
		}
	}
}

// records reads a data directory that has no catalog: a cluster's, whose catalog
// is etcd, or one that has lost it.
type records dir

func (r records) list(path ...string) ([]string, error) {
	names, err := r.fs.List(filepath.Join(r.data, filepath.Join(path...)))
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR) || errors.Is(err, fs.ErrPermission) && len(path) == 1 {
		return nil, nil // the last as for lost+found
	}
	return names, err
}

func (r records) datasets() ([]string, error) {
	names, err := r.list()
	return slices.DeleteFunc(names, func(name string) bool {
		numbers, _ := r.epochs(name)
		return name[0] == '_' || len(numbers) == 0
	}), err
}

func (r records) epochs(dataset string) (numbers []string, _ error) {
	names, err := r.list(dataset)
	for _, name := range names {
		if n, ok := strings.CutPrefix(name, "epoch="); ok {
			numbers = append(numbers, n)
		}
	}
	return numbers, err
}

// read returns nil if there is no record.
func (r records) read(dataset, number string) (*peerpb.Epoch, error) {
	names, err := r.list(dataset, "epoch="+number)
	i := slices.IndexFunc(names, func(name string) bool { return name[0] == '_' && filepath.Ext(name) == ".epoch" })
	if i < 0 {
		return nil, err
	}
	e, path := new(peerpb.Epoch), filepath.Join(r.data, dataset, "epoch="+number, names[i])
	data, err := vfs.ReadFile(r.fs, path)
	if err == nil {
		err = envelope.Unmarshal(envelope.Epoch, path, data, e)
	}
	if err != nil {
		return nil, err
	}
	if e.Info.GetDataset() != dataset || fmt.Sprint(e.Info.GetEpoch()) != number {
		return nil, fault.Conflict.Errorf("%s belongs to epoch %d of %s; move its directory back", path, e.Info.GetEpoch(), e.Info.GetDataset())
	}
	return e, nil
}

// get and under answer for epochs as a catalog would that had just been recovered.
func (r records) get(key string) ([]byte, error) {
	path := strings.Split(key, "/")
	if path[0] == "tables" {
		return nil, r.refuseTables()
	} else if len(path) != 3 || path[0] != "epochs" {
		return nil, nil
	}
	e, err := r.read(path[1], path[2])
	if e == nil {
		return nil, err
	}
	return envelope.Marshal(envelope.Entry, &peerpb.Entry{Epoch: e})
}

func (r records) under(prefix string) ([]string, error) {
	if dataset, ok := strings.CutPrefix(prefix, "epochs/"); ok {
		return r.epochs(dataset)
	} else if prefix == "epochs" {
		return r.datasets()
	} else if prefix == "tables" {
		return nil, r.refuseTables()
	}
	return nil, nil
}

// refuseTables keeps tables and tags, which cannot be read without their maps, from seeming not to exist.
func (r records) refuseTables() error {
	regions, err := r.list("_tables")
	// Another writer may make both catalog and tables meanwhile, in that order.
	if len(regions) > 0 && dir(r).absent() {
		return fault.Conflict.Errorf("%s has tables or tags but no catalog to find them by: it is a cluster's, or its catalog is lost; 'sluice recover' gives it one", r.data)
	}
	return err
}

// Adopt lets a data directory that has epochs or tables but no catalog be given one.
// Other back ends need no leave.
func (c Catalog) Adopt(context.Context) error {
	if d, ok := c.Backend.(dir); ok {
		return vfs.MakeDirs(d.fs, d.data, DirName)
	}
	return nil
}
