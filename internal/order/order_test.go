package order_test

import (
	"cmp"
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/order"
	"github.com/sluicedb/sluice/internal/record"
)

func keysOf(t record.Type, values ...float64) order.Column {
	b := record.Batch{Schema: record.MustSchema("pad:u8,k:" + t.String())}
	for _, v := range values {
		if row := b.Grow(1); t.Float() {
			b.SetFloat(row, 1, v)
		} else {
			b.SetInt(row, 1, int64(v))
		}
	}
	var c order.Column
	c.Load(&b, 1)
	return c
}

func TestKeysSortAsValuesDo(t *testing.T) {
	inf := math.Inf(1)
	for typ, values := range map[record.Type][]float64{
		record.Int8:    {-128, -1, 0, 1, 127},
		record.Int64:   {math.MinInt64, -1, 0, 1 << 62},
		record.Uint16:  {0, 1, 1 << 15, 1<<16 - 1},
		record.Float32: {-inf, -math.MaxFloat32, -math.SmallestNonzeroFloat32, 0, math.SmallestNonzeroFloat32, 1, math.MaxFloat32, inf},
		record.Float64: {-inf, -math.MaxFloat64, -math.SmallestNonzeroFloat64, 0, math.SmallestNonzeroFloat64, 1, math.MaxFloat64, inf},
	} {
		c := keysOf(typ, values...)
		for i, key := range c.Keys {
			if i > 0 && key <= c.Keys[i-1] || order.Float(typ, key) != values[i] || len(c.Keyless) > 0 {
				t.Errorf("%v: %v has key %x, which stands for %v", typ, values[i], key, order.Float(typ, key))
			}
		}
		if !typ.Float() {
			continue
		}
		if c := keysOf(typ, 0, math.Copysign(0, -1), math.NaN(), inf, -math.NaN()); c.Keys[0] != c.Keys[1] || !slices.Equal(c.Keyless, []uint32{2, 4}) {
			t.Errorf("%v: zeros and NaNs give %x", typ, c)
		}
	}
}

// Manifests and page directories on disk hold these keys.
func TestKeysNeverChange(t *testing.T) {
	for typ, want := range map[record.Type][]uint64{
		record.Int8:    {1<<63 - 1, 1 << 63, 1<<63 + 1},
		record.Uint16:  {0xffff, 0, 1},
		record.Float32: {0x4080_0000, 0x8000_0000, 0xbf80_0000},
		record.Float64: {0x4010 << 48, 0x8000 << 48, 0xbff0 << 48},
	} {
		if got := keysOf(typ, -1, 0, 1).Keys; !slices.Equal(got, want) {
			t.Errorf("%v: -1, 0 and 1 have the keys %x, want %x", typ, got, want)
		}
	}
}

func TestBounds(t *testing.T) {
	for _, test := range []struct {
		typ      record.Type
		min, max string
		in, out  []float64
	}{
		{record.Int8, "-1.5", "1.5", []float64{-1, 0, 1}, []float64{-2, 2}},
		{record.Int8, "0.2", "0.8", nil, []float64{0, 1}},
		{record.Int8, "-1e999", "1e999", []float64{-128, 127}, nil},
		{record.Int8, "1e-999", "", []float64{1}, []float64{0}},
		{record.Int8, "", "-1e-999", []float64{-1}, []float64{0}},
		{record.Int8, "-0.0e-999", "0e5", []float64{0}, []float64{-1, 1}},
		{record.Uint8, "", "-0.5", nil, []float64{0}},
		{record.Uint8, "255.5", "", nil, []float64{255}},
		{record.Int64, "4611686018427387905", "", nil, []float64{1 << 62}},
		{record.Float32, "0.3", "0.3", []float64{0.3}, []float64{0.30000004}},
		{record.Float64, "-0", "-0", []float64{0}, []float64{5e-324, -5e-324}},
		{record.Float64, "Infinity", "", []float64{math.Inf(1)}, []float64{math.MaxFloat64}},
	} {
		b, err := order.ParseBounds(test.min, test.max)
		if err != nil {
			t.Fatal(err)
		}
		r, values := b.Range(test.typ), slices.Concat(test.in, test.out)
		for i, key := range keysOf(test.typ, values...).Keys {
			if in := r.Min <= key && key <= r.Max; in != (i < len(test.in)) {
				t.Errorf("%v from %q to %q: %v is inside: %v", test.typ, test.min, test.max, values[i], in)
			}
		}
	}
	for _, bad := range [][2]string{{"NaN", ""}, {"", "0x10"}, {"1_000", ""}, {"1,5", ""}, {"9007199254740993", "9007199254740992"}} {
		if _, err := order.ParseBounds(bad[0], bad[1]); !errors.Is(err, fault.Invalid) {
			t.Errorf("%q: got %v", bad, err)
		}
	}
}

// clumped keys tie in their high bits at several scales.
func clumped(r *rand.Rand, n int) []uint64 {
	keys, mask := make([]uint64, n), r.Uint64()&r.Uint64()>>r.IntN(64)
	for i := range keys {
		if keys[i] = r.Uint64() & mask; r.IntN(200) == 0 {
			keys[i] = math.MaxUint64
		}
	}
	return keys
}

func TestSortIsStable(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	var sorter order.Sorter
	for range 200 {
		keys := clumped(r, r.IntN(1<<r.IntN(13)))
		want := make([]uint32, len(keys))
		for i := range want {
			want[i] = uint32(i)
		}
		slices.SortStableFunc(want, func(a, b uint32) int { return cmp.Compare(keys[a], keys[b]) })
		if got := sorter.Sort(keys); !slices.Equal(got, want) {
			t.Fatalf("%x sorted as %v", keys, got)
		}
	}
}

func TestBins(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	for n := range 70 {
		keys := append(clumped(r, 2*n), 0, math.MaxUint64)
		edges := slices.Sorted(slices.Values(keys[:n]))
		search := order.NewEdges(edges)
		for i, bin := range search.Bins(nil, keys) {
			if bin > 0 && edges[bin-1] > keys[i] || int(bin) < n && edges[bin] <= keys[i] {
				t.Fatalf("%x is in bin %d of %x", keys[i], bin, edges)
			}
		}
	}
}
