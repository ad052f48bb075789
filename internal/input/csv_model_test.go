package input

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// randomTable is a small one in some user's habits, which is the hardest to tell the shape of.
func randomTable(r *rand.Rand) (file, rows string) {
	pick := func(from ...string) string { return from[r.IntN(len(from))] }
	delimiter, mark, end := pick(",", ", ", ";", "\t", "|", " ", "   "), ".", pick("\n", "\n", "\r\n", "\n\n")
	spaced := strings.TrimLeft(delimiter, " ") == ""
	if delimiter[0] != ',' {
		mark = pick(".", ",")
	}
	if !spaced && r.IntN(8) == 0 {
		end = delimiter + end
	}
	kinds := []string{"int", "float"}
	for range r.IntN(4) {
		kinds = append(kinds, pick("int", "float", "text"))
	}
	r.Shuffle(len(kinds), func(i, j int) { kinds[i], kinds[j] = kinds[j], kinds[i] })
	if header := pick("", "plain", "plain", "# ", "#"); header != "" {
		file = pick("", "", "# made by hand\n", "Results of run 7\n\n") + strings.TrimPrefix(header, "plain") + strings.Join(strings.Fields("a b c d e")[:len(kinds)], delimiter) + end
	}
	var lines []string
	for row := range 1 + r.IntN(5) {
		var cells, values []string
		for col, kind := range kinds {
			var cell, value string
			switch {
			case row > 0 && col > 0 && !spaced && r.IntN(6) == 0:
				value = "<nil>"
			case kind == "int":
				cell = fmt.Sprint(r.IntN(2000) - 500)
				value = cell
			case kind == "float":
				value = fmt.Sprint(float64(r.IntN(4000)-1000) / 4)
				cell = strings.Replace(value, ".", mark, 1)
			default:
				value = pick("Fe", "iron oxide", "a,b", "x;y", "run 2 of 3", "12:30")
				if cell = value; strings.Contains(cell, delimiter[:1]) || r.IntN(4) == 0 {
					cell = `"` + cell + `"`
				}
			}
			cells, values = append(cells, cell), append(values, value)
		}
		file, lines = file+strings.Join(cells, delimiter)+end, append(lines, strings.Join(values, " "))
	}
	return file, "0: " + strings.Join(lines, ", ")
}

func TestRandomTablesAreNotMisread(t *testing.T) {
	path := filepath.Join(t.TempDir(), "t.csv")
	for seed := range uint64(3000) {
		file, want := randomTable(rand.New(rand.NewPCG(seed, 0)))
		must(t, os.WriteFile(path, []byte(file), 0o600))
		if r := load(t, Options{}, path); r.err != nil || r.String() != want {
			t.Errorf("%q gives %q, %v %s", file, r, r.err, r.warnings())
		}
	}
}
