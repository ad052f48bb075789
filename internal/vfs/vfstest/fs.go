// Package vfstest is a file system in memory for tests of crashes and faults.
//
// It promises no more than POSIX does. A file's bytes are durable once the file
// is synced, and a name once its directory is. A rename or an exchange is
// atomic, and durable when either of its directories is synced.
package vfstest

import (
	"errors"
	"io/fs"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"

	"github.com/sluicedb/sluice/internal/vfs"
)

// FS implements vfs.FS. All paths start from one root.
type FS struct {
	// NoExchange makes Exchange unsupported, as on NFS. Set it before use.
	NoExchange bool

	mu      sync.Mutex
	root    *node
	pending []change // not yet durable, oldest first
	locked  map[*node]bool
	ops     []Op
	fault   Fault
}

// node is a file, or a directory if it has names.
type node struct {
	names, durable map[string]*node

	data   []byte
	synced int
	lost   bool // a sync has failed, so no later one saves anything
}

func newDir() *node { return &node{names: map[string]*node{}, durable: map[string]*node{}} }

// slot is a name in a directory.
type slot struct {
	dir  *node
	name string
}

func (s slot) node() *node { return s.dir.names[s.name] }

// change sets some names together; nil removes one.
type change map[slot]*node

// New returns an empty file system.
func New() *FS { return &FS{root: newDir(), locked: map[*node]bool{}} }

func set(names map[string]*node, name string, n *node) {
	if names[name] = n; n == nil {
		delete(names, name)
	}
}

func (f *FS) apply(c change) {
	for s, n := range c {
		set(s.dir.names, s.name, n)
	}
	f.pending = append(f.pending, c)
}

// find returns the place that a path names, which may be empty.
func (f *FS) find(path string) (slot, error) {
	at := slot{&node{names: map[string]*node{"": f.root}}, ""}
	for name := range strings.FieldsFuncSeq(filepath.Join("/", path), func(r rune) bool { return r == '/' }) {
		switch dir := at.node(); {
		case dir == nil:
			return slot{}, syscall.ENOENT
		case dir.names == nil:
			return slot{}, syscall.ENOTDIR
		default:
			at = slot{dir, name}
		}
	}
	return at, nil
}

func (f *FS) existing(path string) (slot, error) {
	s, err := f.find(path)
	if err == nil && s.node() == nil {
		err = syscall.ENOENT
	}
	return s, err
}

// mutate runs an operation that may change something, unless a fault stops it.
func (f *FS) mutate(kind Kind, path string, run func() error) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	pending, err := len(f.pending), f.admit(Op{Kind: kind, Path: path})
	if err == nil {
		err = run()
	}
	f.ops[len(f.ops)-1].Idle = err != nil && kind != Write || kind == SyncDir && len(f.pending) == pending
	return pathError(string(kind), path, err)
}

func pathError(op, path string, err error) error {
	if err == nil {
		return nil
	}
	return &fs.PathError{Op: op, Path: path, Err: err}
}

func (f *FS) add(kind Kind, path string, n *node) error {
	return f.mutate(kind, path, func() error {
		s, err := f.find(path)
		if err != nil {
			return err
		} else if s.node() != nil {
			return syscall.EEXIST
		}
		if err := f.needSpace(); err != nil {
			return err
		}
		f.apply(change{s: n})
		return nil
	})
}

// Mkdir makes a directory.
func (f *FS) Mkdir(path string) error { return f.add(Mkdir, path, newDir()) }

// Create makes a new file.
func (f *FS) Create(path string, _ bool) (vfs.Writer, error) {
	n := new(node)
	if err := f.add(Create, path, n); err != nil {
		return nil, err
	}
	return &writer{f, n, path}, nil
}

// Open opens a file, which stays readable if it is removed.
func (f *FS) Open(path string) (vfs.Reader, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	s, err := f.existing(path)
	if err == nil && s.node().names != nil {
		err = syscall.EISDIR
	}
	if err != nil {
		return nil, pathError("open", path, err)
	}
	return reader{f, s.node()}, nil
}

// List returns the sorted names in a directory.
func (f *FS) List(path string) ([]string, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	s, err := f.existing(path)
	if err == nil && s.node().names == nil {
		err = syscall.ENOTDIR
	}
	if err != nil {
		return nil, pathError("list", path, err)
	}
	return slices.Sorted(maps.Keys(s.node().names)), nil
}

// Rename moves a name. Like package os, it never replaces a directory.
func (f *FS) Rename(from, to string) error {
	return f.mutate(Rename, from, func() error {
		source, err := f.existing(from)
		if err != nil {
			return err
		}
		target, err := f.find(to)
		if err != nil {
			return err
		} else if n := target.node(); n != nil && n.names != nil {
			return syscall.EEXIST
		}
		f.apply(change{source: nil, target: source.node()})
		return nil
	})
}

// Exchange swaps two names.
func (f *FS) Exchange(a, b string) error {
	if f.NoExchange {
		return errors.ErrUnsupported
	}
	return f.mutate(Rename, a, func() error {
		first, err := f.existing(a)
		if err != nil {
			return err
		}
		second, err := f.existing(b)
		if err == nil {
			f.apply(change{first: second.node(), second: first.node()})
		}
		return err
	})
}

// Remove deletes a file or an empty directory.
func (f *FS) Remove(path string) error {
	return f.mutate(Remove, path, func() error {
		s, err := f.existing(path)
		if err != nil {
			return err
		} else if len(s.node().names) > 0 {
			return syscall.ENOTEMPTY
		}
		f.apply(change{s: nil})
		return nil
	})
}

// SyncDir makes the names in a directory durable.
func (f *FS) SyncDir(path string) error {
	return f.mutate(SyncDir, path, func() error {
		s, err := f.existing(path)
		if err == nil {
			f.persist(func(at slot) bool { return at.dir == s.node() })
		}
		return err
	})
}

// Lock makes a file, as the real one does, which a crash leaves behind.
func (f *FS) Lock(path string) (func(), error) {
	var s slot
	var n *node
	err := f.mutate(Lock, path, func() (err error) {
		if s, err = f.find(path); err != nil {
			return err
		}
		if n = s.node(); f.locked[n] {
			return vfs.ErrLocked
		} else if n == nil {
			if err := f.needSpace(); err != nil {
				return err
			}
			n = new(node)
			f.apply(change{s: n})
		}
		f.locked[n] = true
		return nil
	})
	if err != nil {
		return nil, err
	}
	return func() {
		_ = f.Remove(path)
		f.mu.Lock()
		defer f.mu.Unlock()
		delete(f.locked, n)
	}, nil
}
