package frame

import (
	"fmt"
	"testing"
)

func TestHalf(t *testing.T) {
	for bits, want := range map[uint16]string{
		0: "0", 0x8000: "-0", 1: "5.960464477539063e-08", 0x3ff: "6.097555160522461e-05", 0x400: "6.103515625e-05",
		0x3c00: "1", 0xc100: "-2.5", 0x7bff: "65504", 0xfc00: "-Inf", 0x7e00: "NaN",
	} {
		if got := fmt.Sprint(Half(bits)); got != want {
			t.Errorf("%#x is %s, want %s", bits, got, want)
		}
	}
}
