package expr

import (
	"math"
	"math/big"
	"slices"

	"github.com/sluicedb/sluice/internal/record"
)

// A span bounds an integer expression at compile time. It tells whether the
// result can overflow, and so be null, and which column type holds it.
// Its ends are never changed in place.
type span struct{ lo, hi *big.Int }

var (
	zero        = new(big.Int)
	one         = big.NewInt(1)
	integerSpan = span{integer{math.MaxUint64, true}.big(), integer{math.MaxUint64, false}.big()}
	floatSpan   = span{big.NewInt(-1 << 53), big.NewInt(1 << 53)} // exact as float64
)

func typeSpan(t record.Type) span {
	top := uint64(math.MaxUint64) >> (64 - 8*t.Size())
	if t.Signed() {
		return span{big.NewInt(-int64(top/2) - 1), big.NewInt(int64(top / 2))}
	}
	return span{zero, new(big.Int).SetUint64(top)}
}

// hull is the narrowest span that holds all of ns.
func hull(ns ...*big.Int) span {
	return span{slices.MinFunc(ns, (*big.Int).Cmp), slices.MaxFunc(ns, (*big.Int).Cmp)}
}

func (s span) within(o span) bool { return s.lo.Cmp(o.lo) >= 0 && s.hi.Cmp(o.hi) <= 0 }
func (s span) single() bool       { return s.lo.Cmp(s.hi) == 0 }
func (s span) holdsZero() bool    { return s.lo.Sign() <= 0 && s.hi.Sign() >= 0 }

// clamp moves both ends into o.
func (s span) clamp(o span) span { return s.max(span{o.lo, o.lo}).min(span{o.hi, o.hi}) }

// storage prefers i64. It takes u64 for a span that outgrows i64 and is at most
// slightly negative, so that id-1 keeps the ids above 2^63.
func (s span) storage() record.Type {
	if s.hi.Cmp(big.NewInt(math.MaxInt64)) > 0 && s.lo.Cmp(big.NewInt(-1<<62)) > 0 {
		return record.Uint64
	}
	return record.Int64
}

func (s span) negated() span { return span{new(big.Int).Neg(s.hi), new(big.Int).Neg(s.lo)} }
func (s span) sign() span {
	return span{big.NewInt(int64(s.lo.Sign())), big.NewInt(int64(s.hi.Sign()))}
}
func (s span) abs() span { return s.max(s.negated()).max(span{zero, zero}) }

func (s span) add(o span) span {
	return span{new(big.Int).Add(s.lo, o.lo), new(big.Int).Add(s.hi, o.hi)}
}

func (s span) sub(o span) span { return s.add(o.negated()) }

func (s span) mul(o span) span {
	mul := func(a, b *big.Int) *big.Int { return new(big.Int).Mul(a, b) }
	return hull(mul(s.lo, o.lo), mul(s.lo, o.hi), mul(s.hi, o.lo), mul(s.hi, o.hi))
}

func (s span) rem(o span) span {
	if s.single() && o.single() && !o.holdsZero() {
		return hull(new(big.Int).Rem(s.lo, o.lo))
	}
	top := hull(zero, new(big.Int).Sub(o.abs().hi, one)).hi
	return hull(s.lo, zero, s.hi).clamp(span{new(big.Int).Neg(top), top})
}

func (s span) min(o span) span { return span{hull(s.lo, o.lo).lo, hull(s.hi, o.hi).lo} }
func (s span) max(o span) span { return span{hull(s.lo, o.lo).hi, hull(s.hi, o.hi).hi} }
