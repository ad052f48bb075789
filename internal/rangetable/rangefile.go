package rangetable

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"sort"
	"sync"

	"github.com/sluicedb/sluice/internal/envelope"
	"github.com/sluicedb/sluice/internal/peerpb"
)

// A range file is chunks of entries, each followed by its checksum, and then an
// envelope that holds, for each chunk, an entry whose key is the shortest that
// parts it from the chunk before and whose value is its size.
const (
	chunkBytes = 8 << 10
	// maxRead is the most that is read ahead.
	maxRead = 256 << 10
)

// rangeWriter writes one range file.
type rangeWriter struct {
	out     *output
	info    *peerpb.Range
	chunk   []byte
	index   []byte
	divider []byte // of the chunk being filled
	last    []byte // the last key of the chunk before
}

// divide returns the shortest key above a that is not above b, which is greater.
func divide(a, b []byte) []byte { return bytes.Clone(b[:commonPrefix(a, b)+1]) }

func (w *rangeWriter) add(e *entry) {
	if len(w.chunk) == 0 && w.info.Entries > 0 {
		w.divider = divide(w.last, e.key)
	}
	w.info.Entries++
	if w.chunk = e.append(w.chunk); len(w.chunk) >= chunkBytes {
		w.last = append(w.last[:0], e.key...)
		w.endChunk()
	}
}

func (w *rangeWriter) endChunk() {
	if len(w.chunk) > 0 {
		w.chunk = le.AppendUint32(w.chunk, crc32.ChecksumIEEE(w.chunk))
		w.out.write(w.chunk)
		w.index = (&entry{key: w.divider, value: binary.AppendUvarint(nil, uint64(len(w.chunk)))}).append(w.index)
		w.chunk = w.chunk[:0]
	}
}

func (w *rangeWriter) end() {
	w.endChunk()
	w.info.File, w.info.IndexOffset = w.out.number, w.out.size
	w.out.write(envelope.Wrap(envelope.Chunks, w.index))
	w.info.Size = w.out.size
}

// chunkIndex finds the chunk of a key.
type chunkIndex struct {
	keys    []byte   // the dividers, end to end
	starts  []uint32 // of each divider in keys, and the end of the last
	offsets []uint32 // of each chunk in the file, likewise
}

func newChunkIndex(encoded []byte) *chunkIndex {
	x := &chunkIndex{starts: []uint32{0}, offsets: []uint32{0}}
	for e := new(entry); len(encoded) > 0; {
		encoded = e.decode(encoded)
		size, _ := binary.Uvarint(e.value)
		x.keys = append(x.keys, e.key...)
		x.starts, x.offsets = append(x.starts, uint32(len(x.keys))), append(x.offsets, x.offsets[len(x.offsets)-1]+uint32(size))
	}
	return x
}

func (x *chunkIndex) len() int         { return len(x.starts) - 1 }
func (x *chunkIndex) key(i int) []byte { return x.keys[x.starts[i]:x.starts[i+1]] }

func (x *chunkIndex) find(key []byte) int {
	return sort.Search(x.len(), func(i int) bool { return bytes.Compare(x.key(i), key) > 0 }) - 1
}

// rangeFile is an open range file. Its index is read when first needed.
type rangeFile struct {
	*file
	info *peerpb.Range

	mu    sync.Mutex
	index *chunkIndex
}

func (f *rangeFile) chunks() (*chunkIndex, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.index == nil {
		size := int(f.info.Size - f.info.IndexOffset)
		data, err := f.read(nil, f.info.IndexOffset, size, size)
		if err == nil {
			data, err = envelope.Unwrap(envelope.Chunks, f.path, data)
		}
		if err != nil {
			return nil, err
		}
		f.index = newChunkIndex(data)
	}
	return f.index, nil
}

// fileCursor walks a range file. Its entry is valid until the next step.
type fileCursor struct {
	entry
	valid bool

	file       *rangeFile
	index      *chunkIndex
	chunk, end int // the next to be decoded, and the first not needed
	ahead      int // bytes to read beyond the next chunk
	buf        []byte
	unread     []byte // whole chunks in buf
	rest       []byte // entries of the current chunk
}

// start goes to the first key at or after from. One read takes in about so many
// entries after that, but none in a chunk beyond to, unless that is nil.
func (c *fileCursor) start(f *rangeFile, from, to []byte, entries int64) (err error) {
	if c.valid = false; f == nil {
		return nil
	}
	if c.index, err = f.chunks(); err != nil {
		return err
	}
	c.file, c.chunk, c.end, c.unread, c.rest = f, c.index.find(from), c.index.len(), nil, nil
	if to != nil {
		c.end = c.index.find(to) + 1
	}
	c.ahead = int(min(min(entries, maxRead)*(1+f.info.IndexOffset/f.info.Entries)*3/2, maxRead))
	for err = c.next(); err == nil && c.valid && bytes.Compare(c.key, from) < 0; {
		err = c.next()
	}
	return err
}

func (c *fileCursor) next() error {
	if len(c.rest) == 0 {
		if c.valid = false; c.chunk >= c.end {
			return nil
		}
		if err := c.load(); err != nil {
			return err
		}
	}
	c.rest, c.valid = c.decode(c.rest), true
	return nil
}

func (c *fileCursor) load() (err error) {
	offsets := c.index.offsets
	start, size := offsets[c.chunk], int(offsets[c.chunk+1]-offsets[c.chunk])
	if len(c.unread) == 0 {
		end := c.chunk + 1
		for end < c.end && int(offsets[end]-start) < size+c.ahead {
			end++
		}
		n := int(offsets[end] - start)
		if c.buf, err = c.file.read(c.buf, int64(start), n, n); err != nil {
			return err
		}
		c.unread, c.ahead = c.buf, min(2*c.ahead+chunkBytes, maxRead)
	}
	var ok bool
	if c.rest, ok = checked(c.unread[:size]); !ok {
		return c.file.corrupt("the chunk", int64(start))
	}
	c.unread, c.chunk = c.unread[size:], c.chunk+1
	return nil
}
