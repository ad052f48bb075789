package expr

import (
	"math/big"

	"github.com/sluicedb/sluice/internal/record"
)

// These compile an operation on numbers.
type (
	unaryOp  func(c *compiler, x *value) *value
	binaryOp func(c *compiler, x, y *value) *value
)

// floatUnary makes an operation of a loop over the elements of dst.
func floatUnary(loop func(dst, x []float64)) unaryOp {
	return func(c *compiler, x *value) *value {
		if x.constant() {
			var dst [1]float64
			loop(dst[:], []float64{x.asFloat()})
			return floatConstant(dst[0])
		}
		src, dst := c.floats(x), c.get(kindFloat)
		c.emit(func(b *block) { loop(dst.floats[:b.n], src) })
		return &value{kind: kindFloat, data: dst, null: x.null}
	}
}

// floatBinary is floatUnary for two operands. Each operation is a loop of its
// own, so the Go compiler has no multiply and add to fuse.
func floatBinary(loop func(dst, x, y []float64)) binaryOp {
	return func(c *compiler, x, y *value) *value {
		if x.constant() && y.constant() {
			var dst [1]float64
			loop(dst[:], []float64{x.asFloat()}, []float64{y.asFloat()})
			return floatConstant(dst[0])
		}
		xs, ys, dst := c.floats(x), c.floats(y), c.get(kindFloat)
		c.emit(func(b *block) { loop(dst.floats[:b.n], xs, ys) })
		return &value{kind: kindFloat, data: dst, null: c.either(x.null, y.null)}
	}
}

func mathUnary(f func(float64) float64) unaryOp {
	return floatUnary(func(dst, x []float64) {
		for i := range dst {
			dst[i] = f(x[i])
		}
	})
}

func mathBinary(f func(x, y float64) float64) binaryOp {
	return floatBinary(func(dst, x, y []float64) {
		for i := range dst {
			dst[i] = f(x[i], y[i])
		}
	})
}

// exactUnary applies f to an integer, and the floating operation to a float.
func exactUnary(f func(integer) integer, bounds func(span) span, floating unaryOp) unaryOp {
	return func(c *compiler, x *value) *value {
		switch {
		case x.kind != kindInt:
			return floating(c, x)
		case x.constant():
			return intConstant(f(toInteger(x.span.lo)).big())
		}
		src, dst := c.ints(x), c.get(kindInt)
		c.emit(func(b *block) {
			for i, n := range src[:b.n] {
				dst.ints[i] = f(n)
			}
		})
		return &value{kind: kindInt, data: dst, null: x.null, span: bounds(x.span)}
	}
}

// An exactOp is a binary operation that keeps two integers exact.
type exactOp struct {
	apply    func(a, b integer) (n integer, failed bool)
	bounds   func(a, b span) span
	divides  bool // fails on a zero right operand
	floating binaryOp
}

func (op exactOp) compile(c *compiler, x, y *value) *value {
	if x.kind != kindInt || y.kind != kindInt {
		return op.floating(c, x, y)
	}
	s := op.bounds(x.span, y.span)
	canFail := !s.within(integerSpan) || op.divides && y.span.holdsZero()
	if x.constant() && y.constant() && !canFail {
		return intConstant(s.lo)
	}
	xs, ys, dst, failed := c.ints(x), c.ints(y), c.get(kindInt), c.get(kindBool)
	c.emit(func(b *block) {
		for i := range b.n {
			n, bad := op.apply(xs[i], ys[i])
			dst.ints[i], failed.bools[i] = n, bit(bad)
		}
	})
	v := &value{kind: kindInt, data: dst, null: c.either(x.null, y.null), span: s.clamp(integerSpan)}
	if canFail {
		v.null = c.either(v.null, failed)
	}
	return v
}

// power is floating, except between integer constants, so that 2^53+1 is exact.
func power(c *compiler, x, y *value) *value {
	if x.constant() && y.constant() && x.kind == kindInt && y.kind == kindInt && y.span.within(span{zero, big.NewInt(64)}) {
		if n := new(big.Int).Exp(x.span.lo, y.span.lo, nil); hull(n).within(integerSpan) {
			return intConstant(n)
		}
	}
	if y.constant() && y.asFloat() == 2 {
		return floatMul(c, x, x)
	}
	return floatPow(c, x, y)
}

// rounding leaves an integer as it is.
func rounding(f func(float64) float64) unaryOp {
	return exactUnary(func(n integer) integer { return n }, func(s span) span { return s }, mathUnary(f))
}

func predicate(f func(float64) bool) unaryOp {
	return func(c *compiler, x *value) *value {
		src, dst := c.floats(x), c.get(kindBool)
		c.emit(func(b *block) {
			for i, v := range src[:b.n] {
				dst.bools[i] = bit(f(v))
			}
		})
		return &value{kind: kindBool, data: dst, null: x.null}
	}
}

func castFloat32(c *compiler, x *value) *value {
	if x.literal != "" {
		x = literal32(x.literal)
	}
	v := roundToFloat32(c, x)
	v.typ = record.Float32
	return v
}
