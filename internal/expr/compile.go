package expr

import (
	"fmt"
	"math"
	"strings"

	"github.com/sluicedb/sluice/internal/record"
)

// A compiler checks the types of postfix code and turns it into steps.
type compiler struct {
	pool
	schema *record.Schema
	steps  []step
	stack  []*value
	pinned map[any]*vector
	spans  map[int]span // of derived integer columns: tighter than their types
}

func newCompiler(s *record.Schema) *compiler {
	return &compiler{schema: s, pinned: map[any]*vector{}, spans: map[int]span{}}
}

// compile adds the steps of e. The result holds until the next call.
func (c *compiler) compile(e *Expr) (*value, error) {
	for _, in := range e.code {
		c.reclaim(c.stack)
		v, err := c.instruction(in)
		if err != nil {
			return nil, errorAt(e.text, in.pos, err)
		}
		c.stack = append(c.stack, v)
	}
	return c.pop(), nil
}

func (c *compiler) emit(s step) { c.steps = append(c.steps, s) }

func (c *compiler) pop() *value {
	v := c.stack[len(c.stack)-1]
	c.stack = c.stack[:len(c.stack)-1]
	return v
}

// operands pops n values, which must be numbers or else bools, as want is.
func (c *compiler) operands(in instruction, n int, want kind) ([]*value, error) {
	args := make([]*value, n)
	for i := n - 1; i >= 0; i-- {
		args[i] = c.pop()
		if k := args[i].kind; k != want && (!k.numeric() || !want.numeric()) {
			return nil, fmt.Errorf("%q needs %v, not %v", in.text, want, k)
		}
	}
	return args, nil
}

func (c *compiler) instruction(in instruction) (*value, error) {
	switch in.op {
	case opNumber:
		return number(in.text), nil
	case opString:
		text := []byte(in.text)
		return &value{kind: kindString, text: func(*block, int) []byte { return text }}, nil
	case opBool:
		return &value{kind: kindBool, data: c.boolVector(in.text == "true")}, nil
	case opName:
		return c.name(in)
	case opSign:
		args, err := c.operands(in, 1, kindFloat)
		switch {
		case err != nil:
			return nil, err
		case in.text == "+":
			return args[0], nil
		case args[0].literal != "":
			return number(negateLiteral(args[0].literal)), nil
		}
		return negate(c, args[0]), nil
	case opCall:
		f, ok := operators[in.text]
		if !ok {
			f = functions[in.text]
		}
		args, err := c.operands(in, f.arity(), kindFloat)
		switch {
		case err != nil:
			return nil, err
		case f.unary != nil:
			return f.unary(c, args[0]), nil
		}
		return f.binary(c, args[0], args[1]), nil
	case opCompare:
		return c.link(in)
	case opLogic:
		args, err := c.operands(in, 2, kindBool)
		if err != nil {
			return nil, err
		}
		return c.logic(in.text, args[0], args[1]), nil
	case opNot:
		args, err := c.operands(in, 1, kindBool)
		if err != nil {
			return nil, err
		}
		return c.not(args[0]), nil
	}
	return &value{kind: kindBool, data: c.nullVector(c.pop())}, nil
}

func (c *compiler) name(in instruction) (*value, error) {
	col, err := c.schema.Find(in.text)
	if err == nil {
		return c.column(col), nil
	}
	if f, ok := constants[strings.ToLower(in.text)]; ok && !in.quoted {
		return floatConstant(f), nil
	}
	if col, err = c.schema.Find(record.Respell(in.text, c.schema.Columns())); err != nil {
		return nil, err
	}
	return c.column(col), nil
}

// link compiles one comparison of a chain, whose inner operands are computed once.
func (c *compiler) link(in instruction) (*value, error) {
	y, x := c.pop(), c.pop()
	if x.kind != y.kind && (!x.kind.numeric() || !y.kind.numeric()) {
		return nil, fmt.Errorf("cannot compare %v with %v", x.kind, y.kind)
	}
	v := c.compare(relations[in.text], x, y)
	if in.joins {
		v = c.logic("and", c.pop(), v)
	}
	if in.keeps {
		c.stack = append(c.stack, v)
		return y, nil
	}
	return v, nil
}

// shared returns the vector that load fills, loading it only once for each key
// while there is room. A constant is then filled now, and costs nothing later.
func (c *compiler) shared(key any, k kind, constant bool, load func(*vector) step) *vector {
	if v := c.pinned[key]; v != nil {
		return v
	}
	if len(c.pinned) == maxPinned {
		v := c.get(k)
		c.emit(load(v))
		return v
	}
	v := newVector(k)
	c.pinned[key] = v
	if constant {
		load(v)(&block{n: blockRows})
	} else {
		c.emit(load(v))
	}
	return v
}

func (c *compiler) boolVector(x bool) *vector {
	return c.shared(x, kindBool, true, func(v *vector) step {
		return func(b *block) { fill(v.bools[:b.n], bit(x)) }
	})
}

func (c *compiler) nullVector(x *value) *vector {
	if x.null == nil {
		return c.boolVector(false)
	}
	return x.null
}

// floats returns any number as float64s.
func (c *compiler) floats(x *value) []float64 {
	switch {
	case x.constant():
		f := x.asFloat()
		return c.shared(math.Float64bits(f), kindFloat, true, func(v *vector) step {
			return func(b *block) { fill(v.floats[:b.n], f) }
		}).floats
	case x.kind == kindFloat:
		return x.data.floats
	}
	dst, src := c.get(kindFloat).floats, x.data.ints
	c.emit(func(b *block) {
		for i, n := range src[:b.n] {
			dst[i] = n.float()
		}
	})
	return dst
}

func (c *compiler) ints(x *value) []integer {
	if !x.constant() {
		return x.data.ints
	}
	n := toInteger(x.span.lo)
	return c.shared(n, kindInt, true, func(v *vector) step {
		return func(b *block) { fill(v.ints[:b.n], n) }
	}).ints
}
