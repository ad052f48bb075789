package e2e

import (
	"encoding/binary"
	"fmt"
	"math"
	"path/filepath"
	"slices"
	"sort"
	"strconv"
	"strings"
	"testing"
)

// answer is a count made without Sluice; see the README of the real inputs.
type answer struct {
	epoch         int
	min, max      string
	inRange, rows int
}

func (a answer) flags() []string {
	return []string{"--epoch", strconv.Itoa(a.epoch), "--min=" + a.min, "--max=" + a.max}
}

func TestRealInputs(t *testing.T) {
	for _, input := range []struct {
		name, path, key string
		flags           []string
		answers         []answer
	}{
		{"carp", "carp-trace", "energy", nil, []answer{
			{200, "0.3", "0.31", 31486, 2097152},
			{2000, "0.3", "0.31", 31970, 2097152},
			{200, "2", "100", 12170, 2097152},
		}},
		{"vpic", "vpic", "energy", []string{"--key", "energy", "--derive", "energy=sqrt(1+ux*ux+uy*uy+uz*uz)-1"}, []answer{
			{0, "1", "2", 480, 65536},
			{387, "1", "2", 2136, 65536},
			{774, "1", "2", 23457, 65536},
			{2322, "1", "2", 22224, 65536},
		}},
		{"lammps", "lammps/NanocrystallinePd.dump.gz", "c_epot", []string{"--key", "c_epot", "--id", "id"}, []answer{
			{0, "-3.5", "0", 17, 218901},
		}},
	} {
		t.Run(input.name, func(t *testing.T) {
			path := realInput(t, input.path)
			var everything [][]string
			for _, s := range []site{embedded(t), startCluster(t, clusterOptions{}).site} {
				s.run(t, append([]string{"ingest", "run", path}, input.flags...)...)
				for _, a := range input.answers {
					mustAnswer(t, s, input.key, a)
				}
				s.run(t, "verify", "run")
				everything = append(everything, lines(s.run(t, "query", "run", "--output", "csv")))
			}
			rows := map[int]int{}
			for _, a := range input.answers {
				rows[a.epoch] = a.rows
			}
			total := 0
			for _, n := range rows {
				total += n
			}
			if got := len(everything[0]) - 1; got != total {
				t.Errorf("a query without bounds gives %d rows, want %d", got, total)
			}
			if !slices.Equal(everything[1], everything[0]) {
				sameRows(t, "the cluster against embedded mode", everything[1], everything[0])
			}
		})
	}
}

func mustAnswer(t *testing.T, s site, key string, a answer) {
	t.Helper()
	if got := s.count(t, "run", "--epoch", strconv.Itoa(a.epoch)); got != a.rows {
		t.Errorf("%+v at %+v: the epoch has %d rows", a, s, got)
	}
	if got := s.count(t, "run", a.flags()...); got != a.inRange {
		t.Errorf("%+v at %+v: --count gives %d", a, s, got)
	}
	rows := parseCSV(t, s.run(t, append([]string{"query", "run", "--output", "csv"}, a.flags()...)...))
	if len(rows) != a.inRange {
		t.Errorf("%+v at %+v: the query gives %d rows", a, s, len(rows))
	}
	keys := []float64{parseFloat(t, a.min, 64)}
	for _, row := range rows {
		keys = append(keys, parseFloat(t, row[key], 64))
	}
	if !slices.IsSorted(append(keys, parseFloat(t, a.max, 64))) {
		t.Errorf("%+v at %+v: the keys are out of order or out of range", a, s)
	}
}

func TestCARPQueryBatch(t *testing.T) {
	step := realInput(t, "carp-trace/T.200")
	var energies []float32
	for _, path := range glob(t, step, "eparticle.*") {
		for word := range slices.Chunk(readFile(t, path), 4) {
			energies = append(energies, math.Float32frombits(binary.LittleEndian.Uint32(word)))
		}
	}
	slices.Sort(energies)

	// The batch's epoch is an ordinal in the paper's full trace, not a step.
	var batch strings.Builder
	var want []string
	for _, line := range lines(string(readFile(t, realInput(t, "carp-queries/queries.merged.e2.w20.csv")))) {
		fields := strings.Split(line, ",")
		fmt.Fprintf(&batch, "200,%s,%s\n", fields[1], fields[2])
		begin, end := float32(parseFloat(t, fields[1], 32)), float32(parseFloat(t, fields[2], 32))
		from := sort.Search(len(energies), func(i int) bool { return energies[i] >= begin })
		to := sort.Search(len(energies), func(i int) bool { return energies[i] > end })
		want = append(want, fmt.Sprint(200, begin, end, to-from))
	}

	inBothModes(t, func(t *testing.T, s site) {
		s.run(t, "ingest", "run", step)
		log := filepath.Join(t.TempDir(), "log.csv")
		s.run(t, "query", "run", "--batch", tempFile(t, "batch.csv", []byte(batch.String())), "--log", log)
		var got []string
		for _, row := range parseCSV(t, string(readFile(t, log))) {
			begin, end := float32(parseFloat(t, row["qbegin"], 32)), float32(parseFloat(t, row["qend"], 32))
			got = append(got, fmt.Sprintf("%s %v %v %s", row["epoch"], begin, end, row["rows"]))
			if parseFloat(t, row["micros"], 64) < 0 || parseFloat(t, row["bytes_read"], 64) < 4*parseFloat(t, row["rows"], 64) {
				t.Fatalf("impossible costs in %v", row)
			}
		}
		sameRows(t, "the log", got, want)
	})
}
