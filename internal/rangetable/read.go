package rangetable

import (
	"bytes"
	"math"
	"sync"

	"github.com/sluicedb/sluice/internal/fault"
)

// Snapshot is a region's state at one moment, which no later write or merge disturbs.
type Snapshot struct {
	region  *Region
	version *version
	seq     uint64
}

// Snapshot returns the current state. It keeps files alive until it is closed.
func (r *Region) Snapshot() (Snapshot, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.current == nil {
		return Snapshot{}, errClosed
	}
	r.current.refs++
	return Snapshot{r, r.current, r.seq}, nil
}

// Seq numbers the latest commit that the snapshot shows.
func (s Snapshot) Seq() uint64 { return s.seq }

// Close releases the snapshot; call it once.
func (s Snapshot) Close() { s.region.release(s.version) }

// cursor walks the latest entries of one range, deletions included.
type cursor struct {
	items [2]itemCursor // the newer first
	file  fileCursor
	// The file's entry was passed on or hidden, and it steps before the next is chosen.
	stepFile bool
	entry    entry
	// hidden is called with each entry of the file that an item hides.
	hidden func(*entry)
	values values
}

var cursors = sync.Pool{New: func() any { return new(cursor) }}

func (c *cursor) free() {
	// Only the buffers are kept, so that no merged items stay alive.
	*c = cursor{file: fileCursor{buf: c.file.buf}, values: values{windows: c.values.windows}}
	for i := range c.values.windows {
		c.values.windows[i].file = 0
	}
	cursors.Put(c)
}

// next returns nil at the end. The entry is valid until the next call.
func (c *cursor) next() (e *entry, fromFile bool, err error) {
	if c.stepFile {
		if err := c.file.next(); err != nil {
			return nil, false, err
		}
	}
	newer, older := &c.items[0], &c.items[1]
	if len(newer.rest) == 0 || len(older.rest) > 0 && bytes.Compare(older.rest[0].key, newer.rest[0].key) < 0 {
		newer, older = older, newer
	}
	order := -1 // of the file's key against the item's
	switch {
	case !c.file.valid && len(newer.rest) == 0:
		return nil, false, nil
	case !c.file.valid:
		order = 1
	case len(newer.rest) > 0:
		order = bytes.Compare(c.file.key, newer.rest[0].key)
	}
	if c.stepFile = order <= 0; order < 0 {
		return &c.file.entry, true, nil
	}
	if order == 0 && c.hidden != nil {
		c.hidden(&c.file.entry)
	}
	if c.entry = newer.rest[0]; len(older.rest) > 0 && bytes.Equal(older.rest[0].key, c.entry.key) {
		older.next()
	}
	newer.next()
	return &c.entry, false, nil
}

// values follows pointers. The values of a run are in key order, so it keeps a
// window on each run that it meets.
type values struct {
	ahead   int // bytes to read from a run
	windows []window
}

type window struct {
	file   uint64 // 0 if unused
	offset int64
	data   []byte
}

// of returns an entry's value, valid until the next call.
func (vs *values) of(v *version, e *entry) ([]byte, error) {
	if e.kind == inPlace {
		return e.value, nil
	}
	p := pointerOf(e.value)
	f, need := v.files[p.file], p.size+crcSize
	if f == nil {
		return nil, fault.Corrupt.Errorf("the value of %.40q is in file %d, which its table does not have", e.key, p.file)
	}
	name, want := p.file, max(need, vs.ahead)
	if e.kind == inLog { // in no order, so all segments share one window
		name, want = math.MaxUint64, need
	}
	w := vs.window(name)
	if e.kind == inLog || p.offset < w.offset || p.offset+int64(need) > w.offset+int64(len(w.data)) {
		data, err := f.read(w.data, p.offset, need, want)
		if err != nil {
			return nil, err
		}
		w.offset, w.data = p.offset, data
	}
	value, ok := checked(w.data[p.offset-w.offset:][:need])
	if !ok {
		return nil, f.corrupt("the value", p.offset)
	}
	return value, nil
}

func (vs *values) window(file uint64) *window {
	for i := range vs.windows {
		if w := &vs.windows[i]; w.file == file {
			return w
		} else if w.file == 0 {
			w.file, w.data = file, w.data[:0]
			return w
		}
	}
	vs.windows = append(vs.windows, window{file: file})
	return &vs.windows[len(vs.windows)-1]
}

// find returns a key's entry, which is valid until c is next used.
func (s Snapshot) find(c *cursor, key []byte) (*entry, error) {
	span := s.version.spans[s.version.find(key)]
	for _, table := range []*items{span.active, span.frozen} {
		if table == nil {
			continue
		}
		if found := table.read(c.items[0].buf[:0:1], key, false, s.seq); len(found) > 0 && bytes.Equal(found[0].key, key) {
			return &found[0], nil
		}
	}
	if err := c.file.start(span.file, key, key, 0); err != nil || c.file.valid && bytes.Equal(c.file.key, key) {
		return &c.file.entry, err
	}
	return &entry{kind: deleted}, nil
}

// Get returns a copy of a key's value, and whether it has one.
func (s Snapshot) Get(key []byte) (value []byte, found bool, err error) {
	c := cursors.Get().(*cursor)
	defer c.free()
	e, err := s.find(c, key)
	if err != nil || e.kind == deleted {
		return nil, false, err
	}
	value, err = c.values.of(s.version, e)
	return append([]byte{}, value...), err == nil, err
}

// Scan lends to visit, in order, the pairs with from <= key < to. A nil to is
// no bound, and a limit of 0 is none.
func (s Snapshot) Scan(from, to []byte, limit int64, visit func(key, value []byte) error) error {
	if limit == 0 {
		limit = math.MaxInt64
	}
	c, v := cursors.Get().(*cursor), s.version
	defer c.free()
	c.values.ahead = int(min(limit, 256)) * 128
	for i := v.find(from); i < len(v.spans) && limit > 0; i++ {
		span := v.spans[i]
		if bytes.Compare(span.Start, from) > 0 {
			from = span.Start
		}
		if to != nil && bytes.Compare(from, to) >= 0 {
			break
		}
		if err := c.start(span, from, to, limit, s.seq); err != nil {
			return err
		}
		for limit > 0 {
			e, _, err := c.next()
			if err != nil {
				return err
			} else if e == nil || to != nil && bytes.Compare(e.key, to) >= 0 {
				break
			} else if e.kind == deleted {
				continue
			}
			value, err := c.values.of(v, e)
			if err == nil {
				err = visit(e.key, value)
			}
			if limit--; err != nil {
				return err
			}
		}
	}
	return nil
}

func (c *cursor) start(s *span, from, to []byte, entries int64, seq uint64) error {
	c.items[0].start(s.active, from, seq)
	c.items[1].start(s.frozen, from, seq)
	c.stepFile = false
	for i := range c.values.windows {
		c.values.windows[i].file = 0
	}
	return c.file.start(s.file, from, to, entries)
}
