package dart

import (
	"bytes"
	"slices"

	"github.com/sluicedb/sluice/internal/art"
	"github.com/sluicedb/sluice/internal/peerpb"
)

// Query is a pattern, and the copy of the terms in which to look.
type Query struct {
	Pattern
	Copy int
}

func (q Query) family() family { return newFamily(q.Name, q.AnyBefore && !q.broadcast(), q.Copy) }

// lead returns how the terms that match begin.
func (q Query) lead() string {
	switch {
	case q.broadcast():
		return ""
	case q.AnyBefore:
		return reverse(q.Text)
	}
	return q.Text
}

func (q Query) exact() bool { return !q.AnyBefore && !q.AnyAfter }

// stem returns how the keys that match go on after their position.
func (q Query) stem() []byte {
	stem := append(q.family().appendStem(nil), q.lead()...)
	if q.exact() {
		return append(stem, end)
	}
	return stem
}

// prefixes returns, ascending, how the keys that match may begin; nil for a broadcast.
// Both of a term's nodes are there, since both may have matches.
func (q Query) prefixes() [][]byte {
	if q.broadcast() {
		return nil
	}
	f, lead, stem := q.family(), q.lead(), q.stem()
	own := tree.nodes(lead)
	nodes := own[:]
	if !q.exact() {
		nodes = tree.below(lead)
	}
	prefixes := make([][]byte, len(nodes))
	for i, node := range nodes {
		prefixes[i] = append(be.AppendUint16(nil, f.position(node)), stem...)
	}
	slices.SortFunc(prefixes, bytes.Compare)
	return slices.CompactFunc(prefixes, bytes.Equal)
}

// route returns the regions that may have matches.
func (q Query) route(m Map) []*peerpb.Region {
	if q.broadcast() {
		return m.Regions
	}
	var regions []*peerpb.Region
	next := 0
	for _, prefix := range q.prefixes() {
		to := beyond(prefix)
		for next = max(next, m.find(prefix)); next < len(m.Regions) && bytes.Compare(m.Regions[next].Start, to) < 0; next++ {
			regions = append(regions, m.Regions[next])
		}
	}
	return regions
}

// Hits are objects that a region has found, in no order and perhaps repeated.
type Hits struct {
	Objects []string
	// Doubtful ones have marked terms, so their records must decide.
	Doubtful []string
}

// Finder looks for a query's matches in one region, on its store.
type Finder struct {
	query      Query
	stem, text []byte
	hits       Hits
	size       int
	marked     []byte // the key of the latest mark, up to its term's stamp
}

// NewFinder begins a search.
func NewFinder(q Query) *Finder { return &Finder{query: q, stem: q.stem(), text: []byte(q.Text)} }

// see takes, in order, keys without their positions that begin with the stem.
func (f *Finder) see(key []byte) {
	e, ok := parseEntry(key)
	switch {
	case !ok, f.query.broadcast() && !bytes.Contains(e.value, f.text):
	case e.mark:
		f.marked = append(f.marked[:0], key[:len(key)-1-stampSize]...)
	case bytes.Equal(key[:len(key)-1], f.marked):
		f.hits.Doubtful, f.size = append(f.hits.Doubtful, string(e.object)), f.size+len(e.object)+tagOverhead
	default:
		f.hits.Objects, f.size = append(f.hits.Objects, string(e.object)), f.size+len(e.object)+tagOverhead
	}
}

// flush sends the hits if they come to at least so many bytes.
func (f *Finder) flush(least int, send func(Hits) error) error {
	if f.size < least {
		return nil
	}
	hits := f.hits
	f.hits, f.size = Hits{}, 0
	return send(hits)
}

// InTable searches a snapshot of the region, reading only the nodes that can have matches.
func (f *Finder) InTable(r *peerpb.Region, scan Scan, send func(Hits) error) (err error) {
	visit := func(key []byte) error {
		if key = key[min(len(key), positionSize):]; !bytes.HasPrefix(key, f.stem) {
			return nil
		}
		f.see(key)
		return f.flush(batchBytes, send)
	}
	if f.query.broadcast() {
		err = scan(r.Start, r.End, visit)
	}
	for _, from := range f.query.prefixes() {
		to := beyond(from)
		if bytes.Compare(from, r.Start) < 0 {
			from = r.Start
		}
		if len(r.End) > 0 && bytes.Compare(to, r.End) > 0 {
			to = r.End
		}
		if err == nil && bytes.Compare(from, to) < 0 {
			err = scan(from, to, visit)
		}
	}
	if err != nil {
		return err
	}
	return f.flush(1, send)
}

// stride is about how many keys are read before writers get a turn at the tree.
const stride = 4096

// InTree searches a tree of the region's [Indexed] keys. hold keeps writers from
// the tree while it runs its argument, which never waits.
func (f *Finder) InTree(hold func(read func(*art.Tree)), send func(Hits) error) error {
	for from := f.stem; from != nil; {
		hold(func(t *art.Tree) {
			start, seen := from, 0
			from = nil
			var pair []byte
			t.Ascend(start, func(key []byte) bool {
				if !bytes.HasPrefix(key, f.stem) {
					return false
				}
				// A stride ends only between objects, or a tag that is written again could slip past.
				if seen++; seen >= stride {
					e, _ := parseEntry(key)
					if now := key[:min(len(key), len(e.name)+len(e.value)+len(e.object)+4)]; pair == nil {
						pair = bytes.Clone(now)
					} else if !bytes.Equal(now, pair) {
						from = beyond(pair)
						return false
					}
				}
				f.see(key)
				return true
			})
		})
		if err := f.flush(batchBytes, send); err != nil {
			return err
		}
	}
	return f.flush(1, send)
}
