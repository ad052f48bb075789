package vfstest

import (
	"bytes"
	"path/filepath"
	"slices"
)

type writer struct {
	fs   *FS
	node *node
	path string
}

func (w *writer) Write(p []byte) (n int, err error) {
	err = w.fs.mutate(Write, w.path, func() error {
		err := w.fs.needSpace()
		if n = len(p); err != nil {
			n /= 2 // a disk seldom fills at the edge of a write
		}
		w.node.data = append(w.node.data, p[:n]...)
		return err
	})
	return n, err
}

func (w *writer) Sync() error {
	err := w.fs.mutate(Sync, w.path, func() error {
		if !w.node.lost {
			w.node.synced = len(w.node.data)
		}
		return nil
	})
	w.fs.mu.Lock()
	defer w.fs.mu.Unlock()
	w.node.lost = w.node.lost || err != nil
	return err
}

func (*writer) Close() error { return nil }

// reader sees what is appended to its file, and outlives its name.
type reader struct {
	fs   *FS
	node *node
}

func (r reader) content() *bytes.Reader {
	r.fs.mu.Lock()
	defer r.fs.mu.Unlock()
	return bytes.NewReader(r.node.data)
}

func (r reader) ReadAt(p []byte, offset int64) (int, error) {
	if len(p) == 0 {
		return 0, nil
	}
	return r.content().ReadAt(p, offset)
}

func (r reader) Size() (int64, error) { return r.content().Size(), nil }
func (reader) Prefetch(_, _ int64)    {}
func (reader) Close() error           { return nil }

// Tree returns the size of every file below a directory, by relative path, and
// -1 for every directory that is empty.
func (f *FS) Tree(dir string) map[string]int {
	f.mu.Lock()
	defer f.mu.Unlock()
	sizes := map[string]int{}
	var walk func(string, *node)
	walk = func(path string, n *node) {
		for name, child := range n.names {
			walk(filepath.Join(path, name), child)
		}
		if n.names == nil {
			sizes[path] = len(n.data)
		} else if len(n.names) == 0 && path != "" {
			sizes[path] = -1
		}
	}
	if s, err := f.existing(dir); err == nil {
		walk("", s.node())
	}
	return sizes
}

// FlipBit damages a file that exists.
func (f *FS) FlipBit(path string, bit int) {
	f.mu.Lock()
	defer f.mu.Unlock()
	s, err := f.existing(path)
	if err != nil {
		panic(pathError("flip", path, err))
	}
	n := s.node()
	n.data = slices.Clone(n.data) // readers and copies share the old bytes
	n.data[bit/8] ^= 1 << (bit % 8)
}
