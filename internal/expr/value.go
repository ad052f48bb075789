package expr

import (
	"math"
	"math/big"
	"strconv"
	"strings"

	"github.com/sluicedb/sluice/internal/record"
)

type kind uint8

const (
	kindFloat kind = iota
	kindInt
	kindBool
	kindString
)

func (k kind) String() string {
	return [...]string{"a number", "a number", "true or false", "a string"}[k]
}

func (k kind) numeric() bool { return k == kindFloat || k == kindInt }

// A value is what the compiler knows of a subexpression.
type value struct {
	kind kind
	data *vector // nil for a string or a numeric constant; arbitrary where null
	null *vector // nil if it is never null

	typ     record.Type // set for a bare column or a cast
	literal string      // set for a number as it was written, with its sign
	float   float64     // a kindFloat constant
	span    span        // the bounds of a kindInt; a constant's value

	// No operation makes strings, so they are read where they lie.
	text func(b *block, row int) []byte
}

func (v *value) constant() bool { return v.kind.numeric() && v.data == nil }

// asFloat returns a constant as the nearest float64.
func (v *value) asFloat() float64 {
	if v.kind == kindInt {
		return toInteger(v.span.lo).float()
	}
	return v.float
}

func floatConstant(f float64) *value { return &value{kind: kindFloat, float: f} }
func intConstant(n *big.Int) *value  { return &value{kind: kindInt, span: span{n, n}} }

// number makes a value of a literal that the parser has checked.
func number(literal string) *value {
	f, _ := strconv.ParseFloat(literal, 64)
	v := floatConstant(f)
	digits, neg := strings.CutPrefix(literal, "-")
	if mag, err := strconv.ParseUint(digits, 10, 64); err == nil {
		v = intConstant(makeInteger(mag, neg).big())
	}
	v.literal = literal
	return v
}

func negateLiteral(literal string) string {
	if digits, neg := strings.CutPrefix(literal, "-"); neg {
		return digits
	}
	return "-" + literal
}

// literal32 rounds from the digits: going through float64 would round twice,
// and miss some float32 values as they are printed.
func literal32(literal string) *value {
	f, _ := strconv.ParseFloat(literal, 32) // infinite if out of range
	return floatConstant(f)
}

// truncateLiteral returns the whole part of a literal, and whether a fraction
// follows it. It fails if the whole part does not fit in an integer.
func truncateLiteral(literal string) (whole integer, fraction, ok bool) {
	text, neg := strings.CutPrefix(strings.ToLower(literal), "-")
	mantissa, exponent, _ := strings.Cut(text, "e")
	before, after, _ := strings.Cut(mantissa, ".")
	digits := strings.TrimLeft(before+after, "0")
	shift, _ := strconv.ParseInt(exponent, 10, 32) // 0 if absent, saturated if huge
	const longest = len("18446744073709551615")
	point := int(min(max(shift+int64(len(digits)-len(after)), 0), int64(longest+1)))
	digits += strings.Repeat("0", max(0, point-len(digits)))
	mag, err := strconv.ParseUint("0"+digits[:point], 10, 64)
	return makeInteger(mag, neg), strings.Trim(digits[point:], "0") != "", err == nil
}

var constants = map[string]float64{"pi": math.Pi, "inf": math.Inf(1), "nan": math.NaN()}
