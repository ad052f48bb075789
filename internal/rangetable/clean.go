package rangetable

import (
	"bytes"
	"errors"
	"slices"

	"github.com/sluicedb/sluice/internal/fault"
)

// clean does one piece of work that shortens the log, and reports whether any
// was due. The caller holds the engine's work lock.
func (r *Region) clean() (did bool, err error) {
	e := r.engine
	if r.Err() != nil {
		return false, nil
	}
	r.commitMu.Lock()
	var victim *segment
	var oldest uint64
	unmerged, least := 0, 0.5
	for _, s := range r.segments {
		// Tiny segments count as larger, so that they are gathered into one.
		if share := float64(s.Live) / float64(max(s.Size, e.segmentSize/16)); s.File < r.firstLog && share < least && !s.damaged {
			victim, least = s, share
		} else if s.File >= r.firstLog {
			if unmerged++; unmerged == 1 {
				oldest = s.File
			}
		}
	}
	r.commitMu.Unlock()
	if victim != nil {
		// A damaged segment is kept as it is. Reading what is damaged in it fails, but nothing else need.
		if err = r.collect(victim); errors.Is(err, fault.Corrupt) {
			victim.damaged, err = true, nil
		}
		return true, err
	}
	// A range that is seldom written would hold on to the log for ever. Four
	// times the memory is twice what evenly spread writes need.
	if int64(unmerged) <= 4*e.options.Memory/e.segmentSize {
		return false, nil
	}
	for _, s := range r.spans() {
		if log, ok := s.active.oldest(); ok && log == oldest {
			return true, r.merge(s.Start)
		}
	}
	return true, r.save(nil)
}

// moved is a large value that was live when its segment was read.
type moved struct{ key, value []byte }

// collect writes a segment's live values again, and drops it. The pointers to it
// in range files are then hidden by newer items, and never followed.
func (r *Region) collect(s *segment) error {
	snap, err := r.Snapshot()
	if err != nil {
		return err
	}
	defer snap.Close()
	c := cursors.Get().(*cursor)
	defer c.free()
	var live []moved
	var size int
	f := snap.version.files[s.File]
	end, err := readLog(f, s.Size, func(record []byte, _ uint64, offset int64) (err error) {
		eachEntry(record, s.File, offset, func(e *entry, large []byte) {
			if e.kind != inLog || err != nil {
				return
			}
			var now *entry
			if now, err = snap.find(c, e.key); err == nil && now.kind == inLog && bytes.Equal(now.value, e.value) {
				live, size = append(live, moved{bytes.Clone(e.key), bytes.Clone(large)}), size+len(large)
			}
		})
		if err == nil && size >= groupBytes {
			err, live, size = r.move(live), nil, 0
		}
		return err
	})
	if err == nil && end != s.Size {
		err = f.corrupt("the record", end)
	}
	if err == nil {
		err = r.move(live)
	}
	if err != nil {
		return err
	}
	r.commitMu.Lock()
	s.Live = 0
	r.commitMu.Unlock()
	return r.save(nil)
}

// move commits the values that no write has replaced since they were read. No
// merge has run meanwhile, so such a write is still among the items.
func (r *Region) move(live []moved) error {
	r.commitMu.Lock()
	defer r.commitMu.Unlock()
	v := r.current
	live = slices.DeleteFunc(live, func(m moved) bool {
		newer := v.spans[v.find(m.key)].active.read(make([]entry, 0, 1), m.key, false, r.seq)
		return len(newer) > 0 && bytes.Equal(newer[0].key, m.key)
	})
	if len(live) == 0 {
		return nil
	}
	record := make([]byte, recordHeader)
	for _, m := range live {
		record = appendOp(record, Op{Key: m.key, Value: m.value}, 0)
	}
	return r.commit(record)
}
