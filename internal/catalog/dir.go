package catalog

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/vfs"
)

// Where in a data directory the catalog is: as files, or in an embedded member of etcd.
const (
	DirName     = "_catalog"
	EtcdDirName = "_etcd"
)

// InDir returns the catalog that lives in a data directory, a file to a key.
// Reading it takes no lock and writes nothing.
func InDir(fsys vfs.FS, data string) Catalog { return Catalog{dir{fsys, data}} }

type dir struct {
	fs   vfs.FS
	data string
}

func (d dir) path(key string) string { return filepath.Join(d.data, DirName, key) }

func (d dir) absent() bool {
	_, err := d.fs.List(d.path(""))
	return errors.Is(err, fs.ErrNotExist)
}

func (d dir) Get(_ context.Context, key string) ([]byte, error) {
	value, err := vfs.ReadFile(d.fs, d.path(key))
	if errors.Is(err, fs.ErrNotExist) && d.absent() {
		return records(d).get(key)
	} else if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	return append([]byte{}, value...), err // an emptied file is damage, not absence
}

func (d dir) List(_ context.Context, prefix string) ([]string, error) {
	names, err := d.fs.List(d.path(prefix))
	if errors.Is(err, fs.ErrNotExist) && d.absent() {
		return records(d).under(prefix)
	} else if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	return slices.DeleteFunc(names, func(name string) bool { return name[0] == '.' }), err
}

// reserve is a file that is deleted when the disk is full, since even removing
// an epoch to make room begins with a write here.
const reserve, reserveBytes = ".reserve", 128 << 10

func (d dir) Swap(ctx context.Context, key string, old, value []byte) error {
	err := d.swap(ctx, key, old, value)
	if errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) {
		if current, _ := d.Get(ctx, key); bytes.Equal(current, old) && d.fs.Remove(d.path(reserve)) == nil {
			return d.swap(ctx, key, old, value)
		}
	}
	return err
}

func (d dir) swap(ctx context.Context, key string, old, value []byte) error {
	unlock, err := vfs.WaitLock(ctx, d.fs, d.path(".lock"))
	if err != nil {
		return err
	}
	defer unlock()
	switch current, err := d.Get(ctx, key); {
	case err != nil:
		return err
	case !bytes.Equal(current, old):
		return ErrChanged
	case current == nil && value == nil:
		return nil
	}
	path := d.path(key)
	parent := filepath.Dir(path)
	if value == nil {
		if err := d.fs.Remove(path); err != nil {
			return err
		}
		err := d.fs.SyncDir(parent)
		_ = d.fs.Remove(parent) // succeeds only if it is empty
		return err
	}
	if err := vfs.MakeDirs(d.fs, d.path(""), strings.Split(filepath.Dir(key), "/")...); err != nil {
		return err
	}
	return vfs.Replace(d.fs, path, filepath.Join(parent, ".new"), value)
}

// Lock also makes durable whatever a holder that was killed had written but not
// yet synced, since the next holder will act on what it reads.
func (d dir) Lock(_ context.Context, key string) (func(), error) {
	unlock, err := d.fs.Lock(d.path(".lock." + strings.ReplaceAll(key, "/", ".")))
	if errors.Is(err, vfs.ErrLocked) {
		return nil, ErrLocked
	} else if err != nil {
		return nil, err
	}
	if err := d.fs.SyncDir(filepath.Dir(d.path(key))); err != nil && !errors.Is(err, fs.ErrNotExist) {
		unlock()
		return nil, err
	}
	return unlock, nil
}

func (d dir) ID(ctx context.Context) (string, error) {
	// Another writer may make both catalog and epochs meanwhile, in that order.
	if d.absent() {
		for _, unread := range Records(d.fs, d.data) {
			if unread == nil && d.absent() {
				return "", fault.Conflict.Errorf("%s has epochs but no catalog, and so can only be read: it is a cluster's, or its catalog is lost; 'sluice recover' gives it one", d.data)
			}
		}
		if err := records(d).refuseTables(); err != nil {
			return "", err
		}
	}
	if err := vfs.MakeDirs(d.fs, d.data, DirName); err != nil {
		return "", fmt.Errorf("preparing the data directory: %w", err)
	}
	d.sweep(ctx)
	id, err := vfs.Identity(ctx, d.fs, d.path("id"))
	if err == nil {
		// Random, or a compressing file system would keep nothing back.
		filler := make([]byte, reserveBytes)
		_, _ = rand.Read(filler)
		if failure := vfs.WriteFile(d.fs, d.path(reserve), filler); failure != nil && !errors.Is(failure, fs.ErrExist) {
			_ = d.fs.Remove(d.path(reserve))
		}
	}
	return id, err
}

// sweep deletes what killed writers left: lock files, half-written values and
// empty directories. They do no harm, so neither does a failure here.
func (d dir) sweep(ctx context.Context) {
	unlock, err := vfs.WaitLock(ctx, d.fs, d.path(".lock"))
	if err != nil {
		return
	}
	defer unlock()
	names, _ := d.fs.List(d.path(""))
	for _, name := range names {
		if !strings.HasPrefix(name, ".lock.") {
			d.prune(d.path(name), 1)
		} else if release, err := d.fs.Lock(d.path(name)); err == nil {
			release()
		}
	}
}

// prune sweeps path if it is a directory, and those up to depth levels below it.
func (d dir) prune(path string, depth int) {
	names, err := d.fs.List(path)
	if err != nil {
		return
	}
	for _, name := range names {
		if name == ".new" {
			_ = d.fs.Remove(filepath.Join(path, name))
		} else if depth > 0 {
			d.prune(filepath.Join(path, name), depth-1)
		}
	}
	_ = d.fs.Remove(path) // succeeds only if it is empty
}
