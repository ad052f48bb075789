package input

import (
	"bytes"
	"math"
	"strconv"
)

func isDigit(c byte) bool { return c-'0' <= 9 }

func cutSign(text []byte) (unsigned []byte, negative bool) {
	if len(text) > 0 && (text[0] == '-' || text[0] == '+') {
		return text[1:], text[0] == '-'
	}
	return text, false
}

// parseInt reads a signed integer of the given size. It takes 7.0, but not
// 1.23457e+06, which has been rounded.
func parseInt(text []byte, bits int) (int64, bool) {
	if dot := bytes.IndexByte(text, '.'); dot >= 0 && len(bytes.TrimRight(text[dot+1:], "0")) == 0 {
		text = text[:dot]
	}
	v, err := strconv.ParseInt(string(text), 10, bits)
	return v, err == nil
}

var powersOfTen = [...]float64{1, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15}

// parseFloat reads what C's printf writes, to the nearest float64.
func parseFloat(text []byte) (float64, bool) {
	digits, negative := cutSign(text)
	if v, ok := shortDecimal(digits); ok {
		if negative {
			v = -v
		}
		return v, true
	}
	if len(digits) > 0 && digits[0]|0x20 == 'n' {
		// Go knows neither glibc's -nan nor Microsoft's -nan(ind).
		name, note, noted := bytes.Cut(digits, []byte("("))
		return math.NaN(), bytes.EqualFold(name, []byte("nan")) && (!noted || bytes.HasSuffix(note, []byte(")")))
	}
	v, err := strconv.ParseFloat(string(text), 64)
	return v, err == nil
}

// shortDecimal reads up to 15 digits without an exponent. The digits and the
// power of ten are then both exact, so one division rounds correctly.
func shortDecimal(text []byte) (float64, bool) {
	if len(text) >= len(powersOfTen) {
		return 0, false
	}
	var mantissa int64
	digits, scale := len(text), 0
	for i, c := range text {
		switch {
		case isDigit(c):
			mantissa = mantissa*10 + int64(c-'0')
		case c == '.' && digits == len(text):
			digits, scale = digits-1, len(text)-1-i
		default:
			return 0, false
		}
	}
	return float64(mantissa) / powersOfTen[scale], digits > 0
}
