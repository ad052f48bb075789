package expr

import (
	"math"
	"math/big"
	"math/bits"
)

// An integer is a sign and a magnitude, so that one type holds every i64 and
// every u64. Zero is never negative.
type integer struct {
	mag uint64
	neg bool
}

func makeInteger(mag uint64, neg bool) integer { return integer{mag, neg && mag != 0} }

// toInteger converts a number that is within integerSpan.
func toInteger(n *big.Int) integer { return integer{new(big.Int).Abs(n).Uint64(), n.Sign() < 0} }

func (a integer) big() *big.Int {
	n := new(big.Int).SetUint64(a.mag)
	if a.neg {
		n.Neg(n)
	}
	return n
}

func (a integer) float() float64 {
	if a.neg {
		return -float64(a.mag)
	}
	return float64(a.mag)
}

// bits returns the two's complement.
func (a integer) bits() uint64 {
	if a.neg {
		return -a.mag
	}
	return a.mag
}

func (a integer) less(b integer) bool {
	if a.neg {
		return !b.neg || a.mag > b.mag
	}
	return !b.neg && a.mag < b.mag
}

func (a integer) order(b integer) order {
	switch {
	case a.neg != b.neg:
		return orderOf(a.neg, b.neg)
	case a.neg:
		a, b = b, a
	}
	return orderOf(a.mag <= b.mag, a.mag >= b.mag)
}

func (a integer) orderFloat(f float64) order {
	// Rounding is monotonic, so only a tie needs a closer look; f is then whole.
	switch g := a.float(); {
	case g != f:
		return orderOf(g < f, g > f)
	case math.Abs(f) == 1<<64:
		return orderOf(f > 0, f < 0)
	}
	return a.order(integer{uint64(math.Abs(f)), a.neg})
}

func (a integer) negated() integer { return makeInteger(a.mag, !a.neg) }
func (a integer) abs() integer     { return integer{mag: a.mag} }
func (a integer) sign() integer    { return integer{min(a.mag, 1), a.neg} }

// The binary operations also report whether there is no result.

func (a integer) add(b integer) (integer, bool) {
	switch {
	case a.neg == b.neg:
		sum, carry := bits.Add64(a.mag, b.mag, 0)
		return makeInteger(sum, a.neg), carry != 0
	case a.mag < b.mag:
		return integer{b.mag - a.mag, b.neg}, false
	}
	return makeInteger(a.mag-b.mag, a.neg), false
}

func (a integer) sub(b integer) (integer, bool) { return a.add(b.negated()) }

func (a integer) mul(b integer) (integer, bool) {
	hi, lo := bits.Mul64(a.mag, b.mag)
	return makeInteger(lo, a.neg != b.neg), hi != 0
}

func (a integer) rem(b integer) (integer, bool) {
	if b.mag == 0 {
		return integer{}, true
	}
	return makeInteger(a.mag%b.mag, a.neg), false
}

func (a integer) min(b integer) (integer, bool) {
	if b.less(a) {
		return b, false
	}
	return a, false
}

func (a integer) max(b integer) (integer, bool) {
	if a.less(b) {
		return b, false
	}
	return a, false
}
