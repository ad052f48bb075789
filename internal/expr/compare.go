package expr

import (
	"bytes"

	"github.com/sluicedb/sluice/internal/record"
)

// An order is the outcome of comparing two values.
type order uint8

const (
	unordered order = iota // a NaN
	less
	greater
	equal
)

func orderOf(atMost, atLeast bool) order { return order(bit(atMost) | bit(atLeast)<<1) }

// A relation is the set of orders for which a comparison is true. One branchless
// loop then serves all six.
type relation uint8

var relations = map[string]relation{
	"==": 1 << equal,
	"!=": 1<<less | 1<<greater | 1<<unordered,
	"<":  1 << less,
	"<=": 1<<less | 1<<equal,
	">":  1 << greater,
	">=": 1<<greater | 1<<equal,
}

func (r relation) holds(o order) uint8 { return uint8(r) >> (o & 3) & 1 }

// taking returns r, changed to answer for o as other answers for as.
func (r relation) taking(o order, other relation, as order) relation {
	return r&^(1<<o) | relation(other.holds(as))<<o
}

func (r relation) mirrored() relation { return r.taking(less, r, greater).taking(greater, r, less) }

// compare compiles a comparison of two numbers, two bools or two strings.
func (c *compiler) compare(r relation, x, y *value) *value {
	if x.literal != "" && (y.literal == "" || y.kind == kindInt) {
		r, x, y = r.mirrored(), y, x
	}
	if y.literal != "" {
		r, y = adaptLiteral(r, x, y)
	}
	if x.kind == kindFloat && y.kind == kindInt {
		r, x, y = r.mirrored(), y, x
	}
	dst := c.get(kindBool)
	c.emit(c.comparison(dst.bools, r, x, y))
	return &value{kind: kindBool, data: dst, null: c.either(x.null, y.null)}
}

// adaptLiteral reads the literal y in the type of x.
func adaptLiteral(r relation, x, y *value) (relation, *value) {
	switch {
	case x.typ == record.Float32:
		return r, literal32(y.literal)
	case x.kind == kindFloat:
		return r, floatConstant(y.asFloat())
	}
	whole, fraction, ok := truncateLiteral(y.literal)
	// An integer that equals the whole part lies nearer to zero than the literal.
	switch {
	case !ok:
		return r, y
	case fraction && y.literal[0] == '-':
		r = r.taking(equal, r, greater)
	case fraction:
		r = r.taking(equal, r, less)
	}
	return r, intConstant(whole.big())
}

// comparison returns the loop for x and y. If only one is an integer, it is x.
func (c *compiler) comparison(dst []uint8, r relation, x, y *value) step {
	switch {
	case x.kind == kindString:
		return func(b *block) {
			for i := range dst[:b.n] {
				n := bytes.Compare(x.text(b, i), y.text(b, i))
				dst[i] = r.holds(orderOf(n <= 0, n >= 0))
			}
		}
	case x.kind == kindBool:
		return func(b *block) { compareAll(dst[:b.n], r, x.data.bools, y.data.bools) }
	case y.kind == kindInt:
		xs, ys := c.ints(x), c.ints(y)
		return func(b *block) {
			for i := range dst[:b.n] {
				dst[i] = r.holds(xs[i].order(ys[i]))
			}
		}
	case x.kind == kindInt && !x.span.within(floatSpan):
		xs, ys := c.ints(x), c.floats(y)
		return func(b *block) {
			for i := range dst[:b.n] {
				dst[i] = r.holds(xs[i].orderFloat(ys[i]))
			}
		}
	}
	xs, ys := c.floats(x), c.floats(y)
	return func(b *block) { compareAll(dst[:b.n], r, xs, ys) }
}

func compareAll[T uint8 | float64](dst []uint8, r relation, x, y []T) {
	for i := range dst {
		dst[i] = r.holds(orderOf(x[i] <= y[i], x[i] >= y[i]))
	}
}
