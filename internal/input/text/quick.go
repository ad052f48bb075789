package text

import (
	"encoding/binary"
	"math"
	"math/bits"
	"strconv"
)

// The functions here read the numbers that programs print, straight from a
// Block. They refuse whatever is unusual, and Style then has the last word.

var (
	le = binary.LittleEndian

	powersOfTen      = powers[uint64](10, 20)
	powersOfFive     = powers[uint64](5, 28)
	exactPowersOfTen = powers[float64](10, 23)
)

func powers[T uint64 | float64](base T, n int) (table [32]T) {
	table[0] = 1
	for i := 1; i < n; i++ {
		table[i] = table[i-1] * base
	}
	return table
}

// eight reads the digits with which a word of text begins, without a branch.
func eight(w uint64) (value uint64, n int) {
	w ^= 0x3030303030303030
	n = bits.TrailingZeros64((w+0x7676767676767676|w)&0x8080808080808080) >> 3
	w <<= uint(64 - 8*n)
	w = w * (10<<8 + 1) >> 8 & 0x00ff00ff00ff00ff
	w = w * (100<<16 + 1) >> 16 & 0x0000ffff0000ffff
	return w * (10000<<32 + 1) >> 32, n
}

// moreDigits appends the digits at t[i:] to m. It reports whether all fit in 19.
func moreDigits(t []byte, i int, m uint64) (value uint64, next int, fits bool) {
	for fits = true; ; {
		v, n := eight(le.Uint64(t[i:]))
		fits = fits && m < powersOfTen[(19-n)&31]
		m, i = m*powersOfTen[n&31]+v, i+n
		if n < 8 {
			return m, i, fits
		}
	}
}

func isMinus(c byte) int {
	if c == '-' {
		return 1
	}
	return 0
}

func quickInt(t []byte, i int) (value int64, next int, ok bool) {
	minus := isMinus(t[i])
	i += minus
	m, n := eight(le.Uint64(t[i:]))
	i, ok = i+n, n > 0
	if n == 8 {
		m, i, ok = moreDigits(t, i, m)
	}
	return (int64(m) ^ -int64(minus)) + int64(minus), i, ok && m <= math.MaxInt64
}

// quickFloat returns the bits of the nearest float64.
func quickFloat(t []byte, start int, point byte) (value uint64, next int, ok bool) {
	minus := isMinus(t[start])
	i := start + minus
	m, n := eight(le.Uint64(t[i:]))
	if n == 0 {
		return 0, 0, false
	}
	i += n
	fits, whole, exponent := true, true, 0
	if n == 8 {
		m, i, fits = moreDigits(t, i, m)
	}
	if t[i] == point {
		i++
		first := i
		v, k := eight(le.Uint64(t[i:]))
		if n < 8 {
			m, i = m*powersOfTen[k&31]+v, i+k
		}
		if n == 8 || k == 8 {
			var still bool
			m, i, still = moreDigits(t, i, m)
			fits = fits && still
		}
		whole, exponent = false, first-i
	}
	if c := t[i] | 0x20; c == 'e' || c == 'd' && !whole {
		negative := isMinus(t[i+1])
		if i++; t[i] == '+' || t[i] == '-' {
			i++
		}
		v, k := eight(le.Uint64(t[i:]))
		if k == 0 || k == 8 {
			return 0, 0, false
		}
		whole, exponent, i = false, exponent+(int(v)^-negative)+negative, i+k
	}
	var f float64
	switch {
	case fits && m < 1<<53 && uint(-exponent) <= 22:
		// Both are exact, so one operation rounds correctly.
		f = float64(int64(m)) / exactPowersOfTen[-exponent&31]
	case whole:
		return 0, 0, false // an integer that a float may not hold
	case fits && uint(exponent+27) <= 2*27:
		f = scale(m, exponent)
	default:
		var err error
		if f, err = strconv.ParseFloat(string(t[start+minus:i]), 64); err != nil {
			return 0, 0, false
		}
	}
	return math.Float64bits(f) | uint64(minus)<<63, i, true
}

// scale rounds m times ten to the exponent, whose power of five fits in a word.
// The integer result has over 60 bits, the lowest of which says whether more follow.
func scale(m uint64, exponent int) float64 {
	if m == 0 {
		return 0
	}
	five := powersOfFive[max(exponent, -exponent)&31]
	mShift, fiveShift := bits.LeadingZeros64(m), bits.LeadingZeros64(five)
	m, five = m<<mShift, five<<fiveShift
	var high, low uint64
	two := exponent - mShift
	if exponent < 0 {
		high, low = bits.Div64(m>>1, m<<63, five)
		two += fiveShift - 63
	} else {
		high, low = bits.Mul64(m, five)
		two += 64 - fiveShift
	}
	high = high>>1 | high&1 | min(low, 1)
	return float64(int64(high)) * math.Float64frombits(uint64(1023+two+1)<<52)
}
