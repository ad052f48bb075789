//go:build amd64 && !purego

package kernel

import (
	"slices"

	"golang.org/x/sys/cpu"
)

// Prefetch starts to bring memory into the cache.
//
//go:noescape
func Prefetch(p []byte)

//go:noescape
func collectRows(dst []byte, rows []*byte, width int)

//go:noescape
func spreadRows(src []byte, places []*byte, width int)

//go:noescape
func gather4AVX2(dst, src *byte, n, width int, always, negative int32, lo, hi *[8]int32)

//go:noescape
func gather8AVX2(dst, src *byte, n, width int, always, negative int64, lo, hi *[4]int64)

// moveRows reports whether it did the work. It moves 16 bytes at a time.
func moveRows(packed []byte, rows []*byte, width int, spread bool) bool {
	switch {
	case width < 16 || len(rows) == 0:
		return false
	case spread:
		spreadRows(packed, rows, width)
	default:
		collectRows(packed, rows, width)
	}
	return true
}

// gather4 does as many values as fill whole vectors.
func gather4(dst, src []byte, width int, always, negative int32) (done int, lo, hi int32) {
	n := len(dst) / 4 &^ 7
	if n == 0 || !cpu.X86.HasAVX2 {
		return 0, noLo32, noHi32
	}
	_ = src[(n-1)*width+3]
	var los, his [8]int32
	gather4AVX2(&dst[0], &src[0], n, width, always, negative, &los, &his)
	return n, slices.Min(los[:]), slices.Max(his[:])
}

func gather8(dst, src []byte, width int, always, negative int64) (done int, lo, hi int64) {
	n := len(dst) / 8 &^ 3
	if n == 0 || !cpu.X86.HasAVX2 {
		return 0, noLo64, noHi64
	}
	_ = src[(n-1)*width+7]
	var los, his [4]int64
	gather8AVX2(&dst[0], &src[0], n, width, always, negative, &los, &his)
	return n, slices.Min(los[:]), slices.Max(his[:])
}
