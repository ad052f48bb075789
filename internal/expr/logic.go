package expr

func andAll(dst, x, y []uint8) {
	for i := range dst {
		dst[i] = x[i] & y[i]
	}
}

func orAll(dst, x, y []uint8) {
	for i := range dst {
		dst[i] = x[i] | y[i]
	}
}

// either merges two vectors of nulls, of which each may be absent.
func (c *compiler) either(x, y *vector) *vector {
	switch {
	case x == nil:
		return y
	case y == nil || x == y:
		return x
	}
	dst := c.get(kindBool)
	c.emit(func(b *block) { orAll(dst.bools[:b.n], x.bools, y.bools) })
	return dst
}

// logic compiles "and" or "or". A false operand decides the first, and a true
// one the second, even if the other operand is null.
func (c *compiler) logic(op string, x, y *value) *value {
	loop, decisive := andAll, uint8(0)
	if op == "or" {
		loop, decisive = orAll, 1
	}
	v := &value{kind: kindBool, data: c.get(kindBool)}
	dst, xs, ys := v.data.bools, x.data.bools, y.data.bools
	c.emit(func(b *block) { loop(dst[:b.n], xs, ys) })
	if x.null == nil && y.null == nil {
		return v
	}
	v.null = c.get(kindBool)
	null, xNull, yNull := v.null.bools, c.nullVector(x).bools, c.nullVector(y).bools
	c.emit(func(b *block) {
		for i := range null[:b.n] {
			xOpen, yOpen := (xs[i]^decisive)|xNull[i], (ys[i]^decisive)|yNull[i]
			null[i] = (xNull[i] | yNull[i]) & xOpen & yOpen
		}
	})
	return v
}

func (c *compiler) not(x *value) *value {
	src, dst := x.data.bools, c.get(kindBool)
	c.emit(func(b *block) {
		for i, v := range src[:b.n] {
			dst.bools[i] = v ^ 1
		}
	})
	return &value{kind: kindBool, data: dst, null: x.null}
}
