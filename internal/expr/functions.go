package expr

import "math"

// A function has one of unary and binary.
type function struct {
	unary    unaryOp
	binary   binaryOp
	variadic bool // binary, folded over the arguments
}

func (f function) arity() int {
	if f.unary != nil {
		return 1
	}
	return 2
}

var operators = map[string]function{
	"+": {binary: exactOp{apply: integer.add, bounds: span.add, floating: floatAdd}.compile},
	"-": {binary: exactOp{apply: integer.sub, bounds: span.sub, floating: floatSub}.compile},
	"*": {binary: exactOp{apply: integer.mul, bounds: span.mul, floating: floatMul}.compile},
	"%": {binary: exactOp{apply: integer.rem, bounds: span.rem, floating: mathBinary(math.Mod), divides: true}.compile},
	"/": {binary: floatDiv},
	"^": {binary: power},
}

var functions = map[string]function{
	"sqrt":  {unary: floatSqrt},
	"cbrt":  {unary: mathUnary(math.Cbrt)},
	"exp":   {unary: mathUnary(math.Exp)},
	"expm1": {unary: mathUnary(math.Expm1)},
	"log":   {unary: mathUnary(math.Log)},
	"log2":  {unary: mathUnary(math.Log2)},
	"log10": {unary: mathUnary(log10)},
	"log1p": {unary: mathUnary(math.Log1p)},
	"sin":   {unary: mathUnary(math.Sin)},
	"cos":   {unary: mathUnary(math.Cos)},
	"tan":   {unary: mathUnary(math.Tan)},
	"asin":  {unary: mathUnary(math.Asin)},
	"acos":  {unary: mathUnary(math.Acos)},
	"atan":  {unary: mathUnary(math.Atan)},
	"sinh":  {unary: mathUnary(math.Sinh)},
	"cosh":  {unary: mathUnary(math.Cosh)},
	"tanh":  {unary: mathUnary(math.Tanh)},

	"pow":   {binary: power},
	"hypot": {binary: mathBinary(math.Hypot)},
	"atan2": {binary: mathBinary(math.Atan2)},

	"floor": {unary: rounding(math.Floor)},
	"ceil":  {unary: rounding(math.Ceil)},
	"round": {unary: rounding(math.Round)},
	"trunc": {unary: rounding(math.Trunc)},
	"abs":   {unary: exactUnary(integer.abs, span.abs, mathUnary(math.Abs))},
	"sign":  {unary: exactUnary(integer.sign, span.sign, mathUnary(sign))},
	"min":   {binary: exactOp{apply: integer.min, bounds: span.min, floating: floatMin}.compile, variadic: true},
	"max":   {binary: exactOp{apply: integer.max, bounds: span.max, floating: floatMax}.compile, variadic: true},

	"isnan":    {unary: predicate(math.IsNaN)},
	"isinf":    {unary: predicate(func(x float64) bool { return math.IsInf(x, 0) })},
	"isfinite": {unary: predicate(func(x float64) bool { return math.Abs(x) <= math.MaxFloat64 })},

	"f32": {unary: castFloat32},
	"f64": {unary: floatUnary(func(dst, x []float64) { copy(dst, x) })},
}

var (
	negate   = exactUnary(integer.negated, span.negated, mathUnary(func(x float64) float64 { return -x }))
	floatPow = mathBinary(math.Pow)
	floatMin = mathBinary(func(x, y float64) float64 { return min(x, y) })
	floatMax = mathBinary(func(x, y float64) float64 { return max(x, y) })
)

// The commonest operations have their own loops, to save a call for each row.
var (
	floatAdd = floatBinary(func(dst, x, y []float64) {
		for i := range dst {
			dst[i] = x[i] + y[i]
		}
	})
	floatSub = floatBinary(func(dst, x, y []float64) {
		for i := range dst {
			dst[i] = x[i] - y[i]
		}
	})
	floatMul = floatBinary(func(dst, x, y []float64) {
		for i := range dst {
			dst[i] = x[i] * y[i]
		}
	})
	floatDiv = floatBinary(func(dst, x, y []float64) {
		for i := range dst {
			dst[i] = x[i] / y[i]
		}
	})
	floatSqrt = floatUnary(func(dst, x []float64) {
		for i := range dst {
			dst[i] = math.Sqrt(x[i])
		}
	})
	roundToFloat32 = floatUnary(func(dst, x []float64) {
		for i := range dst {
			dst[i] = float64(float32(x[i]))
		}
	})
)

func sign(x float64) float64 {
	switch {
	case x > 0:
		return 1
	case x < 0:
		return -1
	}
	return math.Abs(x) // zero or NaN
}

// log10 is exact at powers of ten, where math.Log10 can fall just short and put
// floor(log10(x)) in the wrong decade.
func log10(x float64) float64 {
	y := math.Log10(x)
	if n := math.Round(y); math.Abs(y-n) < 1e-12 && math.Abs(x/math.Pow10(int(n))-1) < 5e-16 {
		return n
	}
	return y
}
