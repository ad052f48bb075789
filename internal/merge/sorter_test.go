package merge_test

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/sluicedb/sluice/internal/merge"
	"github.com/sluicedb/sluice/internal/record"
)

type row struct {
	key  float64
	text string
}

// A memory of one byte spills every batch, so that the runs are merged in two stages.
func TestSorterIsAStableSortInAnyMemory(t *testing.T) {
	t.Setenv("TMPDIR", t.TempDir())
	schema, r := record.MustSchema("text:string,key:f64"), rand.New(rand.NewPCG(1, 2))
	rows := make([]row, 3000)
	for i := range rows {
		rows[i] = row{[]float64{math.NaN(), float64(r.IntN(40) - 20), r.NormFloat64()}[r.IntN(3)], fmt.Sprint(i)}
	}
	rows[7].text = strings.Repeat("x", record.MaxRowText)
	for _, memory := range []int{1, 20_000, 1 << 30} {
		for _, o := range []merge.Order{{}, {Descending: true}, {Limit: 2500}, {Descending: true, Limit: 3}} {
			o.Schema, o.Key = schema, 1
			s := merge.Sorter{Order: o, Memory: memory}
			for part := range slices.Chunk(rows, 10) {
				b := record.Batch{Schema: schema}
				for _, v := range part {
					at := b.Grow(1)
					b.SetText(at, 0, []byte(v.text))
					b.SetFloat(at, 1, v.key)
				}
				if err := s.Add(&b); err != nil {
					t.Fatal(err)
				}
			}
			var got []string
			err := s.Drain(func(b *record.Batch) error {
				for i := range b.Len() {
					got = append(got, string(b.Text(i, 0)))
				}
				return nil
			})
			if left, _ := os.ReadDir(os.TempDir()); err != nil || len(left) > 0 {
				t.Fatalf("error %v, files %v", err, left)
			}
			s.Close()

			// cmp.Compare puts NaN first, so reversing it puts NaN last.
			sign := map[bool]float64{false: -1, true: 1}[o.Descending]
			want := slices.SortedStableFunc(slices.Values(rows), func(a, b row) int { return cmp.Compare(sign*b.key, sign*a.key) })
			if !slices.EqualFunc(got, want[:cmp.Or(int(o.Limit), len(want))], func(text string, v row) bool { return text == v.text }) {
				t.Errorf("memory %d, %+v: wrong order", memory, o)
			}
		}
	}
}
