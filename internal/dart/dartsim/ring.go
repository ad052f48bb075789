package dartsim

import (
	"bytes"
	"encoding/binary"
	"slices"
)

// ring is the keys of all regions, by their first two bytes, so a split moves nothing.
type ring struct {
	nodes [1 << 16]node
	slab  []byte
}

// node sorts its keys only when they are read.
type node struct {
	keys   [][]byte
	sorted int
}

func position(key []byte) int {
	var first [2]byte
	copy(first[:], key)
	return int(binary.BigEndian.Uint16(first[:]))
}

// add takes a copy of a key that is not there yet.
func (r *ring) add(key []byte) {
	if cap(r.slab)-len(r.slab) < len(key) {
		r.slab = make([]byte, 0, 64<<10)
	}
	r.slab = append(r.slab, key...)
	n := &r.nodes[position(key)]
	n.keys = append(n.keys, slices.Clip(r.slab[len(r.slab)-len(key):]))
}

// apply returns the change in the number of keys.
func (r *ring) apply(key []byte, drop bool) int64 {
	n := &r.nodes[position(key)]
	switch i, found := n.seek(key); {
	case found && drop:
		n.keys, n.sorted = slices.Delete(n.keys, i, i+1), n.sorted-1
		return -1
	case !found && !drop:
		r.add(key)
		return 1
	}
	return 0
}

func (n *node) seek(key []byte) (int, bool) {
	late := slices.Clone(n.keys[n.sorted:])
	slices.SortFunc(late, bytes.Compare)
	for i, j := n.sorted-1, len(late)-1; j >= 0; {
		if i >= 0 && bytes.Compare(n.keys[i], late[j]) > 0 {
			n.keys[i+j+1], i = n.keys[i], i-1
		} else {
			n.keys[i+j+1], j = late[j], j-1
		}
	}
	n.sorted = len(n.keys)
	return slices.BinarySearchFunc(n.keys, key, bytes.Compare)
}

func (r *ring) scan(from, to []byte, visit func([]byte) error) error {
	last := len(r.nodes) - 1
	if len(to) > 0 {
		last = position(to)
	}
	for p := position(from); p <= last; p++ {
		n := &r.nodes[p]
		if len(n.keys) == 0 {
			continue
		}
		i, _ := n.seek(from)
		for ; i < len(n.keys) && (len(to) == 0 || bytes.Compare(n.keys[i], to) < 0); i++ {
			if err := visit(n.keys[i]); err != nil {
				return err
			}
		}
	}
	return nil
}
