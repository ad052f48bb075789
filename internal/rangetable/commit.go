package rangetable

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/sluicedb/sluice/internal/peerpb"
)

// groupBytes is the size at which a group commit takes no more batches.
const groupBytes = 1 << 20

// request is a batch waiting to be committed.
type request struct {
	id     WriteID
	ops    []Op
	turn   chan struct{} // closed when it is done, or is to lead the next group
	done   bool
	repeat bool
	err    error
}

// Apply commits a batch atomically, and returns once it is synced. After an
// error other than a refusal the batch may or may not have been committed.
//
// Batches that arrive during a sync share the next: the first of them leads,
// and writes all as one record.
func (r *Region) Apply(ops ...Op) error {
	_, err := r.ApplyOnce(WriteID{}, ops...)
	return err
}

// ApplyOnce is Apply, but only reports a repeat if a batch with the same id has been
// committed. If that is no longer known, it refuses with a [Forgotten].
func (r *Region) ApplyOnce(id WriteID, ops ...Op) (repeat bool, _ error) {
	if err := Check(ops...); err != nil || len(ops) == 0 {
		return false, err
	}
	req := &request{id: id, ops: ops, turn: make(chan struct{})}
	r.mu.Lock()
	r.queue = append(r.queue, req)
	leads := len(r.queue) == 1
	r.mu.Unlock()
	if !leads {
		if <-req.turn; req.done {
			return req.repeat, req.err
		}
	}

	r.engine.admit(r)
	r.commitMu.Lock()
	r.mu.Lock()
	waiting := r.queue
	r.mu.Unlock()
	n := 0
	r.record = append(r.record[:0], make([]byte, recordHeader)...)
	for ; n < len(waiting) && len(r.record) < groupBytes; n++ {
		r.take(waiting[n])
	}
	err := r.Err()
	if len(r.record) > recordHeader {
		err = r.commit(r.record)
	}
	r.commitMu.Unlock()

	r.mu.Lock()
	defer r.mu.Unlock()
	for _, follower := range r.queue[1:n] {
		follower.done, follower.err = true, cmp.Or(err, follower.err)
		close(follower.turn)
	}
	if r.queue = slices.Delete(r.queue, 0, n); len(r.queue) > 0 {
		close(r.queue[0].turn)
	}
	return req.repeat, cmp.Or(err, req.err)
}

// take adds a batch to the record, unless its id speaks against that.
func (r *Region) take(req *request) {
	if req.id != (WriteID{}) {
		if req.repeat, req.err = r.writes.has(req.id); req.repeat || req.err != nil {
			return
		}
		r.writes.add(req.id) // should the commit fail, so does the region
		r.record = req.id.append(r.record)
	}
	for _, op := range req.ops {
		r.record = appendOp(r.record, op, r.engine.options.Large)
	}
}

// commit makes a record durable and visible. The caller holds the commit lock.
func (r *Region) commit(record []byte) error { return r.write(record, r.seq+1) }

func (r *Region) write(record []byte, seq uint64) (err error) {
	if err := r.Err(); err != nil {
		return err
	}
	defer func() {
		if err != nil {
			r.failLocked(err)
		}
	}()
	// The record that marks a clean end stays with the one that it vouches for.
	if r.log == nil || r.segments[len(r.segments)-1].Size >= r.engine.segmentSize && len(record) > recordHeader {
		if err := r.beginSegment(); err != nil {
			return err
		}
	}
	s := r.segments[len(r.segments)-1]
	seal(record, seq, s.Size)
	if _, err := r.log.Write(record); err != nil {
		return err
	}
	// The items are not visible before r.seq is, so they can be added during the sync.
	applied := make(chan struct{})
	go func() {
		defer close(applied)
		r.apply(r.current, record, seq, s.File, s.Size)
	}()
	err = r.log.Sync()
	if <-applied; err != nil {
		return err
	}
	s.Size += int64(len(record))
	r.mu.Lock()
	r.seq = seq
	r.mu.Unlock()
	return nil
}

func (r *Region) beginSegment() (err error) {
	if r.log != nil {
		err, r.log = r.log.Close(), nil
	}
	if err != nil {
		return err
	}
	number := r.next.Add(1)
	if r.log, err = r.fs.Create(r.path(number, logSuffix), false); err != nil {
		r.log = nil
		return err
	}
	if _, err := r.log.Write(segmentHeader); err != nil {
		return err
	}
	// The header is synced first, or a torn one could have a whole record after it.
	if err := r.log.Sync(); err != nil {
		return err
	}
	if err := r.fs.SyncDir(r.dir); err != nil {
		return err
	}
	f, err := r.open(number, logSuffix)
	if err != nil {
		return err
	}
	r.segments = append(r.segments, &segment{Segment: &peerpb.Segment{File: number, Size: int64(len(segmentHeader))}, base: r.seq})
	v := r.current.clone()
	v.files[number] = f
	r.install(v)
	r.engine.nudge()
	return nil
}

// apply adds a record's entries to the item tables of the ranges that have not merged them.
func (r *Region) apply(v *version, record []byte, seq, segment uint64, offset int64) {
	var taken, most int64
	eachEntry(record, segment, offset, func(e *entry, _ []byte) {
		if len(e.key) == 0 {
			r.writes.add(writeIDOf(e.value))
		} else if s := v.spans[v.find(e.key)]; seq > s.Seq && (r.limit == nil || bytes.Compare(e.key, r.limit) < 0) {
			taken += int64(s.active.add(e, seq, segment))
			most = max(most, s.active.memory.Load())
		}
	})
	r.charge(taken)
	if e := r.engine; e != nil && (e.pressed() || most >= e.options.FileSize/2) {
		if most >= e.options.FileSize {
			r.swollen.Store(true)
		}
		e.nudge()
	}
}
