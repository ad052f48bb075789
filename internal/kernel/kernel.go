// Package kernel holds the few loops that every byte of an ingest passes
// through. Each has a portable form and, on amd64, one in assembly that
// prefetches or uses AVX2, which Go cannot express. Together these halve the
// processor time of an ingest. Build with the tag purego to do without them.
package kernel

import (
	"encoding/binary"
	"math"
	"unsafe"
)

var le = binary.LittleEndian

// CollectRows copies rows of width bytes from wherever they are into dst, side by side.
func CollectRows(dst []byte, rows []*byte, width int) {
	dst = dst[:len(rows)*width]
	if !moveRows(dst, rows, width, false) {
		for i, row := range rows {
			copy(dst[i*width:], unsafe.Slice(row, width))
		}
	}
}

// SpreadRows copies the rows that lie side by side in src each to its own place.
func SpreadRows(places []*byte, src []byte, width int) {
	src = src[:len(places)*width]
	if !moveRows(src, places, width, true) {
		for i, place := range places {
			copy(unsafe.Slice(place, width), src[i*width:])
		}
	}
}

// Gather4 fills dst with the 4-byte values that lie width apart in src. It
// returns the least and greatest of them as signed integers, after flipping the
// bits of always, and those of negative too where the top bit was set.
func Gather4(dst, src []byte, width int, always, negative int32) (lo, hi int32) {
	done, lo, hi := gather4(dst, src, width, always, negative)
	for at, from := 4*done, width*done; at+4 <= len(dst); at, from = at+4, from+width {
		v := le.Uint32(src[from : from+4 : from+4])
		le.PutUint32(dst[at:at+4:at+4], v)
		rank := int32(v) ^ always ^ int32(v)>>31&negative
		lo, hi = min(lo, rank), max(hi, rank)
	}
	return lo, hi
}

// Gather8 is Gather4 for 8-byte values.
func Gather8(dst, src []byte, width int, always, negative int64) (lo, hi int64) {
	done, lo, hi := gather8(dst, src, width, always, negative)
	for at, from := 8*done, width*done; at+8 <= len(dst); at, from = at+8, from+width {
		v := le.Uint64(src[from : from+8 : from+8])
		le.PutUint64(dst[at:at+8:at+8], v)
		rank := int64(v) ^ always ^ int64(v)>>63&negative
		lo, hi = min(lo, rank), max(hi, rank)
	}
	return lo, hi
}

// Scatter puts the values of src, which have 4 or 8 bytes, width apart in dst.
func Scatter(dst, src []byte, size, width int) {
	if len(src) == 0 {
		return
	}
	// With this one check, the loops run at the speed of the stores.
	n := len(src) / size
	_ = dst[(n-1)*width+size-1]
	if to, from := unsafe.Pointer(&dst[0]), unsafe.Pointer(&src[0]); size == 4 {
		scatter[[4]byte](to, from, n, width)
	} else {
		scatter[[8]byte](to, from, n, width)
	}
}

func scatter[T any](to, from unsafe.Pointer, n, width int) {
	values, at := unsafe.Slice((*T)(from), n), 0
	for ; len(values) >= 4; values, at = values[4:], at+4*width {
		row := unsafe.Add(to, at)
		*(*T)(row) = values[0]
		*(*T)(unsafe.Add(row, width)) = values[1]
		*(*T)(unsafe.Add(row, 2*width)) = values[2]
		*(*T)(unsafe.Add(row, 3*width)) = values[3]
	}
	for i, v := range values {
		*(*T)(unsafe.Add(to, at+i*width)) = v
	}
}

// The bounds of no values.
const (
	noLo32, noHi32 = math.MaxInt32, math.MinInt32
	noLo64, noHi64 = math.MaxInt64, math.MinInt64
)
