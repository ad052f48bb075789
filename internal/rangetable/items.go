package rangetable

import (
	"bytes"
	"encoding/binary"
	"slices"
	"sort"
	"sync"
	"sync/atomic"
)

const (
	leafSize  = 128
	chunkSize = 8 << 10
)

// items is a range's item table: its latest writes, sorted, with every version
// kept so that a reader can see the state at any sequence number.
//
// Rangemerge's cost falls with the writes that fit in memory, so this is a tree
// of height two over packed entries, which adds some 15 bytes to each.
type items struct {
	// prefix is what all keys of the range begin with.
	prefix []byte
	memory atomic.Int64

	mu     sync.RWMutex
	chunks [][]byte // of entries, each followed by its sequence number
	// A slot is the four bytes of a key after the prefix, a chunk and an offset.
	// Slots ascend by key, and then descend by age.
	leaves [][]uint64
	firsts []uint64 // of each leaf
	// firstLog is the segment of the oldest item.
	firstLog uint64
}

func newItems(lo, hi []byte) *items { return &items{prefix: lo[:commonPrefix(lo, hi)]} }

func commonPrefix(a, b []byte) (n int) {
	for n < min(len(a), len(b)) && a[n] == b[n] {
		n++
	}
	return n
}

func (t *items) abbreviate(key []byte) uint64 {
	var word [4]byte
	copy(word[:], key[len(t.prefix):])
	return uint64(binary.BigEndian.Uint32(word[:]))
}

func (t *items) at(slot uint64, e *entry) (seq uint64) {
	seq, _ = binary.Uvarint(e.decode(t.chunks[uint16(slot>>16)][uint16(slot):]))
	return seq
}

// seek finds the first slot whose key is at least the given one, or, if past is set, greater.
func (t *items) seek(key []byte, past bool) (leaf, i int) {
	// A key that lacks the prefix cannot be abbreviated. After a trim, the last range is asked for such keys.
	if outside := bytes.Compare(key[:min(len(key), len(t.prefix))], t.prefix); outside < 0 || len(t.leaves) == 0 {
		return 0, 0
	} else if outside > 0 {
		return len(t.leaves), 0
	}
	word := t.abbreviate(key)
	search := func(slots []uint64) int {
		return sort.Search(len(slots), func(i int) bool {
			if w := slots[i] >> 32; w != word {
				return w > word
			}
			var e entry
			t.at(slots[i], &e)
			c := bytes.Compare(e.key, key)
			return c > 0 || c == 0 && !past
		})
	}
	leaf = search(t.firsts[1:])
	return leaf, search(t.leaves[leaf])
}

// add returns the memory that it took.
func (t *items) add(e *entry, seq, log uint64) (taken int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.leaves == nil {
		t.leaves, t.firsts, t.firstLog = [][]uint64{nil}, []uint64{0}, log
	}
	t.firstLog = min(t.firstLog, log)
	size, last := len(e.key)+len(e.value)+3*binary.MaxVarintLen32, len(t.chunks)-1
	if last < 0 || len(t.chunks[last])+size > min(cap(t.chunks[last]), chunkSize) {
		taken = max(size, min(chunkSize, 512<<min(len(t.chunks), 8)))
		t.chunks, last = append(t.chunks, make([]byte, 0, taken)), last+1
	}
	slot := t.abbreviate(e.key)<<32 | uint64(last)<<16 | uint64(len(t.chunks[last]))
	t.chunks[last] = binary.AppendUvarint(e.append(t.chunks[last]), seq)

	leaf, i := t.seek(e.key, false)
	if slots := t.leaves[leaf]; len(slots) == leafSize {
		half := leafSize / 2
		if i == leafSize { // keys that ascend would leave every leaf half empty
			half = leafSize - 1
		}
		t.leaves[leaf] = slots[:half]
		t.leaves = slices.Insert(t.leaves, leaf+1, append(make([]uint64, 0, leafSize), slots[half:]...))
		t.firsts = slices.Insert(t.firsts, leaf+1, slots[half])
		if taken += 8*leafSize + 32; i > half {
			leaf, i = leaf+1, i-half
		}
	}
	t.leaves[leaf] = slices.Insert(t.leaves[leaf], i, slot)
	t.memory.Add(int64(taken))
	return taken
}

// oldest returns the segment of the oldest item, and whether there is one.
func (t *items) oldest() (uint64, bool) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.firstLog, t.leaves != nil
}

// each visits every item, the oldest first. Nothing may be added meanwhile.
func (t *items) each(visit func(e *entry, seq uint64)) {
	var e entry
	for _, chunk := range t.chunks {
		for len(chunk) > 0 {
			chunk = e.decode(chunk)
			seq, n := binary.Uvarint(chunk)
			chunk = chunk[n:]
			visit(&e, seq)
		}
	}
}

// read appends, up to the capacity of dst, the latest entry as of seq for each
// key from the given one on. The entries stay valid for good.
func (t *items) read(dst []entry, from []byte, past bool, seq uint64) []entry {
	t.mu.RLock()
	defer t.mu.RUnlock()
	var e entry
	stale := 0
	for leaf, i := t.seek(from, past); leaf < len(t.leaves) && len(dst) < cap(dst); {
		if i == len(t.leaves[leaf]) {
			leaf, i = leaf+1, 0
			continue
		}
		visible := t.at(t.leaves[leaf][i], &e) <= seq
		switch i++; {
		case len(dst) == 0 || !bytes.Equal(dst[len(dst)-1].key, e.key):
			if stale = 0; visible {
				dst = append(dst, e)
			}
		case stale < 8:
			stale++
		default: // a hot key can have thousands of versions
			leaf, i = t.seek(e.key, true)
		}
	}
	return dst
}

// itemCursor walks an item table a few entries at a time, holding no lock between them.
type itemCursor struct {
	table *items
	seq   uint64
	buf   [16]entry
	rest  []entry
	more  bool
}

func (c *itemCursor) start(table *items, from []byte, seq uint64) {
	if c.table, c.seq, c.rest = table, seq, nil; table != nil {
		c.fill(from, false)
	}
}

func (c *itemCursor) fill(from []byte, past bool) {
	c.rest = c.table.read(c.buf[:0], from, past, c.seq)
	c.more = len(c.rest) == len(c.buf)
}

func (c *itemCursor) next() {
	if key := c.rest[0].key; len(c.rest) == 1 && c.more {
		c.fill(key, true)
	} else {
		c.rest = c.rest[1:]
	}
}
