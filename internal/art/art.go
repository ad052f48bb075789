// Package art is an adaptive radix tree: an ordered set of byte strings, of which
// none may be the beginning of another.
//
// Paths are compressed and a leaf holds only the rest of its key, so what keys share
// is stored once. An inner node takes one of four forms by how many children it has.
package art

import (
	"bytes"
	"slices"
	"strings"
)

// Tree is a set of keys. The zero value is empty. It may be read concurrently while nothing writes.
type Tree struct {
	root  branch
	bytes int64
}

// node is held by value in its parent, which spares an allocation for each leaf.
type node struct {
	path string  // from the parent, never empty
	next *branch // nil for a leaf
}

// Bytes is about the memory that the keys take.
func (t *Tree) Bytes() int64 { return t.bytes }

// pathBytes allows for the allocator's rounding.
func pathBytes(path string) int64 { return int64(len(path)) + 4 }

func shared(path string, key []byte) (n int) {
	for n < len(path) && n < len(key) && path[n] == key[n] {
		n++
	}
	return n
}

// Insert adds a copy of a key, and reports whether it did. It does not if the key
// equals, begins or continues another.
func (t *Tree) Insert(key []byte) bool {
	for b := &t.root; b != nil && len(key) > 0; {
		child := b.find(key[0])
		if child == nil {
			t.attach(b, node{path: string(key)})
			return true
		}
		n := shared(child.path, key)
		if n < len(child.path) && n < len(key) {
			old := *child
			*child = node{old.path[:n], new(branch)}
			t.bytes += branchBytes + pathBytes(child.path) - pathBytes(old.path)
			t.attach(child.next, node{old.path[n:], old.next})
		}
		b, key = child.next, key[n:]
	}
	return false
}

func (t *Tree) attach(b *branch, child node) {
	before := b.bytes()
	b.add(child)
	t.bytes += b.bytes() - before + pathBytes(child.path)
}

// Delete removes a key, and reports whether it was there.
func (t *Tree) Delete(key []byte) bool {
	var parent *node
	for b := &t.root; len(key) > 0; {
		child := b.find(key[0])
		if child == nil || shared(child.path, key) < len(child.path) {
			return false
		}
		if key = key[len(child.path):]; child.next != nil {
			parent, b = child, child.next
			continue
		} else if len(key) > 0 {
			return false
		}
		t.bytes -= b.bytes() + pathBytes(child.path)
		if b.remove(child.path[0]); parent == nil || len(b.nodes) > 1 {
			t.bytes += b.bytes()
			return true
		}
		only := b.nodes[0]
		t.bytes -= branchBytes + pathBytes(parent.path) + pathBytes(only.path)
		*parent = node{parent.path + only.path, only.next}
		t.bytes += pathBytes(parent.path)
		return true
	}
	return false
}

// Ascend lends to visit, in order, the keys from the given one on, until it returns false.
func (t *Tree) Ascend(from []byte, visit func(key []byte) bool) {
	w := walk{make([]byte, 0, 128), visit}
	w.branch(&t.root, from)
}

type walk struct {
	key   []byte
	visit func([]byte) bool
}

// branch skips what sorts before from, which is what the path so far has left of the bound.
func (w *walk) branch(b *branch, from []byte) bool {
	var least byte
	if len(from) > 0 {
		least = from[0]
	}
	depth := len(w.key)
	for child, at := b.seek(least); child != nil; child, at = b.step(at + 1) {
		var rest []byte
		if len(from) > 0 {
			n := min(len(child.path), len(from))
			if order := strings.Compare(child.path[:n], string(from[:n])); order == 0 {
				rest = from[n:]
			} else if order < 0 {
				continue
			}
			from = nil
		}
		w.key = append(w.key[:depth], child.path...)
		if child.next != nil && !w.branch(child.next, rest) || child.next == nil && len(rest) == 0 && !w.visit(w.key) {
			return false
		}
	}
	return true
}

// The most children of each form.
const tiny, small, medium, full = 4, 16, 48, 256

const branchBytes, nodeBytes = 48, 24

// branch is the children of a node. Up to small, they are sorted and their first
// bytes are in keys. Up to medium, index has their positions plus one. Beyond
// that, each is at the position of its first byte.
type branch struct {
	keys  [small]byte
	index *[full]uint8
	nodes []node
}

func (b *branch) bytes() int64 {
	if b.index != nil {
		return int64(cap(b.nodes))*nodeBytes + full
	}
	return int64(cap(b.nodes)) * nodeBytes
}

func (b *branch) sorted() bool { return b.index == nil && len(b.nodes) < full }

func (b *branch) find(c byte) *node {
	switch {
	case b.sorted():
		if i := bytes.IndexByte(b.keys[:len(b.nodes)], c); i >= 0 {
			return &b.nodes[i]
		}
	case b.index != nil:
		if i := b.index[c]; i > 0 {
			return &b.nodes[i-1]
		}
	case b.nodes[c].path != "":
		return &b.nodes[c]
	}
	return nil
}

// seek returns the first child that begins with c or a later byte, and its place for step.
func (b *branch) seek(c byte) (*node, int) {
	if !b.sorted() {
		return b.step(int(c))
	}
	i, _ := slices.BinarySearch(b.keys[:len(b.nodes)], c)
	return b.step(i)
}

// step returns the first child at a place or after it.
func (b *branch) step(at int) (*node, int) {
	if b.sorted() {
		if at < len(b.nodes) {
			return &b.nodes[at], at
		}
		return nil, 0
	}
	for ; at < full; at++ {
		if child := b.find(byte(at)); child != nil {
			return child, at
		}
	}
	return nil, 0
}

func (b *branch) add(child node) {
	c, n := child.path[0], len(b.nodes)
	if n == cap(b.nodes) && n < full {
		b.reform(n + 1)
	}
	switch {
	case b.sorted():
		i, _ := slices.BinarySearch(b.keys[:n], c)
		copy(b.keys[i+1:], b.keys[i:n])
		b.keys[i], b.nodes = c, slices.Insert(b.nodes, i, child)
	case b.index != nil:
		b.nodes = append(b.nodes, child)
		b.index[c] = uint8(len(b.nodes))
	default:
		b.nodes[c] = child
	}
}

func (b *branch) remove(c byte) {
	left := len(b.nodes) - 1
	switch {
	case b.sorted():
		i := bytes.IndexByte(b.keys[:len(b.nodes)], c)
		copy(b.keys[i:], b.keys[i+1:])
		b.nodes = slices.Delete(b.nodes, i, i+1)
	case b.index != nil:
		i, last := b.index[c], b.nodes[left]
		b.nodes[i-1], b.index[last.path[0]] = last, i
		b.nodes, b.index[c] = slices.Delete(b.nodes, left, left+1), 0
	default:
		b.nodes[c], left = node{}, 0
		for _, child := range b.nodes {
			left += min(len(child.path), 1)
		}
	}
	// Shrinking late keeps a key that comes and goes from reforming the node each time.
	if capacity(left+left/3) < cap(b.nodes) {
		b.reform(left)
	}
}

// capacity is that of the smallest form for n children. Most nodes have two, so
// the tiny form begins at half its size.
func capacity(n int) int {
	for _, most := range [...]int{0, tiny / 2, tiny, small, medium} {
		if n <= most {
			return most
		}
	}
	return full
}

// reform moves the children into the form for n.
func (b *branch) reform(n int) {
	old := b.nodes
	switch *b = (branch{nodes: make([]node, 0, capacity(n))}); cap(b.nodes) {
	case medium:
		b.index = new([full]uint8)
	case full:
		b.nodes = b.nodes[:full]
	}
	for _, child := range old {
		if child.path != "" {
			b.add(child)
		}
	}
}
