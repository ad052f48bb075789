package input

import (
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/sluicedb/sluice/internal/record"
)

// loadSample reads real output, which lies beside the repository for reasons of licence.
func loadSample(t *testing.T, name string) result {
	t.Helper()
	const dir = "../../../shared/data"
	if _, err := os.Stat(dir); err != nil {
		t.Skipf("the real samples are not in ../shared/data: %v", err)
	}
	r := load(t, Options{}, filepath.Join(dir, name))
	must(t, r.err)
	return r
}

// tally gives "STEP:IN RANGE/ALL" for every epoch.
func tally(r result, low, high float64, key func(b *record.Batch, row int) float64) string {
	var out []string
	for i, b := range r.rows {
		n := 0
		for row := range b.Len() {
			if k := key(b, row); low <= k && k <= high {
				n++
			}
		}
		out = append(out, fmt.Sprintf("%d:%d/%d", r.epochs[i].Number, n, b.Len()))
	}
	return strings.Join(out, " ")
}

func column(name string) func(*record.Batch, int) float64 {
	return func(b *record.Batch, row int) float64 { return b.Float(row, b.Schema.Index(name)) }
}

func equal[T comparable](t *testing.T, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestCARPSample(t *testing.T) {
	r := loadSample(t, "carp-trace")
	equal(t, tally(r, float64(float32(0.3)), float64(float32(0.31)), column("energy")), "200:31486/2097152 2000:31970/2097152")
	equal(t, strings.Fields(tally(r, 2, 100, column("energy")))[0], "200:12170/2097152")
	equal(t, r.epochs[0].Key, "energy")
	equal(t, len(r.epochs[0].Parts), 32)
	equal(t, r.warnings(), "")
}

func TestVPICSample(t *testing.T) {
	r := loadSample(t, "vpic")
	equal(t, tally(r, 1, 2, func(b *record.Batch, row int) float64 {
		x, y, z := column("ux")(b, row), column("uy")(b, row), column("uz")(b, row)
		return math.Sqrt(1+x*x+y*y+z*z) - 1
	}), "0:480/65536 387:2136/65536 774:23457/65536 2322:22224/65536")
	equal(t, r.warnings(), "")
}

func TestLAMMPSSamples(t *testing.T) {
	equal(t, tally(loadSample(t, "lammps/NanocrystallinePd.dump.gz"), -3.5, 0, column("c_epot")), "0:17/218901")
	for name, want := range map[string]string{
		"animation.windows_encoding.dump": "11 steps to 10000, 352 rows, ending 0.664791",
		"detect_best_pos_repr.lammpstrj":  "5 steps to 104000, 4276 rows, ending 116.179",
		"nacl.lammpstrj":                  "6 steps to 500, 3072 rows, ending 0.000626494",
		"properties.lammpstrj":            "4 steps to 300, 16000 rows, ending 0",
		"very_small_fp_number.dump":       "1 steps to 1, 5 rows, ending 0.561434",
	} {
		r := loadSample(t, "lammps/"+name)
		rows := 0
		for _, b := range r.rows {
			rows += b.Len()
		}
		n := len(r.rows)
		b := r.rows[n-1]
		equal(t, fmt.Sprintf("%d steps to %d, %d rows, ending %v", n, r.epochs[n-1].Number, rows, b.Value(b.Len()-1, len(b.Schema.Columns())-1)), want)
		if name == "very_small_fp_number.dump" {
			equal(t, b.Float(0, 7), 6.69514e-204)
		} else {
			equal(t, r.warnings(), "")
		}
	}
}
