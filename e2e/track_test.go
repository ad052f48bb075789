package e2e

import (
	"cmp"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// blastAtom is a row of the blast's dump, after its step. Every value fits a float64 exactly.
type blastAtom [11]float64

var blastColumns = []string{"epoch", "id", "type", "x", "y", "z", "vx", "vy", "vz", "c_ke", "c_pe"}

// Positions in a blastAtom.
const (
	blastStep, blastID = 0, 1
	blastKE, blastPE   = 9, 10
)

const (
	blastLastStep = 1000
	blastFastest  = 100
)

func scanBlast(t *testing.T, path string) (atoms []blastAtom) {
	t.Helper()
	for _, row := range dumpedAtoms(t, path) {
		atoms = append(atoms, blastAtom(parseFloats(t, row)))
	}
	return atoms
}

func blastOrder(first, second int) func(a, b blastAtom) int {
	return func(a, b blastAtom) int {
		return cmp.Or(cmp.Compare(a[first], b[first]), cmp.Compare(a[second], b[second]))
	}
}

// blastHistories returns the rows of the last step's fastest atoms, in order of id, then step.
func blastHistories(t *testing.T, atoms []blastAtom) []blastAtom {
	t.Helper()
	last := choose(atoms, func(a blastAtom) bool { return a[blastStep] == blastLastStep })
	slices.SortFunc(last, blastOrder(blastKE, blastID))
	slices.Reverse(last)
	if len(last) <= blastFastest || last[blastFastest-1][blastKE] == last[blastFastest][blastKE] {
		t.Fatalf("the last step's %d atoms do not settle which are the fastest", len(last))
	}
	fast := map[float64]bool{}
	for _, a := range last[:blastFastest] {
		fast[a[blastID]] = true
	}
	histories := choose(atoms, func(a blastAtom) bool { return fast[a[blastID]] })
	slices.SortFunc(histories, blastOrder(blastID, blastStep))
	return histories
}

func blastCSV(t *testing.T, text string) (atoms []blastAtom) {
	t.Helper()
	for _, row := range parseCSV(t, text) {
		var a blastAtom
		for i, name := range blastColumns {
			a[i] = parseFloat(t, row[name], 64)
		}
		atoms = append(atoms, a)
	}
	return atoms
}

func blastText(atoms []blastAtom) (rows []string) {
	for _, a := range atoms {
		rows = append(rows, rowText(int64(a[blastStep]), int64(a[blastID]), int64(a[2]), a[3], a[4], a[5], a[6], a[7], a[8], a[blastKE], a[blastPE]))
	}
	return rows
}

func sameHistories(t *testing.T, what string, got, want []blastAtom) {
	t.Helper()
	if sameRows(t, what, blastText(got), blastText(want)); !slices.Equal(got, want) {
		t.Errorf("%s: the rows are not the scan's, in order of id, then epoch", what)
	}
}

func TestTrackBlast(t *testing.T) {
	dump := filepath.Join(simulate(t, realInput(t, "lammps/in.blast")), "blast.dump")
	atoms := scanBlast(t, dump)
	want, everything := blastHistories(t, atoms), blastText(atoms)
	if len(atoms) != 6*32000 || len(want) != 6*blastFastest {
		t.Fatalf("the scan finds %d rows, and %d in the histories", len(atoms), len(want))
	}
	step, top := fmt.Sprint(blastLastStep), []string{"--desc", "--limit", fmt.Sprint(blastFastest), "--output", "csv"}

	inBothModes(t, func(t *testing.T, s site) {
		for _, placement := range []string{"range", "local"} {
			t.Run(placement, func(t *testing.T) {
				dataset := "blast-" + placement
				s.run(t, "ingest", dataset, dump, "--key", "c_ke", "--id", "id", "--index", "c_pe", "--placement", placement)

				track := s.command("track", dataset, "--ids-from", "-", "--output", "csv")
				track.Stdin = strings.NewReader(s.run(t, append([]string{"query", dataset, "--epoch", step, "--columns", "id"}, top...)...))
				sameHistories(t, "query | track", blastCSV(t, start(t, track).wait(t).ok(t)), want)
				sameHistories(t, "track --at", blastCSV(t, s.run(t, append([]string{"track", dataset, "--at", step}, top...)...)), want)

				// The narrow range goes through the index; the wide one touches every block.
				mustGoByPE(t, s, dataset, atoms, 0, 1000)
				mustGoByPE(t, s, dataset, atoms, -7, -3)
				sameRows(t, "DuckDB on the data directory", openDuck(t).read(t, s.published(dataset)), everything)
				if s.addr != "" {
					t.Run("grpcurl", func(t *testing.T) { mustTrackByGrpcurl(t, s.addr, dataset, want) })
				}
			})
		}
	})
}

func mustGoByPE(t *testing.T, s site, dataset string, atoms []blastAtom, low, high float64) {
	t.Helper()
	r := s.try(t, "query", dataset, "--by", "c_pe", fmt.Sprint("--min=", low), fmt.Sprint("--max=", high), "--output", "csv")
	got := blastCSV(t, r.ok(t))
	want := choose(atoms, func(a blastAtom) bool { return low <= a[blastPE] && a[blastPE] <= high })
	sameRows(t, r.command, blastText(got), blastText(want))
	if sorted := slices.IsSortedFunc(got, blastOrder(blastStep, blastPE)); len(want) == 0 || !sorted || r.stderr != "" {
		t.Errorf("%s: %d rows in the scan, sorted: %v, messages: %q", r.command, len(want), sorted, r.stderr)
	}
}

func mustTrackByGrpcurl(t *testing.T, addr, dataset string, want []blastAtom) {
	var ids []string
	for _, a := range want {
		ids = append(ids, fmt.Sprint(int64(a[blastID])))
	}
	for name, choice := range map[string]string{
		"ids":    `"ids": [` + strings.Join(slices.Compact(ids), ",") + `]`,
		"follow": fmt.Sprintf(`"follow": {"selection": {"epochs": {"first": %d, "last": %[1]d}}, "descending": true, "limit": %d}`, blastLastStep, blastFastest),
	} {
		var got []blastAtom
		for _, row := range grpcurlRows[map[string]float64](t, addr, "Track", fmt.Sprintf(`{"dataset": %q, %s}`, dataset, choice)) {
			var a blastAtom
			for i, column := range blastColumns {
				a[i] = row[column]
			}
			got = append(got, a)
		}
		sameHistories(t, "grpcurl with "+name, got, want)
	}
}
