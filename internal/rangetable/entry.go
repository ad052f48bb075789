package rangetable

import (
	"encoding/binary"
	"hash/crc32"

	"github.com/sluicedb/sluice/internal/fault"
)

// Limits on what is written at once.
const (
	MaxKey   = 4 << 10
	MaxValue = 4 << 20
	// MaxBatch counts keys, values and opOverhead for each operation.
	MaxBatch   = 8 << 20
	opOverhead = 16
)

// Op sets or deletes a key.
type Op struct {
	Key, Value []byte
	Delete     bool
}

// Size is what the operation counts toward MaxBatch.
func (op Op) Size() int { return len(op.Key) + len(op.Value) + opOverhead }

// Check refuses a batch that passes a limit.
func Check(ops ...Op) error {
	size := 0
	for _, op := range ops {
		switch size += op.Size(); {
		case len(op.Key) == 0 || len(op.Key) > MaxKey:
			return fault.Invalid.Errorf("a key has 1 to %d bytes, but %.40q has %d", MaxKey, op.Key, len(op.Key))
		case len(op.Value) > MaxValue:
			return fault.Invalid.Errorf("the value of %.40q has %d bytes; the limit is %d", op.Key, len(op.Value), MaxValue)
		case size > MaxBatch:
			return fault.Invalid.Errorf("a batch may have %d bytes, counting %d for each operation; this one has more", MaxBatch, opOverhead)
		}
	}
	return nil
}

// kind says what an entry's value is.
type kind uint8

const (
	inPlace kind = iota
	deleted
	// inLog is a pointer to a large value, except in the log itself, where it
	// is that value and its checksum.
	inLog
	inRun // a pointer to a medium value
)

// entry is encoded as the key's length, the value's length above the kind, the key and the value.
type entry struct {
	key, value []byte
	kind       kind
}

var le = binary.LittleEndian

const crcSize = 4

func appendHead(dst, key []byte, size int, k kind) []byte {
	dst = binary.AppendUvarint(dst, uint64(len(key)))
	return append(binary.AppendUvarint(dst, uint64(size)<<2|uint64(k)), key...)
}

func (e *entry) append(dst []byte) []byte {
	return append(appendHead(dst, e.key, len(e.value), e.kind), e.value...)
}

// decode reads an entry whose bytes have passed a checksum, and returns what follows it.
func (e *entry) decode(p []byte) []byte {
	keySize, value, at := uint64(p[0]), uint64(p[1]), 2
	if keySize|value >= 0x80 {
		var n int
		keySize, at = binary.Uvarint(p)
		value, n = binary.Uvarint(p[at:])
		at += n
	}
	mid := at + int(keySize)
	end := mid + int(value>>2)
	e.key, e.value, e.kind = p[at:mid:mid], p[mid:end:end], kind(value&3)
	return p[end:]
}

// pointer locates a value, which is followed by its checksum.
type pointer struct {
	file   uint64
	offset int64
	size   int
}

func (p pointer) append(dst []byte) []byte {
	return binary.AppendUvarint(binary.AppendUvarint(binary.AppendUvarint(dst, p.file), uint64(p.offset)), uint64(p.size))
}

func pointerOf(value []byte) pointer {
	file, a := binary.Uvarint(value)
	offset, b := binary.Uvarint(value[a:])
	size, _ := binary.Uvarint(value[a+b:])
	return pointer{file, int64(offset), int(size)}
}

func appendChecked(dst, p []byte) []byte {
	return le.AppendUint32(append(dst, p...), crc32.ChecksumIEEE(p))
}

// checked returns p without its checksum, and whether that is right.
func checked(p []byte) ([]byte, bool) {
	n := len(p) - crcSize
	return p[:n:n], crc32.ChecksumIEEE(p[:n]) == le.Uint32(p[n:])
}
