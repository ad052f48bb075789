package vfstest

import (
	"maps"
	"math/rand/v2"
	"slices"
)

// persist makes durable the pending changes that touch a chosen slot, and the
// earlier changes to the same names, without which they could not have happened.
func (f *FS) persist(chosen func(slot) bool) {
	needed, keep := map[slot]bool{}, make([]bool, len(f.pending))
	for i, c := range slices.Backward(f.pending) {
		for s := range c {
			keep[i] = chosen(s) || needed[s] || keep[i]
		}
		for s := range c {
			needed[s] = needed[s] || keep[i]
		}
	}
	var rest []change
	for i, c := range f.pending {
		if !keep[i] {
			rest = append(rest, c)
			continue
		}
		for s, n := range c {
			set(s.dir.durable, s.name, n)
		}
	}
	f.pending = rest
}

// AfterKill returns a copy as the next process would find it: nothing is lost
// and no lock is held, but what was not synced still is not.
func (f *FS) AfterKill() *FS {
	f.mu.Lock()
	defer f.mu.Unlock()
	copies := map[*node]*node{nil: nil}
	var clone func(*node) *node
	clone = func(n *node) *node {
		if c, done := copies[n]; done {
			return c
		}
		c := &node{names: maps.Clone(n.names), durable: maps.Clone(n.durable), data: slices.Clip(n.data), synced: n.synced, lost: n.lost}
		copies[n] = c
		for _, names := range []map[string]*node{c.names, c.durable} {
			for name, child := range names {
				names[name] = clone(child)
			}
		}
		return c
	}
	out := &FS{NoExchange: f.NoExchange, root: clone(f.root), locked: map[*node]bool{}}
	for _, c := range f.pending {
		copied := change{}
		for s, n := range c {
			copied[slot{clone(s.dir), s.name}] = clone(n)
		}
		out.pending = append(out.pending, copied)
	}
	return out
}

// AfterPowerLoss returns a copy with what was synced and, unless r is nil, a
// random part of the rest.
func (f *FS) AfterPowerLoss(r *rand.Rand) *FS {
	out := f.AfterKill()
	if r != nil {
		out.persist(func(slot) bool { return r.IntN(3) == 0 })
	}
	out.pending = nil
	var revert func(*node)
	revert = func(n *node) {
		if r != nil {
			n.synced += r.IntN(len(n.data) - n.synced + 1)
		}
		n.names, n.data, n.lost = maps.Clone(n.durable), n.data[:n.synced:n.synced], false
		for _, name := range slices.Sorted(maps.Keys(n.names)) {
			revert(n.names[name])
		}
	}
	revert(out.root)
	return out
}
