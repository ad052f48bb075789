package plan_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/sluicedb/sluice/internal/order"
	"github.com/sluicedb/sluice/renegsvc/internal/plan"
)

const fileRows, budget = 64, 256

// disk is files as lists of keys, a byte to a row.
type disk struct {
	files []plan.File
	keys  map[string][]uint64
	names int
}

func (d *disk) add(keys []uint64, sorted, continued bool) {
	d.names++
	name := fmt.Sprint(d.names)
	d.keys[name] = keys
	d.files = append(d.files, plan.File{Name: name, Size: int64(len(keys)), Keys: order.Range{Min: slices.Min(keys), Max: slices.Max(keys)}, Sorted: sorted, Continued: continued})
}

// merge does what a store does: it ends a file between keys, or else a little later.
func (d *disk) merge(group []plan.File) (rows int) {
	var keys []uint64
	for _, f := range group {
		keys = append(keys, d.keys[f.Name]...)
	}
	d.files = slices.DeleteFunc(slices.Clone(d.files), func(f plan.File) bool { return slices.Contains(group, f) })
	slices.Sort(keys)
	for rest := keys; len(rest) > 0; {
		n := min(fileRows, len(rest))
		for n < min(fileRows+4, len(rest)) && rest[n] == rest[n-1] {
			n++
		}
		d.add(rest[:n], true, n < len(rest) && rest[n] == rest[n-1])
		rest = rest[n:]
	}
	return len(keys)
}

func TestCompactionEndsWithDisjointFilesInFewPasses(t *testing.T) {
	for name, key := range map[string]func(r *rand.Rand, row int) uint64{
		"uniform":   func(r *rand.Rand, _ int) uint64 { return r.Uint64() },
		"ascending": func(_ *rand.Rand, row int) uint64 { return uint64(row) },
		"drifting":  func(r *rand.Rand, row int) uint64 { return uint64(float64(row+1000) * r.ExpFloat64()) },
		"equal":     func(*rand.Rand, int) uint64 { return 7 },
		"few":       func(r *rand.Rand, _ int) uint64 { return r.Uint64N(40) },
		"heavy":     func(r *rand.Rand, _ int) uint64 { return 5000 + r.Uint64N(10)/9*(r.Uint64N(10000)-5000) },
	} {
		for files, passes := range map[int]float64{1: 1, 8: 5, 80: 8} {
			r, d := rand.New(rand.NewPCG(1, 2)), &disk{keys: map[string][]uint64{}}
			for f := range files {
				keys := make([]uint64, budget)
				for i := range keys {
					keys[i] = key(r, f*budget+i)
				}
				d.add(keys, false, false)
			}
			written := 0
			for group := plan.Next(d.files, order.All, budget); group != nil; group = plan.Next(d.files, order.All, budget) {
				rows := d.merge(group)
				if written += rows; rows > budget || float64(written) > 3*passes*float64(files*budget) {
					t.Fatalf("%s, %d files: a step of %d rows, after %d", name, files, rows, written)
				}
			}
			t.Logf("%s, %d files: %.1f passes, %d files", name, files, float64(written)/float64(files*budget), len(d.files))
			if float64(written) > passes*float64(files*budget) {
				t.Errorf("%s, %d files: too many passes", name, files)
			}
			count := map[uint64]int{}
			for _, f := range d.files {
				for _, k := range d.keys[f.Name] {
					count[k]++
				}
			}
			for i, a := range d.files {
				for _, b := range d.files[:i] {
					if both := a.Keys.Intersect(b.Keys); !a.Sorted || !both.Empty() && (both.Min != both.Max || count[both.Min] <= 4) {
						t.Fatalf("%s, %d files: %+v and %+v are left", name, files, a, b)
					}
				}
			}
		}
	}
}
