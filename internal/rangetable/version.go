package rangetable

import (
	"bytes"
	"maps"
	"slices"
	"sort"

	"github.com/sluicedb/sluice/internal/peerpb"
)

// span is one range. It is immutable, apart from the content of its active items.
type span struct {
	*peerpb.Range
	file           *rangeFile // nil if it has no entries
	active, frozen *items     // frozen is nil unless it is being merged
}

// segment is a file of the log. Its fields change only under the region's commit lock.
type segment struct {
	*peerpb.Segment
	// base is the sequence number at which the segment was begun.
	base    uint64
	damaged bool // used only under the engine's work lock
}

// version is the ranges and files of a region at some time. Readers hold one
// while merges make others.
type version struct {
	spans []*span
	files map[uint64]*file
	refs  int // under Region.mu
}

func (v *version) find(key []byte) int {
	return sort.Search(len(v.spans), func(i int) bool { return bytes.Compare(v.spans[i].Start, key) > 0 }) - 1
}

// end returns where span i ends, or nil for the last.
func (v *version) end(i int) []byte {
	if i+1 == len(v.spans) {
		return nil
	}
	return v.spans[i+1].Start
}

func (v *version) clone() *version {
	return &version{spans: slices.Clone(v.spans), files: maps.Clone(v.files)}
}

// install makes v current. The caller holds the commit lock.
func (r *Region) install(v *version) {
	for _, f := range v.files {
		f.refs.Add(1)
	}
	v.refs = 1
	r.mu.Lock()
	old := r.current
	r.current = v
	r.mu.Unlock()
	if old != nil {
		r.release(old)
	}
}

func (r *Region) release(v *version) {
	r.mu.Lock()
	v.refs--
	last := v.refs == 0
	r.mu.Unlock()
	if last {
		for _, f := range v.files {
			if f.refs.Add(-1) == 0 {
				_ = f.Close() // it was only read
			}
		}
	}
}
