package capture

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

// cutAll returns the offsets at which frames end, and their steps, with the text coming in pieces.
func cutAll(text string, size func() int) (ends []int, steps []int64, err error) {
	var c cutter
	for at := 0; at < len(text); {
		n, whole, err := c.cut([]byte(text[at:min(len(text), at+size())]))
		if err != nil {
			return ends, steps, err
		}
		if at += n; whole {
			ends, steps = append(ends, at), append(steps, c.next())
		}
	}
	return ends, steps, nil
}

func TestCutterFindsEveryEnd(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	pick := func(choices ...string) string { return choices[r.IntN(len(choices))] }
	for range 200 {
		var text string
		var wantEnds []int
		var wantSteps []int64
		for range 1 + r.IntN(5) {
			step, atoms, label := r.Int64N(1e12), r.IntN(20), pick("ATOMS", "ENTRIES", "BONDS")
			frame := pick("", "\n", "ITEM: UNITS\nlj\n", "ITEM: TIME\n0.5\n") +
				fmt.Sprintf("ITEM: TIMESTEP\n%d\nITEM: NUMBER OF %s\n%d\nITEM: BOX BOUNDS pp\n0 1\n0 1\n0 1\nITEM: %s id x\n", step, label, atoms, label) +
				strings.Repeat("1 2\n", atoms)
			text += strings.ReplaceAll(frame, "\n", pick("\n", "\r\n", " \n"))
			wantEnds, wantSteps = append(wantEnds, len(text)), append(wantSteps, step)
		}
		ends, steps, err := cutAll(text, func() int { return 1 + r.IntN(40) })
		if err != nil || !slices.Equal(ends, wantEnds) || !slices.Equal(steps, wantSteps) {
			t.Fatalf("%q: ends %v, steps %v, error %v; want %v, %v", text, ends, steps, err, wantEnds, wantSteps)
		}
		if ends, _, _ := cutAll(text[:len(text)-1], func() int { return len(text) }); len(ends) != len(wantEnds)-1 {
			t.Fatalf("%q: a frame without its last newline passed for whole", text)
		}
	}
}

// However the bytes arrive, the cuts are the same.
func FuzzCutter(f *testing.F) {
	f.Add("ITEM: TIMESTEP\n5\nITEM: NUMBER OF ATOMS\n1\nITEM: ATOMS x\n1\nITEM: TIMESTEP\n-1\n", uint8(3))
	f.Fuzz(func(t *testing.T, text string, size uint8) {
		want, _, wantErr := cutAll(text, func() int { return len(text) })
		if got, _, err := cutAll(text, func() int { return int(size) + 1 }); !slices.Equal(got, want) || (err == nil) != (wantErr == nil) {
			t.Fatalf("in pieces %v, %v; at once %v, %v", got, err, want, wantErr)
		}
	})
}
