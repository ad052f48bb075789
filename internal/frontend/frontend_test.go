package frontend

import (
	"errors"
	"math"
	"testing"

	"github.com/sluicedb/sluice/client"
)

func TestParseEpochs(t *testing.T) {
	for text, want := range map[string][2]int64{
		"0200": {200, 200}, "1..5": {1, 5}, "1 .. 5": {1, 5},
		"..5": {0, 5}, "5..": {5, math.MaxInt64}, "all": {0, math.MaxInt64},
	} {
		if first, last, err := ParseEpochs(text); err != nil || [2]int64{first, last} != want {
			t.Errorf("%q is %d to %d and %v, want %v", text, first, last, err, want)
		}
	}
	for _, text := range []string{"", "..", "-1", "5..1", "1...5", "1-5", "1.5", "0x10", "1..2..3"} {
		if _, _, err := ParseEpochs(text); !errors.Is(err, client.ErrInvalid) {
			t.Errorf("%q gave %v", text, err)
		}
	}
}
