package text

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"
)

// checkNumber holds the quick and the thorough way to strconv.
func checkNumber(t *testing.T, text string) (quick bool) {
	padded := Padded([]byte(text + "\n"))
	padded = padded[:cap(padded)]
	want, err := strconv.ParseFloat(strings.NewReplacer("d", "e", "D", "e").Replace(text), 64)
	got, thorough := Style{}.Float([]byte(text), 64)
	if err == nil && thorough == nil && math.Float64bits(got) != math.Float64bits(want) && !math.IsNaN(want) && !strings.ContainsAny(text, "xX") {
		t.Errorf("%q is %v, want %v", text, got, want)
	}
	if _, plain := strconv.ParseFloat(text, 64); plain == nil && thorough == ErrSyntax && !strings.Contains(text, "_") { //nolint:errorlint // it comes unwrapped
		t.Errorf("%q is refused", text)
	}
	bits, end, ok := quickFloat(padded, 0, '.')
	if quick = ok && end == len(text); quick && (err != nil || thorough != nil || bits != math.Float64bits(want)) {
		t.Errorf("%q is quickly %v, want %v, %v, %v", text, math.Float64frombits(bits), want, err, thorough)
	}
	n, err := strconv.ParseInt(text, 10, 64)
	if v, end, ok := quickInt(padded, 0); ok && end == len(text) && (err != nil || v != n) {
		t.Errorf("%q is quickly %d, want %d, %v", text, v, n, err)
	}
	if v, thorough := (Style{}).Integer([]byte(text), 64, true); err == nil && (thorough != nil || int64(v) != n) {
		t.Errorf("%q is %d, %v, want %d", text, v, thorough, n)
	}
	return quick
}

func FuzzNumber(f *testing.F) {
	for _, seed := range []string{
		"0", "-0.0", ".5", "5.", ".", "-", "1.2.3", "1e", "1e+", "0.1234567890123", "999999999999999", "6.69514e-204", "1e999", "-nan", "+Inf", "1.0D+03", "0x1p-2",
		"9007199254740993", "9007199254740993.0", "9007199254740993.001", "9223372036854775808", "-9223372036854775808", "18446744073709551617", "0e30", "1e23", "12345678.12345678",
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) { checkNumber(t, text) })
}

func TestPrintedFloatsRoundCorrectly(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	for range 50_000 {
		f := random.NormFloat64() * math.Pow10(random.IntN(70)-35)
		// An odd number of 54 bits lies halfway between two floats.
		halfway := uint64(1)<<53 | random.Uint64()>>11 | 1
		for _, text := range []string{
			fmt.Sprintf("%.*e", random.IntN(22), f), fmt.Sprintf("%.*f", 1+random.IntN(22), f), strconv.FormatFloat(f, 'e', -1, 64),
			fmt.Sprintf("%d.0", halfway), fmt.Sprintf("%d.001", halfway), fmt.Sprintf("%de-3", halfway*125), fmt.Sprintf("%de-3", halfway*125-1),
		} {
			if !checkNumber(t, text) {
				t.Fatalf("%s misses the quick way", text)
			}
		}
	}
}
