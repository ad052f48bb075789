package record_test

import (
	"bytes"
	"errors"
	"math/big"
	"strings"
	"testing"

	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/record"
)

func TestParseSchema(t *testing.T) {
	s, err := record.ParseSchema(" energy : Float32,c:x:uint64, note:string?")
	if err != nil || s.String() != "energy:f32,c:x:u64,note:string?" || s.Width() != 21 {
		t.Errorf("got %v (%v)", s, err)
	}
	for _, bad := range []string{"", "f32", "a:", ":f32", "a:f16", "a:f32,", "a:f32,a:f64", "a\n\x00b:f32", strings.Repeat("n", 256) + ":f32"} {
		if _, err := record.ParseSchema(bad); !errors.Is(err, fault.Invalid) {
			t.Errorf("%.20q: got %v", bad, err)
		}
	}
}

// Programs in other languages build these bytes by hand.
func TestLayout(t *testing.T) {
	b := record.Batch{Schema: record.MustSchema("a:i16?,s:string,flag:bool,f:f32?"), Heap: []byte("-")}
	b.Grow(1)
	b.SetInt(0, 0, -2)
	b.SetText(0, 1, []byte("Pd"))
	b.SetBool(0, 2, true)
	b.SetNull(0, 3)
	if want := []byte{0xfe, 0xff, 1, 0, 0, 0, 2, 0, 0, 0, 1, 0, 0, 0, 0, 0b10}; !bytes.Equal(b.Data, want) || string(b.Heap) != "-Pd" {
		t.Errorf("got %x and %q, want %x", b.Data, b.Heap, want)
	}
}

func TestCutCountsSharedText(t *testing.T) {
	b := record.Batch{Schema: record.MustSchema("s:string"), Data: bytes.Repeat([]byte{0, 0, 0, 0, 92, 0, 0, 0}, 5), Heap: make([]byte, 92)}
	for size, want := range map[int]int{0: 2, 199: 2, 200: 3, 1000: 5} {
		if got := b.Cut(1, size); got != want {
			t.Errorf("%d bytes from row 1 end at %d, want %d", size, got, want)
		}
	}
}

func TestCopyRow(t *testing.T) {
	src := make([]byte, 200)
	for i := range src {
		src[i] = byte(i + 1)
	}
	for n := range src {
		dst := make([]byte, n+8)
		if record.CopyRow(dst, src[:n]); !bytes.Equal(dst, append(src[:n:n], make([]byte, 8)...)) {
			t.Errorf("%d bytes were copied as %v", n, dst)
		}
	}
}

func exact(v any) *big.Float {
	switch v := v.(type) {
	case int64:
		return new(big.Float).SetInt64(v)
	case uint64:
		return new(big.Float).SetUint64(v)
	case float32:
		return big.NewFloat(float64(v))
	}
	return big.NewFloat(v.(float64))
}

func TestConversionsLoseNothing(t *testing.T) {
	allowed := 0
	for from := record.Int8; from <= record.Float64; from++ {
		src := record.Batch{Schema: record.MustSchema("v:" + from.String())}
		top := uint64(1) << (8*from.Size() - 1)
		for _, bits := range []uint64{0, 1, top, top + 1, top/4*3 - 1, top + top/4*3 - 1} {
			src.SetUint(src.Grow(1), 0, bits)
		}
		for to := record.Int8; to <= record.Float64; to++ {
			schema := record.MustSchema("missing:string?,v:" + to.String())
			c, err := record.NewConverter(src.Schema, schema)
			if err != nil {
				continue
			}
			allowed++
			dst := c.All(&record.Batch{Schema: schema}, &src)
			for row := range src.Len() {
				if exact(dst.Value(row, 1)).Cmp(exact(src.Value(row, 0))) != 0 || !dst.IsNull(row, 0) {
					t.Errorf("%v %v became %v %v", from, src.Value(row, 0), to, dst.Value(row, 1))
				}
			}
		}
	}
	// Each type to itself, 18 to wider integers, 4 to f32 and 7 to f64.
	if allowed != 39 {
		t.Errorf("%d conversions are allowed, want 39", allowed)
	}
}
