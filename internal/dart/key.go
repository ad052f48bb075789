package dart

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"slices"

	"github.com/sluicedb/sluice/internal/fault"
)

// TableName is that of the table which holds all tags.
const TableName = "_tags"

const (
	positions, positionSize, stampSize = 1 << 16, 2, 8

	end        = 0xff
	recordKind = 0x80
	markFlag   = 0x00
)

var be = binary.BigEndian

// hash is part of the stored format, as all in this file and in tree.go is.
func hash(text string) uint16 {
	// A checksum alone would keep the regularities of numbered names.
	return uint16(uint64(crc32.ChecksumIEEE([]byte(text))) * 0x9e3779b97f4a7c15 >> 48)
}

// family is the terms of one name, direction and copy.
type family struct {
	name     string
	reversed bool
	copy     int
	turn     uint16 // each name and direction turns the ring by its own angle
}

func newFamily(name string, reversed bool, copy int) family {
	f := family{name, reversed, copy, hash(name)}
	if reversed {
		f.turn += positions / 3
	}
	return f
}

func (f family) kind() byte {
	if f.reversed {
		return byte(f.copy<<1 | 1)
	}
	return byte(f.copy << 1)
}

// position is where a node is on the ring. Steps of the golden ratio deal
// neighbouring nodes out over any number of arcs, as the paper's modulus does over a
// fixed number of stores.
func (f family) position(node int) uint16 {
	const golden = 40503
	return uint16(tree.replica(node, f.copy)*golden) + f.turn
}

// appendStem appends what all keys of the family have after their position.
func (f family) appendStem(key []byte) []byte {
	return append(append(append(key, f.kind()), f.name...), end)
}

// record says that an object has a tag.
type record struct {
	Tagged
	stamp uint64
	// sides is 0 for the base node and 1 for the alternative: bit 0 for the value, bit 1 for its reverse.
	sides byte
}

// recordPrefix begins the keys of an object's records: those of a name, or all if that is empty.
func recordPrefix(object, name string) []byte {
	key := make([]byte, 0, positionSize+len(object)+len(name)+3)
	key = append(append(append(be.AppendUint16(key, hash(object)), recordKind), object...), end)
	if name == "" {
		return key
	}
	return append(append(key, name...), end)
}

func (r record) key() []byte {
	return append(append(append(be.AppendUint64(recordPrefix(r.Object, r.Name), r.stamp), r.sides), r.Value...), end)
}

func malformed(key []byte) error {
	return fault.Corrupt.Errorf("the table of tags has a key that is not in its format: %.60q", key)
}

func cut(key []byte) (before, after []byte) {
	if i := bytes.IndexByte(key, end); i >= 0 {
		return key[:i], key[i+1:]
	}
	return key, nil
}

func parseRecord(key []byte) (record, error) {
	object, rest := cut(key[min(len(key), positionSize+1):])
	name, rest := cut(rest)
	if len(rest) < stampSize+2 {
		return record{}, malformed(key)
	}
	return record{Tagged{string(object), Tag{string(name), string(rest[stampSize+1 : len(rest)-1])}}, be.Uint64(rest), rest[stampSize]}, nil
}

// termKey is the key of a record's term in one direction, which differs between
// sides and copies only in how it begins.
type termKey struct {
	family
	nodes [2]int
	key   []byte
}

// termKey uses the memory of buf.
func (r *record) termKey(buf []byte, reversed bool) termKey {
	f := newFamily(r.Name, reversed, 0)
	key := append(f.appendStem(append(buf[:0], 0, 0)), r.Value...)
	value := key[len(key)-len(r.Value):]
	if reversed {
		slices.Reverse(value)
	}
	nodes := tree.nodes(string(value[:min(len(value), Height+1)]))
	key = append(append(append(key, end), r.Object...), end)
	return termKey{f, nodes, append(be.AppendUint64(key, r.stamp), end)}
}

// on returns the key for a side and a copy, valid until the next call.
func (t *termKey) on(side byte, copy int) []byte {
	t.copy = copy
	be.PutUint16(t.key, t.position(t.nodes[side]))
	t.key[positionSize] = t.kind()
	return t.key
}

// eachTerm lends to visit the keys of all the terms of some changes.
func eachTerm(changes []change, copies int, visit func(key []byte, drop bool)) {
	var t termKey
	for i := range changes {
		c := &changes[i]
		for direction := range 2 {
			t = c.termKey(t.key, direction == 1)
			for copy := range copies {
				visit(t.on(c.sides>>direction&1, copy), c.drop)
			}
		}
	}
}

// markOf returns the key by which a write marks a term. It sorts just before the term's.
func markOf(term []byte, stamp uint64) []byte {
	key := append(make([]byte, 0, len(term)+stampSize), term[:len(term)-1]...)
	return be.AppendUint64(append(key, markFlag), stamp)
}

// entry is the parts of the key of a term or a mark.
type entry struct {
	name, value, object, stamp []byte
	mark                       bool
}

// parseEntry takes a key without its position, and reports false for anything else, such as a record.
func parseEntry(key []byte) (e entry, ok bool) {
	if len(key) == 0 || key[0] == recordKind {
		return e, false
	}
	e.name, key = cut(key[1:])
	e.value, key = cut(key)
	if e.object, key = cut(key); len(key) <= stampSize {
		return e, false
	}
	e.stamp, e.mark = key[:stampSize], key[stampSize] == markFlag
	return e, true
}

// Indexed returns what a radix tree keeps of a key of the table, or nil for a
// record. It also reports whether that is a term, and not just a mark.
func Indexed(key []byte) (rest []byte, term bool) {
	rest = key[min(len(key), positionSize):]
	if e, ok := parseEntry(rest); ok {
		return rest, !e.mark
	}
	return nil, false
}

// beyond returns the least key after all that have a prefix, which has a byte other than 0xFF.
func beyond(prefix []byte) []byte {
	n := len(prefix)
	for prefix[n-1] == end {
		n--
	}
	return append(prefix[:n-1:n-1], prefix[n-1]+1)
}
