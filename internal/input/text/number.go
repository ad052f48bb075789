package text

import (
	"bytes"
	"errors"
	"math"
	"math/big"
	"strconv"
)

// Why a text is not the number that was asked for.
var (
	ErrSyntax  = errors.New("is not a number")
	ErrRange   = errors.New("is out of range")
	ErrRounded = errors.New("is written as a float, and may have lost digits")
	ErrInexact = errors.New("has more digits than a float holds")
)

// Style is how a column's numbers are written. The zero value is C's.
type Style struct {
	// Comma says that the decimal mark is one.
	Comma bool
	// Thousands groups digits, unless it is zero. A space stands for the no-break spaces too.
	Thousands byte
}

func (s Style) point() byte {
	if s.Comma {
		return ','
	}
	return '.'
}

// IsDigit reports whether c is one of 0 to 9.
func IsDigit(c byte) bool { return c-'0' <= 9 }

func countDigits(text []byte) (n int) {
	for n < len(text) && IsDigit(text[n]) {
		n++
	}
	return n
}

// CutSign removes a sign, which may be the minus of typesetters.
func CutSign(text []byte) (unsigned []byte, negative bool) {
	if len(text) > 0 && (text[0] == '-' || text[0] == '+') {
		return text[1:], text[0] == '-'
	}
	return bytes.CutPrefix(text, []byte("\u2212"))
}

// Decimal is a number in decimal digits, taken apart.
type Decimal struct {
	Negative bool
	// Whole has the separators of thousands taken out. Exponent has its sign, if any.
	Whole, Fraction, Exponent []byte
	// Pointed says that there is a decimal mark.
	Pointed bool
}

// Split takes a number apart. It knows Fortran's exponents, 1.0D+03 and 0.123-105.
func (s Style) Split(text []byte) (d Decimal, ok bool) {
	text, d.Negative = CutSign(text)
	n := countDigits(text)
	d.Whole, text = text[:n:n], text[n:]
	for s.Thousands != 0 && n > 0 && n <= 3 {
		rest := s.cutThousands(text)
		if countDigits(rest) != 3 {
			break
		}
		d.Whole, text = append(d.Whole, rest[:3]...), rest[3:]
	}
	if d.Pointed = len(text) > 0 && text[0] == s.point(); d.Pointed {
		n = countDigits(text[1:])
		d.Fraction, text = text[1:1+n], text[1+n:]
	}
	if len(d.Whole)+len(d.Fraction) == 0 || s.Comma && d.Pointed && len(d.Fraction) == 0 {
		return d, false
	}
	if len(text) == 0 {
		return d, true
	}
	signed := len(text) > 1 && (text[1] == '+' || text[1] == '-')
	switch c := text[0]; {
	case c|0x20 == 'e', c|0x20 == 'd' && (d.Pointed || signed): // 3d5 is more likely an orbital
		d.Exponent = text[1:]
	case (c == '+' || c == '-') && len(d.Whole) <= 1 && len(d.Fraction) >= 3 && len(text) == 4 && text[1] != '0':
		d.Exponent = text // three digits have pushed the letter out
	default:
		return d, false
	}
	digits := d.Exponent
	if len(digits) > 0 && (digits[0] == '+' || digits[0] == '-') {
		digits = digits[1:]
	}
	return d, len(digits) > 0 && countDigits(digits) == len(digits)
}

// cutThousands returns what follows a separator, or nil.
func (s Style) cutThousands(text []byte) []byte {
	if len(text) > 0 && text[0] == s.Thousands {
		return text[1:]
	}
	for _, space := range []string{"\u00a0", "\u202f", "\u2009"} {
		if rest, found := bytes.CutPrefix(text, []byte(space)); found && s.Thousands == ' ' {
			return rest
		}
	}
	return nil
}

// Magnitude is the value of an integer without its sign. It takes 7.0 and
// 7.000e+02. With ErrRounded it is the value too, but of a text such as
// 1.23457e+06, which does not say what its last digits were.
func (d Decimal) Magnitude() (m uint64, err error) {
	places := len(d.Whole)
	if d.Exponent != nil {
		exponent, failed := strconv.ParseInt(string(d.Exponent), 10, 16)
		if failed != nil {
			return 0, ErrSyntax
		}
		places += int(exponent)
	}
	digits := len(d.Whole) + len(d.Fraction)
	if places > digits {
		err = ErrRounded
	}
	for i := range max(digits, places) {
		var digit uint64
		if i < len(d.Whole) {
			digit = uint64(d.Whole[i] - '0')
		} else if i < digits {
			digit = uint64(d.Fraction[i-len(d.Whole)] - '0')
		}
		switch {
		case i >= places && digit != 0:
			return 0, ErrSyntax
		case i >= places:
		case m > (math.MaxUint64-digit)/10:
			return 0, ErrRange
		default:
			m = m*10 + digit
		}
	}
	return m, err
}

// Float is the nearest float of 32 or 64 bits. With ErrInexact it is that too:
// the text is an integer, every digit of which may matter, and the float is another.
func (d Decimal) Float(size int) (float64, error) {
	var room [48]byte
	text := append(append(append(room[:0], d.Whole...), '.'), d.Fraction...)
	if d.Exponent != nil {
		text = append(append(text, 'e'), d.Exponent...)
	}
	f, err := strconv.ParseFloat(string(text), size)
	if err != nil {
		return 0, ErrRange
	}
	if f >= 1<<53 && !d.Pointed && d.Exponent == nil {
		if exact, _ := big.NewFloat(f).Int(nil); exact.String() != string(bytes.TrimLeft(d.Whole, "0")) {
			err = ErrInexact
		}
	}
	if d.Negative {
		f = -f
	}
	return f, err
}

// Special reads what is a float but no Decimal: NaN and the infinities as C
// libraries print them, and hexadecimal.
func Special(text []byte) (float64, bool) {
	rest, negative := CutSign(text)
	var f float64
	switch name, note, noted := bytes.Cut(rest, []byte("(")); {
	case bytes.EqualFold(name, []byte("nan")):
		return math.NaN(), !noted || bytes.HasSuffix(note, []byte(")"))
	case bytes.EqualFold(rest, []byte("inf")), bytes.EqualFold(rest, []byte("infinity")):
		f = math.Inf(1)
	case len(rest) > 2 && rest[0] == '0' && rest[1]|0x20 == 'x':
		var err error
		if f, err = strconv.ParseFloat(string(rest), 64); err != nil {
			return 0, false
		}
	default:
		return 0, false
	}
	if negative {
		f = -f
	}
	return f, true
}

// Float reads a float of 32 or 64 bits, with the errors of Decimal.Float.
func (s Style) Float(text []byte, size int) (float64, error) {
	if d, ok := s.Split(text); ok {
		return d.Float(size)
	}
	if f, ok := Special(text); ok {
		return f, nil
	}
	return 0, ErrSyntax
}

// Integer reads an integer of the given size in bits, and returns it extended to 64.
// With ErrRounded it does so too.
func (s Style) Integer(text []byte, size int, signed bool) (uint64, error) {
	d, ok := s.Split(text)
	if !ok {
		return 0, ErrSyntax
	}
	m, err := d.Magnitude()
	most := uint64(math.MaxUint64) >> (64 - size)
	switch {
	case signed && d.Negative:
		most = most>>1 + 1
	case signed:
		most >>= 1
	case d.Negative:
		most = 0
	}
	if m > most {
		err = ErrRange
	}
	if d.Negative {
		m = -m
	}
	return m, err
}

// Count reads a whole number that is not negative, with spaces around it.
func Count(text []byte) (int64, bool) {
	n, err := Style{}.Integer(bytes.TrimSpace(text), 63, false)
	return int64(n), err == nil
}
