package runfile

import (
	"math"

	"github.com/parquet-go/parquet-go/format"

	"github.com/sluicedb/sluice/internal/record"
)

// flip turns a stored value into its rank, a signed integer that sorts as the
// value does, by flipping some bits always and others if the top one is set.
// NaNs rank beyond the infinities. Flipping a rank gives the value back.
type flip struct{ always, negative int64 }

func flipOf(t record.Type) flip {
	switch {
	case t.Unsigned():
		return flip{always: math.MinInt64}
	case t.Float():
		return flip{negative: math.MaxInt64}
	}
	return flip{}
}

func (f flip) rank(v uint64, size int) int64 {
	shift := 64 - 8*size
	x := int64(v) << shift
	return (x ^ f.always ^ x>>63&f.negative) >> shift
}

// Longer strings get no bounds, which would swell the footer.
const maxBoundText = 64

// stats describes the values of a page or a column chunk.
type stats struct {
	lo, hi           int64 // ranks; lo > hi if there are no values
	minText, maxText string
	noText           bool // some string cannot serve as a bound
	nulls            int64
}

func newStats() stats { return stats{lo: math.MaxInt64, hi: math.MinInt64} }

func (s *stats) cover(lo, hi int64) { s.lo, s.hi = min(s.lo, lo), max(s.hi, hi) }

// add takes in a number, and returns it as it is stored.
func (s *stats) add(b *record.Batch, row, col int) uint64 {
	t, v := b.Schema.Columns()[col].Type, b.Uint(row, col)
	if t.Signed() {
		v = uint64(b.Int(row, col))
	}
	rank := flipOf(t).rank(v, storedSize(t))
	s.cover(rank, rank)
	return v
}

func (s *stats) addText(text []byte) {
	switch {
	case len(text) == 0 || len(text) > maxBoundText:
		s.noText = true
	case s.minText == "":
		s.minText, s.maxText = string(text), string(text)
	case string(text) < s.minText:
		s.minText = string(text)
	case string(text) > s.maxText:
		s.maxText = string(text)
	}
}

// encode gives Parquet's form. Values that include a NaN get no bounds: readers
// disagree on where NaN sorts, and some would prune it away.
func (s *stats) encode(t record.Type) format.Statistics {
	out := format.Statistics{NullCount: s.nulls}
	switch {
	case t == record.String && !s.noText && s.minText != "":
		out.MinValue, out.MaxValue = []byte(s.minText), []byte(s.maxText)
		return out
	case s.lo > s.hi:
		return out
	case t == record.Bool:
		out.MinValue, out.MaxValue = []byte{byte(s.lo)}, []byte{byte(s.hi)}
		return out
	}
	f, size, lo, hi := flipOf(t), storedSize(t), s.lo, s.hi
	if t.Float() {
		inf := int64(math.Float64bits(math.Inf(1)))
		if t == record.Float32 {
			inf = int64(math.Float32bits(float32(math.Inf(1))))
		}
		if lo < ^inf || hi > inf {
			return out
		}
		// The ranks of -0 and +0 are -1 and 0; bounds must admit both or neither.
		if lo == 0 {
			lo = -1
		}
		if hi == -1 {
			hi = 0
		}
	}
	out.MinValue = le.AppendUint64(nil, uint64(f.rank(uint64(lo), size)))[:size]
	out.MaxValue = le.AppendUint64(nil, uint64(f.rank(uint64(hi), size)))[:size]
	return out
}
