package rangetable

import (
	"bytes"
	"cmp"
	"maps"
	"math"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/sluicedb/sluice/internal/envelope"
	"github.com/sluicedb/sluice/internal/peerpb"
)

// merger is one merge of a range's items with its file.
type merger struct {
	region  *Region
	version *version
	span    *span
	limit   []byte
	seq     uint64

	fold     bool  // medium values all go in place
	separate bool  // new ones go to a run
	target   int64 // bytes of each new range
	parts    int   // new ranges still to begin
	writers  []*rangeWriter
	run      *output
	live     map[uint64]int64 // change in each segment's live bytes
	buf      []byte
}

func (r *Region) merge(start []byte) error { return r.mergeBelow(start, r.limit) }

// mergeBelow merges the range that begins at start, dropping keys from limit
// on. Writes and reads go on meanwhile. The caller holds the engine's work lock.
func (r *Region) mergeBelow(start, limit []byte) error {
	m, err := r.freeze(start)
	if err != nil {
		return err
	}
	defer r.release(m.version)
	m.limit = limit
	m.plan()
	err = m.write()
	files, finishErr := m.finish()
	if err = cmp.Or(err, finishErr); err == nil {
		err = r.fs.SyncDir(r.dir)
	}
	if err != nil {
		closeAll(files)
		for _, o := range m.outputs() {
			_ = r.fs.Remove(r.path(o.number, o.suffix)) // or else when the region is next opened
		}
		return err
	}
	return r.save(m.install(files))
}

// freeze gives a range a new item table, and returns a merger for the old one.
func (r *Region) freeze(start []byte) (*merger, error) {
	r.commitMu.Lock()
	defer r.commitMu.Unlock()
	if err := r.Err(); err != nil {
		return nil, err
	}
	v := r.current.clone()
	i := v.find(start)
	old := v.spans[i]
	v.spans[i] = &span{Range: old.Range, file: old.file, frozen: old.active, active: newItems(start, v.end(i))}
	r.install(v)
	r.checkSwelling()
	snap, err := r.Snapshot()
	return &merger{region: r, version: snap.version, span: v.spans[i], seq: snap.seq, live: map[uint64]int64{}}, err
}

func (r *Region) checkSwelling() {
	r.swollen.Store(slices.ContainsFunc(r.current.spans, func(s *span) bool { return s.active.memory.Load() >= r.engine.options.FileSize }))
	r.engine.announce()
}

// plan decides whether to split and whether to fold. The halves of a split share
// its runs until each has folded them.
func (m *merger) plan() {
	o, s := m.region.engine.options, m.span
	size, medium := s.Size+s.RunBytes, int64(0)
	s.frozen.each(func(e *entry, _ uint64) {
		if e.kind != deleted {
			size += int64(len(e.key) + len(e.value) + 2)
		}
		if m.isMedium(e) {
			medium += int64(len(e.value))
		}
	})
	m.parts = int(1 + size/o.FileSize)
	m.target = size / int64(m.parts)
	m.fold = len(s.Runs) >= o.MaxRuns || !bytes.Equal(m.limit, m.region.limit)
	// A run of a few values would cost every scan a read and save nothing.
	m.separate = !m.fold && medium >= o.FileSize/512
}

func (m *merger) isMedium(e *entry) bool {
	return e.kind == inPlace && len(e.value) >= m.region.engine.options.Medium
}

func (m *merger) write() error {
	c := cursors.Get().(*cursor)
	defer c.free()
	drop := func(e *entry) {
		if e.kind == inLog {
			m.count(e, -1)
		}
	}
	c.hidden, c.values.ahead = drop, maxRead
	if err := c.start(&span{file: m.span.file, frozen: m.span.frozen}, m.span.Start, nil, math.MaxInt64, m.seq); err != nil {
		return err
	}
	for {
		e, old, err := c.next()
		switch {
		case e == nil:
			return err
		case m.limit != nil && bytes.Compare(e.key, m.limit) >= 0:
			if old {
				drop(e)
			}
			continue
		case e.kind == deleted: // there is no older file for it to hide anything in
			continue
		case e.kind == inLog && !old:
			m.count(e, 1)
		case e.kind == inRun && m.fold:
			e.value, err = c.values.of(m.version, e)
			e.kind = inPlace
		case !old && m.separate && m.isMedium(e):
			err = m.toRun(e)
		}
		if err == nil {
			err = m.add(e)
		}
		if err != nil {
			return err
		}
	}
}

// count adds or removes all that a large value takes in the log. Without its
// key, a segment that is wholly live could be collected for ever.
func (m *merger) count(e *entry, sign int64) {
	p := pointerOf(e.value)
	m.live[p.file] += sign * int64(len(e.key)+p.size+2*crcSize)
}

func (m *merger) toRun(e *entry) (err error) {
	if m.run == nil {
		if m.run, err = m.region.create(runSuffix); err != nil {
			return err
		}
		m.run.write(runHeader)
	}
	p := pointer{m.run.number, m.run.size, len(e.value)}
	m.buf = appendChecked(m.buf[:0], e.value)
	m.run.write(m.buf)
	e.kind, e.value = inRun, p.append(m.buf[:0])
	return nil
}

var runHeader = envelope.Wrap(envelope.Run, nil)

func (m *merger) add(e *entry) error {
	var w *rangeWriter
	if n := len(m.writers); n > 0 {
		w = m.writers[n-1]
	}
	if w == nil || len(w.chunk) == 0 && m.parts > 0 && w.out.size+w.info.RunBytes >= m.target {
		out, err := m.region.create(rangeSuffix)
		if err != nil {
			return err
		}
		start := m.span.Start
		if w != nil {
			start = divide(w.last, e.key)
		}
		w = &rangeWriter{out: out, info: &peerpb.Range{Start: start, Seq: m.seq}}
		m.writers, m.parts = append(m.writers, w), m.parts-1
	}
	switch e.kind {
	case inLog:
		w.info.LargeBytes += int64(pointerOf(e.value).size)
	case inRun:
		p := pointerOf(e.value)
		if w.info.RunBytes += int64(p.size); !slices.Contains(w.info.Runs, p.file) {
			w.info.Runs = append(w.info.Runs, p.file)
		}
	}
	w.add(e)
	return nil
}

func (m *merger) outputs() (all []*output) {
	for _, w := range m.writers {
		all = append(all, w.out)
	}
	if m.run != nil {
		all = append(all, m.run)
	}
	return all
}

// finish syncs the new files and opens them for reading.
func (m *merger) finish() (map[uint64]*file, error) {
	for _, w := range m.writers {
		w.end()
	}
	var g errgroup.Group
	for _, o := range m.outputs() {
		g.Go(o.finish)
	}
	files, err := map[uint64]*file{}, g.Wait()
	for _, o := range m.outputs() {
		var f *file
		if err == nil {
			if f, err = m.region.open(o.number, o.suffix); err == nil {
				files[o.number] = f
			}
		}
	}
	return files, err
}

// spans returns the ranges that replace the merged one, without item tables.
func (m *merger) spans(files map[uint64]*file) (spans []*span) {
	for _, w := range m.writers {
		spans = append(spans, &span{Range: w.info, file: &rangeFile{file: files[w.info.File], info: w.info, index: newChunkIndex(w.index)}})
	}
	if spans == nil {
		spans = []*span{{Range: &peerpb.Range{Start: m.span.Start, Seq: m.seq}}}
	}
	return spans
}

// install puts the new ranges in place, and returns the files that they replace.
func (m *merger) install(files map[uint64]*file) (obsolete []*file) {
	r, spans := m.region, m.spans(files)
	r.commitMu.Lock()
	defer r.commitMu.Unlock()
	v := r.current.clone()
	at := v.find(m.span.Start)
	v.spans = slices.Replace(v.spans, at, at+1, spans...)
	freed := m.span.frozen.memory.Load()
	if active := m.span.active; len(spans) == 1 {
		spans[0].active = active
	} else {
		// What was written during the merge is dealt out to the new ranges.
		for i, s := range spans {
			s.active = newItems(s.Start, v.end(at+i))
		}
		freed += active.memory.Load()
		active.each(func(e *entry, seq uint64) { freed -= int64(v.spans[v.find(e.key)].active.add(e, seq, active.firstLog)) })
	}
	if r.Err() == nil {
		r.charge(-freed)
	}
	if m.limit != nil && bytes.Compare(m.span.Start, m.limit) < 0 {
		r.limit = m.limit
		for bytes.Compare(v.spans[len(v.spans)-1].Start, m.limit) >= 0 { // they were emptied first
			v.spans = v.spans[:len(v.spans)-1]
		}
	}

	maps.Copy(v.files, files)
	for _, number := range append([]uint64{m.span.File}, m.span.Runs...) {
		if number != 0 && !slices.ContainsFunc(v.spans, func(s *span) bool { return slices.Contains(s.Runs, number) }) {
			obsolete = append(obsolete, v.files[number])
			delete(v.files, number)
		}
	}
	for _, s := range r.segments {
		s.Live += m.live[s.File]
	}
	r.install(v)
	r.checkSwelling()
	return obsolete
}
