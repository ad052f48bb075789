package expr

import (
	"fmt"
	"math"
	"math/big"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/sluicedb/sluice/internal/record"
)

// A term is a random expression with its meaning for one row: nil, *big.Int,
// float64, bool or string. The model shares no code with the package.
type term struct {
	text    string
	eval    func(row int) any
	literal bool
	f32     bool
}

type generator struct {
	*rand.Rand
	rows *record.Batch
}

const modelSchema = "a:i8,b:i16?,c:i32,d:i64,e:i64?,f:u8?,g:u16,h:u32?,i:u64,j:u64?,x:f32,y:f32?,z:f64?,p:bool,q:bool?,s:string,t:string?"

func pick[T any](g generator, from ...T) T { return from[g.IntN(len(from))] }

func (g generator) addRow() {
	row := g.rows.Grow(1)
	for col, c := range g.rows.Schema.Columns() {
		switch {
		case c.Type.Integer():
			g.rows.SetUint(row, col, pick(g, 0, 0, 0, 1<<7, 1<<31, 1<<53, 1<<63, g.Uint64())+g.Uint64N(7)-3)
		case c.Type.Float():
			g.rows.SetFloat(row, col, pick(g, 0, math.Copysign(0, -1), 0.1, -0.1, 1, -2, 2.5, 1<<53, 1<<63, -1<<63, 1<<64,
				5e-324, math.Inf(1), math.Inf(-1), math.NaN(), g.NormFloat64()))
		case c.Type == record.Bool:
			g.rows.SetBool(row, col, g.IntN(2) == 0)
		default:
			g.rows.SetText(row, col, []byte(pick(g, "", "a", "ab", "é")))
		}
		// A null keeps the value under it, which must not show.
		if c.Nullable && g.IntN(5) == 0 {
			g.rows.SetNull(row, col)
		}
	}
}

func modelValue(b *record.Batch, row, col int) any {
	switch v := b.Value(row, col).(type) {
	case int64:
		return big.NewInt(v)
	case uint64:
		return new(big.Int).SetUint64(v)
	case float32:
		return float64(v)
	default:
		return v
	}
}

func (g generator) column(names string) term {
	name := pick(g, strings.Split(names, "")...)
	col := g.rows.Schema.Index(name)
	return term{text: name, f32: name == "x" || name == "y", eval: func(row int) any { return modelValue(g.rows, row, col) }}
}

func (g generator) literal() term {
	text := pick(g, "0", "1", "-1", "2", "10", "-128", "0.1", "-0.1", "2.5", "-2.0", "1e3", "4294967296", "9007199254740993",
		"9007199254740992.5", "9223372036854775807", "-9223372036854775808", "18446744073709551615", "1.8446744073709551616e19")
	var v any
	if n, ok := new(big.Int).SetString(text, 10); ok {
		v = n
	} else {
		v, _ = strconv.ParseFloat(text, 64)
	}
	return term{text: text, literal: true, eval: func(int) any { return v }}
}

func toFloat(v any) float64 {
	if n, ok := v.(*big.Int); ok {
		f, _ := n.Float64()
		return f
	}
	return v.(float64)
}

func modelArithmetic(op string, a, b any) any {
	if a == nil || b == nil {
		return nil
	}
	m, mInt := a.(*big.Int)
	n, nInt := b.(*big.Int)
	if !mInt || !nInt || op == "/" {
		x, y := toFloat(a), toFloat(b)
		return map[string]float64{"+": x + y, "-": x - y, "*": x * y, "/": x / y, "%": math.Mod(x, y), "min": min(x, y), "max": max(x, y)}[op]
	}
	r := new(big.Int)
	switch {
	case op == "+":
		r.Add(m, n)
	case op == "-":
		r.Sub(m, n)
	case op == "*":
		r.Mul(m, n)
	case op == "%" && n.Sign() == 0:
		return nil
	case op == "%":
		r.Rem(m, n)
	case (op == "min") == (m.Cmp(n) < 0):
		r = m
	default:
		r = n
	}
	if r.BitLen() > 64 {
		return nil
	}
	return r
}

func (g generator) number(depth int) term {
	if depth == 0 || g.IntN(4) == 0 {
		if g.IntN(3) == 0 {
			return g.literal()
		}
		return g.column("abcdefghijxyz")
	}
	x := g.number(depth - 1)
	if x.literal || g.IntN(4) > 0 {
		y, op := g.number(depth-1), pick(g, "+", "-", "*", "/", "%", "min", "max")
		text := "(" + x.text + " " + op + " " + y.text + ")"
		if len(op) > 1 {
			text = op + "(" + x.text + "," + y.text + ")"
		}
		return term{text: text, eval: func(row int) any { return modelArithmetic(op, x.eval(row), y.eval(row)) }}
	}
	op := pick(g, "-", "abs", "floor", "sqrt", "f32")
	return term{text: op + "(" + x.text + ")", f32: op == "f32", eval: func(row int) any {
		v := x.eval(row)
		if v == nil {
			return nil
		}
		if n, ok := v.(*big.Int); ok {
			if r := map[string]*big.Int{"-": new(big.Int).Neg(n), "abs": new(big.Int).Abs(n), "floor": n}[op]; r != nil {
				return r
			}
		}
		f := toFloat(v)
		return map[string]float64{"-": -f, "abs": math.Abs(f), "floor": math.Floor(f), "sqrt": math.Sqrt(f), "f32": float64(float32(f))}[op]
	}}
}

// exact gives the number that x stands for beside other, or nil for NaN.
func exact(x term, v any, other term, otherValue any) *big.Float {
	if x.literal {
		precision := uint(53)
		if _, ok := otherValue.(*big.Int); ok {
			precision = 200
		} else if other.f32 {
			precision = 24
		}
		f, _ := new(big.Float).SetPrec(precision).SetString(x.text)
		return f
	}
	if n, ok := v.(*big.Int); ok {
		return new(big.Float).SetInt(n)
	}
	if math.IsNaN(v.(float64)) {
		return nil
	}
	return big.NewFloat(v.(float64))
}

func modelCompare(op string, x, y term, row int) any {
	a, b := x.eval(row), y.eval(row)
	var n int
	switch a.(type) {
	case nil:
		return nil
	case string, bool:
		n = strings.Compare(fmt.Sprint(a), fmt.Sprint(b))
	default:
		if b == nil {
			return nil
		}
		p, q := exact(x, a, y, b), exact(y, b, x, a)
		if p == nil || q == nil {
			return op == "!="
		}
		n = p.Cmp(q)
	}
	if b == nil {
		return nil
	}
	return map[string]bool{"==": n == 0, "!=": n != 0, "<": n < 0, "<=": n <= 0, ">": n > 0, ">=": n >= 0}[op]
}

func modelLogic(decisive bool, a, b any) any {
	switch {
	case a == decisive || b == decisive:
		return decisive
	case a == nil || b == nil:
		return nil
	}
	return !decisive
}

func (g generator) chain(operand func() term) term {
	x := operand()
	result := term{text: x.text, eval: func(int) any { return true }}
	for range pick(g, 1, 1, 2, 3) {
		before, left, right, op := result, x, operand(), pick(g, "==", "!=", "<", "<=", ">", ">=")
		for left.literal && right.literal {
			right = operand()
		}
		x, result = right, term{text: before.text + " " + op + " " + right.text, eval: func(row int) any {
			return modelLogic(false, before.eval(row), modelCompare(op, left, right, row))
		}}
	}
	result.text = "(" + result.text + ")"
	return result
}

func (g generator) condition(depth int) term {
	if depth == 0 {
		return g.column("pq")
	}
	switch g.IntN(9) {
	case 0, 1:
		x, y, op := g.condition(depth-1), g.condition(depth-1), pick(g, " and ", " or ")
		return term{text: "(" + x.text + op + y.text + ")", eval: func(row int) any { return modelLogic(op == " or ", x.eval(row), y.eval(row)) }}
	case 2:
		x := g.condition(depth - 1)
		return term{text: "(not " + x.text + ")", eval: func(row int) any {
			if v, ok := x.eval(row).(bool); ok {
				return !v
			}
			return nil
		}}
	case 3:
		x := pick(g, g.number, g.condition)(depth - 1)
		return term{text: "(" + x.text + " is null)", eval: func(row int) any { return x.eval(row) == nil }}
	case 4:
		return g.chain(pick(g, func() term { return g.column("st") }, func() term { return g.condition(depth - 1) }))
	}
	return g.chain(func() term { return g.number(g.IntN(depth)) })
}

// stored is v in a column of the given type.
func stored(v any, t record.Type) any {
	if n, ok := v.(*big.Int); ok && (t == record.Int64 && !n.IsInt64() || t == record.Uint64 && !n.IsUint64()) {
		return nil
	}
	return v
}

func TestAgainstModel(t *testing.T) {
	for seed := range uint64(40) {
		g := generator{rand.New(rand.NewPCG(seed, 1)), &record.Batch{Schema: record.MustSchema(modelSchema)}}
		n := 60
		if edges := []int{0, 1, blockRows, 2*blockRows + 1}; int(seed) < len(edges) {
			n = edges[seed]
		}
		for range n {
			g.addRow()
		}
		var terms []term
		var defs []string
		for i := range 30 {
			terms = append(terms, g.number(3), g.condition(3))
			defs = append(defs, fmt.Sprintf("n%d=%s", i, terms[2*i].text), fmt.Sprintf("c%d=%s", i, terms[2*i+1].text))
		}
		d, err := NewDeriver(g.rows.Schema, defs)
		if err != nil {
			t.Fatalf("seed %d: %v", seed, err)
		}
		// Apply must append, and must not trust the memory it grows into.
		out := &record.Batch{Schema: d.Schema(), Data: slices.Repeat([]byte{0xff}, n*d.Schema().Width())[:0]}
		head, tail := g.rows.Slice(0, min(n, 1)), g.rows.Slice(min(n, 1), n)
		d.Apply(out, &head)
		d.Apply(out, &tail)
		if err := out.Validate(); err != nil || out.Len() != n {
			t.Fatalf("seed %d: %d rows, %v", seed, out.Len(), err)
		}
		inputs := len(g.rows.Schema.Columns())
		for col, c := range out.Schema.Columns() {
			x := term{text: c.Name, eval: func(row int) any { return modelValue(g.rows, row, col) }}
			if col >= inputs {
				x = terms[col-inputs]
			}
			selected := []uint32{99}
			for row := range n {
				got, want := modelValue(out, row, col), stored(x.eval(row), c.Type)
				if fmt.Sprintf("%T %[1]v", got) != fmt.Sprintf("%T %[1]v", want) {
					t.Fatalf("seed %d, row %d: %s as %v: got %v, want %v", seed, row, x.text, c, got, want)
				}
				if want == true {
					selected = append(selected, uint32(row))
				}
			}
			if c.Type == record.Bool {
				if got := mustFilter(t, g.rows.Schema, x.text).Select([]uint32{99}, g.rows); !slices.Equal(got, selected) {
					t.Fatalf("seed %d: %s selects %v, want %v", seed, x.text, got, selected)
				}
			}
		}
	}
}
