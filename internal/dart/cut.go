package dart

import (
	"bytes"
	"math"
	"slices"

	"github.com/sluicedb/sluice/internal/peerpb"
)

// Crowded is how many terms with one head a node must have before a region may be
// cut among them. A head is a name and the first Height+1 bytes of a value: all that
// routing looks at. So long as it is whole, a search for such a prefix asks two stores.
const Crowded = 1 << 15

// eachValue visits how the key of each of a region's terms begins: up to the end of its head, and of its value.
func eachValue(r *peerpb.Region, scan Scan, visit func(head, value []byte)) error {
	return scan(r.Start, r.End, func(key []byte) error {
		if e, ok := parseEntry(key[min(len(key), positionSize):]); ok && !e.mark {
			stem := positionSize + len(e.name) + 2
			visit(key[:stem+min(len(e.value), Height)+1], key[:stem+len(e.value)+1])
		}
		return nil
	})
}

// Cut returns a key at which a region may be split, with about so many of its terms
// above it, and their true number. The key is nil if there is none.
//
// Of the keys that miss by an eighth at most it takes one that parts the fewest
// prefixes. A prefix is so parted only if all terms that near the mark have it.
func Cut(r *peerpb.Region, scan Scan, terms int64) (at []byte, above int64, err error) {
	var head, value []byte
	var total, inHead int64
	crowded := map[string]bool{}
	if err := eachValue(r, scan, func(h, _ []byte) {
		if !bytes.Equal(h, head) {
			head, inHead = append(head[:0], h...), 0
		}
		// A head that has been cut once has nothing more to lose.
		within := func(bound []byte) bool { return len(bound) > len(h) && bytes.HasPrefix(bound, h) }
		if total, inHead = total+1, inHead+1; inHead == Crowded || inHead == 1 && (within(r.Start) || within(r.End)) {
			crowded[string(h)] = true
		}
	}); err != nil {
		return nil, 0, err
	}

	terms = min(terms, total-total/8) // so that there is room on both sides
	var best [2]int64
	left := total
	head = nil
	err = eachValue(r, scan, func(h, v []byte) {
		var candidate []byte
		if !bytes.Equal(h, head) {
			candidate = h
		} else if !bytes.Equal(v, value) && crowded[string(h)] {
			n := len(h)
			for v[n] == value[n] { // each ends with a byte that is nowhere else in it
				n++
			}
			candidate = v[:n+1]
		}
		cost := [2]int64{int64(len(candidate) - len(h)), max(left-terms, terms-left)}
		if cost[1] > terms/8 {
			cost[0] = math.MaxInt64
		}
		if candidate != nil && left < total && (at == nil || slices.Compare(cost[:], best[:]) < 0) {
			at, above, best = append(at[:0], candidate...), left, cost
		}
		head, value, left = append(head[:0], h...), append(value[:0], v...), left-1
	})
	return at, above, err
}
