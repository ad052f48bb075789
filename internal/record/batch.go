package record

import (
	"encoding/binary"
	"math"
	"slices"
	"unicode/utf8"

	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/kernel"
)

var le = binary.LittleEndian

// Batch is packed rows of one schema. A function that is given a batch borrows
// it until it returns, unless it says otherwise.
type Batch struct {
	Schema *Schema
	Data   []byte
	Heap   []byte
}

// Len is the number of rows.
func (b *Batch) Len() int { return len(b.Data) / b.Schema.width }

// Size is the number of bytes in rows and heap.
func (b *Batch) Size() int { return len(b.Data) + len(b.Heap) }

// Reset empties the batch and keeps its memory.
func (b *Batch) Reset() { b.Data, b.Heap = b.Data[:0], b.Heap[:0] }

// Slice returns rows i to j-1, sharing memory with b.
func (b *Batch) Slice(i, j int) Batch {
	w := b.Schema.width
	return Batch{b.Schema, b.Data[i*w : j*w : j*w], b.Heap[:len(b.Heap):len(b.Heap)]}
}

// Grow adds n rows of zeros and returns the index of the first.
func (b *Batch) Grow(n int) int {
	first := b.Len()
	clear(b.Extend(n))
	return first
}

// Extend adds n rows of undefined content and returns their bytes.
func (b *Batch) Extend(n int) []byte {
	at, size := len(b.Data), n*b.Schema.width
	b.Data = slices.Grow(b.Data, size)[:at+size]
	return b.Data[at:]
}

// Append copies rows i to j-1 of src, which has the same schema.
func (b *Batch) Append(src *Batch, i, j int) {
	s := b.Schema
	at := len(b.Data)
	b.Data = append(b.Data, src.Data[i*s.width:j*s.width]...)
	if s.strings == nil {
		return
	}
	for ; at < len(b.Data); at += s.width {
		for _, col := range s.strings {
			ref := b.Data[at+s.offsets[col]:]
			text := src.Heap[le.Uint32(ref):][:le.Uint32(ref[4:])]
			le.PutUint32(ref, uint32(len(b.Heap)))
			b.Heap = append(b.Heap, text...)
		}
	}
}

// Gather copies the listed rows of src, which has the same schema or, if b has
// neither strings nor nulls, more columns after the same ones.
func (b *Batch) Gather(src *Batch, rows []uint32) {
	if b.Schema.strings != nil {
		for _, r := range rows {
			b.Append(src, int(r), int(r)+1)
		}
		return
	}
	w, stride := b.Schema.width, src.Schema.width
	dst := b.Extend(len(rows))
	var sources [512]*byte
	for some := range slices.Chunk(rows, len(sources)) {
		for i, r := range some {
			sources[i] = &src.Data[int(r)*stride:][:w][0]
		}
		kernel.CollectRows(dst, sources[:len(some)], w)
		dst = dst[len(some)*w:]
	}
}

// CopyRow copies src to the start of dst. For rows of ordinary width two
// overlapping moves cost less than the call that copy makes.
func CopyRow(dst, src []byte) {
	if n := len(src); n >= 32 && n <= 64 {
		head, tail := [32]byte(src), [32]byte(src[n-32:])
		*(*[32]byte)(dst) = head
		*(*[32]byte)(dst[n-32:]) = tail
		return
	}
	copy(dst, src)
}

// TextSize is the length of all the strings of a row.
func (b *Batch) TextSize(row int) int {
	n := 0
	for _, col := range b.Schema.strings {
		n += int(le.Uint32(b.at(row, col)[4:]))
	}
	return n
}

// Cut returns the end of the longest stretch of rows from row i that fits in
// size bytes once copied. The stretch has at least one row.
func (b *Batch) Cut(i, size int) int {
	n, w := b.Len(), b.Schema.width
	if b.Schema.strings == nil {
		return min(n, i+max(1, size/w))
	}
	j := i
	for ; j < n; j++ {
		if size -= w + b.TextSize(j); size < 0 && j > i {
			break
		}
	}
	return j
}

// Fit is Cut for listed rows that will be copied to a layout of the given width:
// it returns how many of them to take.
func (b *Batch) Fit(rows []uint32, width, size int) int {
	if b.Schema.strings == nil {
		return min(len(rows), max(1, size/width))
	}
	for i, row := range rows {
		if size -= width + b.TextSize(int(row)); size < 0 && i > 0 {
			return i
		}
	}
	return len(rows)
}

func (b *Batch) at(row, col int) []byte {
	return b.Data[row*b.Schema.width+b.Schema.offsets[col]:]
}

// IsNull reports whether a value is null.
func (b *Batch) IsNull(row, col int) bool {
	bit := b.Schema.nullBit[col]
	return bit >= 0 && b.Data[row*b.Schema.width+bit/8]>>(bit%8)&1 != 0
}

// SetNull marks a value of a nullable column as null.
func (b *Batch) SetNull(row, col int) {
	bit := b.Schema.nullBit[col]
	b.Data[row*b.Schema.width+bit/8] |= 1 << (bit % 8)
}

// Uint returns an unsigned integer, or the bits of any other fixed-width value.
func (b *Batch) Uint(row, col int) uint64 {
	p := b.at(row, col)
	switch b.Schema.cols[col].Type.Size() {
	case 1:
		return uint64(p[0])
	case 2:
		return uint64(le.Uint16(p))
	case 4:
		return uint64(le.Uint32(p))
	}
	return le.Uint64(p)
}

// SetUint stores the low bits of v in a fixed-width column.
func (b *Batch) SetUint(row, col int, v uint64) {
	p := b.at(row, col)
	switch b.Schema.cols[col].Type.Size() {
	case 1:
		p[0] = byte(v)
	case 2:
		le.PutUint16(p, uint16(v))
	case 4:
		le.PutUint32(p, uint32(v))
	default:
		le.PutUint64(p, v)
	}
}

// Int returns a signed integer.
func (b *Batch) Int(row, col int) int64 {
	shift := 64 - 8*b.Schema.cols[col].Type.Size()
	return int64(b.Uint(row, col)) << shift >> shift
}

// Integers appends the values of an integer column, extended to 64 bits.
func (b *Batch) Integers(dst []uint64, col int) []uint64 {
	t, first := b.Schema.cols[col].Type, len(dst)
	dst = slices.Grow(dst, b.Len())[:first+b.Len()]
	values := dst[first:]
	switch at, width := b.Schema.offsets[col], b.Schema.width; {
	case t.Size() == 8:
		for row := range values {
			values[row] = le.Uint64(b.Data[at+row*width:])
		}
	case t.Signed():
		for row := range values {
			values[row] = uint64(b.Int(row, col))
		}
	default:
		for row := range values {
			values[row] = b.Uint(row, col)
		}
	}
	return dst
}

// SetInt stores a signed integer.
func (b *Batch) SetInt(row, col int, v int64) { b.SetUint(row, col, uint64(v)) }

// Float returns a value of any numeric column as the nearest float64.
func (b *Batch) Float(row, col int) float64 {
	switch t := b.Schema.cols[col].Type; {
	case t == Float32:
		return float64(math.Float32frombits(le.Uint32(b.at(row, col))))
	case t == Float64:
		return math.Float64frombits(le.Uint64(b.at(row, col)))
	case t.Signed():
		return float64(b.Int(row, col))
	}
	return float64(b.Uint(row, col))
}

// SetFloat stores v in a floating-point column.
func (b *Batch) SetFloat(row, col int, v float64) {
	if b.Schema.cols[col].Type == Float32 {
		le.PutUint32(b.at(row, col), math.Float32bits(float32(v)))
	} else {
		le.PutUint64(b.at(row, col), math.Float64bits(v))
	}
}

// Bool returns a bool.
func (b *Batch) Bool(row, col int) bool { return b.at(row, col)[0] != 0 }

// SetBool stores a bool.
func (b *Batch) SetBool(row, col int, v bool) {
	p := b.at(row, col)
	p[0] = 0
	if v {
		p[0] = 1
	}
}

// Text returns a string's bytes, which belong to the batch.
func (b *Batch) Text(row, col int) []byte {
	ref := b.at(row, col)
	return b.Heap[le.Uint32(ref):][:le.Uint32(ref[4:])]
}

// SetText copies a string to the heap.
func (b *Batch) SetText(row, col int, text []byte) {
	ref := b.at(row, col)
	le.PutUint32(ref, uint32(len(b.Heap)))
	le.PutUint32(ref[4:], uint32(len(text)))
	b.Heap = append(b.Heap, text...)
}

// Value boxes a value as nil, int64, uint64, float32, float64, bool or string.
func (b *Batch) Value(row, col int) any {
	switch t := b.Schema.cols[col].Type; {
	case b.IsNull(row, col):
		return nil
	case t.Signed():
		return b.Int(row, col)
	case t.Unsigned():
		return b.Uint(row, col)
	case t == Float32:
		return math.Float32frombits(uint32(b.Uint(row, col)))
	case t == Float64:
		return b.Float(row, col)
	case t == Bool:
		return b.Bool(row, col)
	}
	return string(b.Text(row, col))
}

// Validate checks a batch from outside; no method can fail on one that passes.
func (b *Batch) Validate() error {
	s := b.Schema
	if len(b.Data)%s.width != 0 {
		return fault.Invalid.Errorf("malformed batch: %d bytes are not a whole number of %d-byte rows", len(b.Data), s.width)
	}
	if s.strings == nil {
		return nil
	}
	for row := range b.Len() {
		if n := b.TextSize(row); n > MaxRowText {
			return fault.Invalid.Errorf("row %d of a batch has %d bytes of text; the limit is %d", row, n, MaxRowText)
		}
		for _, col := range s.strings {
			ref := b.at(row, col)
			if uint64(le.Uint32(ref))+uint64(le.Uint32(ref[4:])) > uint64(len(b.Heap)) {
				return fault.Invalid.Errorf("malformed batch: row %d, column %q points past the %d-byte heap", row, s.cols[col].Name, len(b.Heap))
			}
			if !utf8.Valid(b.Text(row, col)) {
				return fault.Invalid.Errorf("row %d of a batch, column %q: the text is not UTF-8", row, s.cols[col].Name)
			}
		}
	}
	return nil
}
