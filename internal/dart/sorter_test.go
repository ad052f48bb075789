package dart

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
)

func TestSorterSpills(t *testing.T) {
	for _, keep := range []int64{0, 5, 300} {
		rng, s := rand.New(rand.NewPCG(1, 2)), &sorter{memory: 1000, keep: keep}
		defer s.close()
		var want []string
		for range 3 * maxRuns * 30 {
			want = append(want, fmt.Sprint(rng.IntN(9000)))
			if err := s.add(want[len(want)-1]); err != nil || s.size >= s.memory || len(s.ends) >= maxRuns {
				t.Fatalf("error %v with %d bytes in memory and %d runs", err, s.size, len(s.ends))
			}
		}
		slices.Sort(want)
		if want = slices.Compact(want); keep > 0 {
			want = want[:keep]
		}
		if spilled := s.file != nil; spilled != (keep != 5) {
			t.Errorf("keeping %d: spilled is %v", keep, spilled)
		}
		for range 2 {
			var got []string
			err := s.each(func(line string) error { got = append(got, line); return nil })
			if keep > 0 {
				got = got[:keep]
			}
			if err != nil || !slices.Equal(got, want) {
				t.Fatalf("keeping %d: got %d lines and %v, want %d in order", keep, len(got), err, len(want))
			}
		}
	}
}
