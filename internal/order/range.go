package order

import (
	"errors"
	"math"
	"math/big"
	"strconv"
	"strings"

	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/record"
)

// Range is a closed range of order keys, empty if Min > Max.
type Range struct{ Min, Max uint64 }

// The ranges of every key and of none.
var (
	All  = Range{0, math.MaxUint64}
	None = Range{math.MaxUint64, 0}
)

// Empty reports whether the range holds no key.
func (r Range) Empty() bool { return r.Min > r.Max }

// Intersect returns the keys in both ranges.
func (r Range) Intersect(o Range) Range { return Range{max(r.Min, o.Min), min(r.Max, o.Max)} }

// Cover returns the least range that holds both; an empty one must be None.
func (r Range) Cover(o Range) Range { return Range{min(r.Min, o.Min), max(r.Max, o.Max)} }

// Finite returns the keys of a type that are not infinite.
func Finite(t record.Type) Range {
	switch t {
	case record.Float32:
		return Range{sign32 - inf32 + 1, sign32 + inf32 - 1}
	case record.Float64:
		return Range{sign64 - inf64 + 1, sign64 + inf64 - 1}
	}
	return All
}

// Positive returns the keys of a type that are greater than zero.
func Positive(t record.Type) Range {
	return Range{Bounds{min: "0"}.Range(t).Min + 1, math.MaxUint64}
}

// Bounds is a range as the user wrote it. It stays text because each epoch has
// its own key type, and rounding twice can miss a row.
type Bounds struct{ min, max string }

const (
	maxBoundLength = 400
	// Enough bits to tell any bound of that length from an integer.
	boundPrecision = 2048
)

// ParseBounds checks two decimal numbers; an empty one leaves that end open.
func ParseBounds(minText, maxText string) (Bounds, error) {
	b := Bounds{strings.TrimSpace(minText), strings.TrimSpace(maxText)}
	for _, end := range [][2]string{{"min", b.min}, {"max", b.max}} {
		name, text := end[0], end[1]
		if text == "" {
			continue
		}
		f, err := strconv.ParseFloat(text, 64)
		if err != nil && !errors.Is(err, strconv.ErrRange) || math.IsNaN(f) || len(text) > maxBoundLength || strings.ContainsAny(text, "xX_") {
			return Bounds{}, fault.Invalid.Errorf("%s %.60q is not a decimal number", name, text)
		}
	}
	if b.min != "" && b.max != "" && exact(b.min).Cmp(exact(b.max)) > 0 {
		return Bounds{}, fault.Invalid.Errorf("min %s is above max %s", b.min, b.max)
	}
	return b, nil
}

// AtLeast returns the bounds from v upward.
func AtLeast(v float64) Bounds {
	if size := math.Abs(v); size > 1<<53 && size <= 1<<64 {
		// The shortest digits would name another integer.
		return Bounds{min: strconv.FormatFloat(v, 'f', 0, 64)}
	}
	return Bounds{min: strconv.FormatFloat(v, 'g', -1, 64)}
}

// Open reports whether neither end was given.
func (b Bounds) Open() bool { return b == Bounds{} }

// Floats returns the ends, with infinities for those left out.
func (b Bounds) Floats() (lo, hi float64) {
	r := b.Range(record.Float64).Intersect(Range{sign64 - inf64, sign64 + inf64})
	return Float(record.Float64, r.Min), Float(record.Float64, r.Max)
}

// Range returns the keys of type t that lie within the bounds.
func (b Bounds) Range(t record.Type) Range {
	r := All
	if b.min != "" {
		key, side := nearest(t, b.min, big.Below)
		if side > 0 {
			return None
		}
		r.Min = key
	}
	if b.max != "" {
		key, side := nearest(t, b.max, big.Above)
		if side < 0 {
			return None
		}
		r.Max = key
	}
	return r
}

// nearest rounds text to a key, never in the forbidden direction if the key is
// an integer. side is not zero if the number lies beyond all keys of the type.
func nearest(t record.Type, text string, forbidden big.Accuracy) (key uint64, side int) {
	switch t {
	case record.Float32:
		f, _ := strconv.ParseFloat(text, 32)
		return fromBits32(math.Float32bits(float32(f))), 0
	case record.Float64:
		f, _ := strconv.ParseFloat(text, 64)
		return fromBits64(math.Float64bits(f)), 0
	}
	f := exact(text)
	n := new(big.Int).Lsh(big.NewInt(int64(f.Sign())), 65)
	if !f.IsInf() {
		if _, accuracy := f.Int(n); accuracy == forbidden {
			n.Sub(n, big.NewInt(int64(forbidden)))
		}
	}
	if t.Signed() {
		n.Add(n, new(big.Int).SetUint64(sign64))
	}
	switch {
	case n.Sign() < 0:
		return 0, -1
	case !n.IsUint64():
		return math.MaxUint64, 1
	}
	return n.Uint64(), 0
}

// exact parses a checked bound. Beyond the range of float64 it gives an
// infinity or the least denormal, so that a huge exponent costs nothing.
func exact(text string) *big.Float {
	f, _ := strconv.ParseFloat(text, 64)
	if f != 0 && !math.IsInf(f, 0) {
		if x, _, err := big.ParseFloat(text, 10, boundPrecision, big.ToNearestEven); err == nil {
			return x
		}
	}
	if digits, _, _ := strings.Cut(strings.ToLower(text), "e"); f == 0 && strings.ContainsAny(digits, "123456789") {
		f = math.Copysign(math.SmallestNonzeroFloat64, f)
	}
	return big.NewFloat(f)
}
