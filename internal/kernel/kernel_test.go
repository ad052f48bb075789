package kernel_test

import (
	"bytes"
	"encoding/binary"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/sluicedb/sluice/internal/kernel"
)

func random(seed byte, n int) []byte {
	p := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(p)
	return p
}

func TestRowsMoveWholeAndTouchNothingElse(t *testing.T) {
	for width := 1; width <= 130; width++ {
		for _, n := range []int{0, 1, 32, 33, 100} {
			// Rows lie in reverse order, with a byte between them that must survive.
			loose, packed := random(1, n*(width+1)), random(2, n*width+1)
			rows := make([]*byte, n)
			wantLoose, wantPacked := bytes.Clone(loose), make([]byte, n*width+1)
			for i := range rows {
				at := (n - 1 - i) * (width + 1)
				rows[i] = &loose[at]
				copy(wantLoose[at:], packed[i*width:][:width])
			}
			copy(wantPacked, packed[:n*width])
			kernel.SpreadRows(rows, packed, width)
			got := make([]byte, n*width+1)
			kernel.CollectRows(got, rows, width)
			if !bytes.Equal(loose, wantLoose) || !bytes.Equal(got, wantPacked) {
				t.Fatalf("%d rows of %d bytes were moved wrongly", n, width)
			}
		}
	}
}

func TestGatherAgreesWithAPlainLoop(t *testing.T) {
	for _, flip := range [][2]int64{{0, 0}, {math.MinInt64, 0}, {0, math.MaxInt64}} {
		for _, size := range []int{4, 8} {
			for n := 1; n < 70; n++ {
				width, shift := size+n%13, 64-8*size
				src := random(byte(n), (n-1)*width+size)
				var want []byte
				wantLo, wantHi := int64(math.MaxInt64), int64(math.MinInt64)
				for i := range n {
					value := src[i*width:][:size]
					want = append(want, value...)
					v := int64(binary.LittleEndian.Uint64(append(make([]byte, 8-size), value...)))
					if v < 0 {
						v ^= flip[1]
					}
					v = (v ^ flip[0]) >> shift
					wantLo, wantHi = min(wantLo, v), max(wantHi, v)
				}
				got := make([]byte, n*size)
				var lo, hi int64
				if size == 8 {
					lo, hi = kernel.Gather8(got, src, width, flip[0], flip[1])
				} else {
					lo32, hi32 := kernel.Gather4(got, src, width, int32(flip[0]>>32), int32(flip[1]>>32))
					lo, hi = int64(lo32), int64(hi32)
				}
				if !bytes.Equal(got, want) || lo != wantLo || hi != wantHi {
					t.Fatalf("%d values of %d bytes, flip %x: bounds %d, %d; want %d, %d", n, size, flip, lo, hi, wantLo, wantHi)
				}
			}
		}
	}
}
