package e2e

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"testing"
)

// describeArray prints an array's fields, then each row's values; floats as their bits.
const describeArray = `
import sys, numpy
a = numpy.load(sys.argv[1])
print(*(n + ":" + a.dtype[n].name for n in a.dtype.names))
for row in zip(*(a[n].view("u%d" % a[n].itemsize) if a[n].dtype.kind == "f" else a[n] for n in a.dtype.names)):
    print(*row)
`

func TestNumPyReadsOutput(t *testing.T) {
	python, s := python(t), embedded(t)
	rows := particles(1, 50000)
	for i, f := range specialFloats {
		rows[i].X = f
	}
	s.ingest(t, 5, rows)
	slices.SortFunc(rows, func(a, b particle) int { return cmp.Compare(a.Energy, b.Energy) })
	load := func(flags ...string) []string {
		return lines(run(t, python, "-c", describeArray, s.export(t, "npy", "run", flags...)))
	}

	want := []string{"epoch:int64 energy:float32 id:uint64 x:float64"}
	for _, p := range rows {
		want = append(want, fmt.Sprint(5, math.Float32bits(p.Energy), p.ID, math.Float64bits(p.X)))
	}
	sameRows(t, "all rows", load(), want)
	sameRows(t, "no rows", load("--max=-1"), want[:1])
	sameRows(t, "the top row", load("--desc", "--limit", "1"), []string{want[0], want[len(rows)]})
}
