package rangetable

import (
	"maps"
	"slices"

	"github.com/sluicedb/sluice/internal/peerpb"
)

// A region remembers at least keptWrites ids while it is open. A manifest has
// savedWrites of them, and the log that is replayed has the later ones.
const keptWrites, savedWrites = 8 << 10, 512

// WriteID names a batch that may be sent more than once. The zero value is none.
type WriteID struct {
	// Stamp is positive, and about the time. The ids with the least are forgotten first.
	Stamp int64
	Nonce uint64
}

func (id WriteID) append(dst []byte) []byte {
	return le.AppendUint64(le.AppendUint64(appendHead(dst, nil, 16, inPlace), uint64(id.Stamp)), id.Nonce)
}

func writeIDOf(value []byte) WriteID { return WriteID{int64(le.Uint64(value)), le.Uint64(value[8:])} }

// Forgotten is the error for an id that is older than the region remembers.
type Forgotten struct {
	// Latest is the greatest stamp that the region has seen.
	Latest int64
}

func (Forgotten) Error() string { return "the write is older than its region remembers" }

// recent has the id of every committed write whose stamp is above the horizon.
type recent struct {
	ids             map[WriteID]bool
	horizon, newest int64
}

func (w *recent) has(id WriteID) (bool, error) {
	if !w.ids[id] && id.Stamp <= w.horizon {
		return false, Forgotten{max(w.newest, w.horizon, 1)}
	}
	return w.ids[id], nil
}

func (w *recent) add(id WriteID) {
	if w.ids == nil {
		w.ids = map[WriteID]bool{}
	}
	if w.ids[id], w.newest = true, max(w.newest, id.Stamp); len(w.ids) >= 2*keptWrites {
		w.horizon = w.horizonFor(keptWrites)
		maps.DeleteFunc(w.ids, func(id WriteID, _ bool) bool { return id.Stamp <= w.horizon })
	}
}

// horizonFor returns a horizon that leaves at most n ids above it.
func (w *recent) horizonFor(n int) int64 {
	if len(w.ids) <= n {
		return w.horizon
	}
	stamps := make([]int64, 0, len(w.ids))
	for id := range w.ids {
		stamps = append(stamps, id.Stamp)
	}
	slices.Sort(stamps)
	return max(w.horizon, stamps[len(stamps)-n-1])
}

func (w *recent) latest(n int) (ids []*peerpb.WriteId, horizon int64) {
	horizon = w.horizonFor(n)
	for id := range w.ids {
		if id.Stamp > horizon {
			ids = append(ids, &peerpb.WriteId{Stamp: id.Stamp, Nonce: id.Nonce})
		}
	}
	return ids, horizon
}

func (w *recent) restore(m *peerpb.RegionManifest) {
	w.horizon = m.Horizon
	for _, id := range m.Writes {
		w.add(WriteID{id.Stamp, id.Nonce})
	}
}

// Applied reports whether a batch with an id has been committed, or fails with a [Forgotten].
func (r *Region) Applied(id WriteID) (bool, error) {
	r.commitMu.Lock()
	defer r.commitMu.Unlock()
	if err := r.Err(); err != nil {
		return false, err
	}
	return r.writes.has(id)
}
