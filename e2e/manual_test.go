package e2e

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"fmt"
	"image/png"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// atom is a row of the dump of examples/jet, as numbers and as Sluice exports it.
type atom struct {
	Epoch, ID            int64
	X, Y, VX, VY, KE, PE float64
}

// ordinaryJet runs the example without Sluice. It returns the dump's path and its
// rows, in order of step and then energy.
func ordinaryJet(t *testing.T) (dump string, atoms []atom) {
	t.Helper()
	deck, err := filepath.Abs(filepath.Join(repoRoot, "examples", "jet", "in.jet"))
	check(t, err)
	dump = filepath.Join(simulate(t, deck), "jet.dump")
	for _, row := range dumpedAtoms(t, dump) {
		var a atom
		_, err := fmt.Sscan(row, &a.Epoch, &a.ID, &a.X, &a.Y, &a.VX, &a.VY, &a.KE, &a.PE)
		check(t, err)
		atoms = append(atoms, a)
	}
	slices.SortFunc(atoms, func(a, b atom) int { return cmp.Or(cmp.Compare(a.Epoch, b.Epoch), cmp.Compare(a.KE, b.KE)) })
	return dump, atoms
}

// histories returns all rows of some atoms.
func histories(atoms, of []atom) []atom {
	return choose(atoms, func(a atom) bool { return slices.ContainsFunc(of, func(b atom) bool { return a.ID == b.ID }) })
}

func atomRows(atoms []atom) (rows []string) {
	for _, a := range atoms {
		rows = append(rows, numbers(float64(a.Epoch), float64(a.ID), a.X, a.Y, a.VX, a.VY, a.KE, a.PE))
	}
	return rows
}

func npyAtoms(t *testing.T, path string) []atom {
	t.Helper()
	data := readFile(t, path)
	data = data[10+binary.LittleEndian.Uint16(data[8:]):] // after the magic, the version and the header
	atoms := make([]atom, len(data)/binary.Size(atom{}))
	check(t, binary.Read(bytes.NewReader(data), binary.LittleEndian, atoms))
	return atoms
}

// inClone returns a reader in a copy of the repository, who builds as the harness does and so from its cache.
func inClone(t *testing.T) *reader {
	t.Helper()
	r := newReader(t, clone(t))
	r.sh(t, "export CGO_ENABLED=0")
	return r
}

func TestManualJet(t *testing.T) {
	dump, atoms := ordinaryJet(t)
	last := choose(atoms, func(a atom) bool { return a.Epoch == 3000 })

	t.Run("README", func(t *testing.T) {
		r := inClone(t)
		r.elsewhere = map[string]string{"make test": ".ci/run"} // and "docker compose up", in the prose, is containers.TestCompose
		check(t, os.Symlink(dump, filepath.Join(r.dir, "examples", "jet", "earlier.dump")))
		r.follow(t, "README.md")

		mustContain(t, "the demo", r.output(t, "sluice demo"), "All four answers match")
		for file, want := range map[string][]atom{
			"band.csv":    choose(last, func(a atom) bool { return 150 <= a.KE && a.KE <= 200 }),
			"fastest.csv": histories(atoms, last[len(last)-100:]),
		} {
			sameRows(t, file, tableRows(t, string(readFile(t, filepath.Join(r.dir, file)))), atomRows(want))
		}
		for _, dataset := range []string{"jet", "earlier"} {
			sameRows(t, dataset, tableRows(t, r.sh(t, "sluice query "+dataset+" --output csv")), atomRows(atoms))
		}
	})

	t.Run("tutorial", func(t *testing.T) {
		r := inClone(t)
		r.usePython(t, "matplotlib")
		r.elsewhere = map[string]string{"sudo apt-get install lammps gcc python3-matplotlib": ".ci/run"}
		page := freeAddr(t)
		r.servers, r.swaps = []string{"sluice ui"}, map[string]string{"127.0.0.1:7780": page}
		r.sh(t, "export SLUICE_HTTP="+page)
		r.follow(t, "docs/tutorial.md")

		if left := glob(t, r.dir, "*.dump"); len(left) > 0 {
			t.Errorf("the dump was written: %v", left)
		}
		var bins, path []string
		for low := 0.0; low < 300; low += 50 {
			bins = append(bins, numbers(low, low+50, float64(len(choose(last, func(a atom) bool { return low <= a.KE && a.KE < low+50 })))))
		}
		sameRows(t, "the spectrum", tableRows(t, r.output(t, "--histogram")), bins)
		sameRows(t, "the fastest", tableRows(t, r.output(t, "--desc")), atomRows(last[len(last)-3:]))
		for _, a := range histories(atoms, last[len(last)-1:])[1:11] {
			path = append(path, numbers(float64(a.ID), float64(a.Epoch), a.X, a.Y, a.KE))
		}
		sameRows(t, "the fastest one's history", tableRows(t, r.output(t, "--ids")), path)
		for file, want := range map[string][]atom{
			"first.npy": choose(atoms, func(a atom) bool { return a.Epoch == 0 }),
			"last.npy":  last,
			"paths.npy": histories(atoms, choose(last, func(a atom) bool { return a.KE >= 150 })),
		} {
			sameRows(t, file, atomRows(npyAtoms(t, filepath.Join(r.dir, file))), atomRows(want))
		}
		_, err := png.Decode(bytes.NewReader(readFile(t, filepath.Join(r.dir, "jet.png"))))
		check(t, err)

		response, err := http.Get("http://" + page + "/")
		check(t, err)
		defer response.Body.Close()
		if kind := response.Header.Get("Content-Type"); response.StatusCode != http.StatusOK || !strings.HasPrefix(kind, "text/html") {
			t.Errorf("the page answers %s with %s", response.Status, kind)
		}
	})
}

// DuckDB and pandas are each other's oracle: the page shows the same counts for both.
func TestManualReaders(t *testing.T) {
	r := newReader(t, t.TempDir())
	r.usePython(t, "pandas")
	r.follow(t, "docs/readers.md")
}

func TestManualGrpc(t *testing.T) {
	tool(t, "grpcurl", "make tools")
	r := newReader(t, t.TempDir())
	r.swaps = map[string]string{"127.0.0.1:7700": freeAddr(t)}
	r.follow(t, "docs/grpc.md")

	d, files := openDuck(t), sqlString(site{dir: filepath.Join(r.dir, "sluice-data")}.published("demo"))
	band := "FROM " + files + " WHERE energy BETWEEN 0.3::FLOAT AND 0.31::FLOAT"
	for method, query := range map[string]string{
		"Count": `SELECT printf('"count": "%d"', count(*)) ` + band,
		"Query": `SELECT printf('"id": %d', id) ` + band + " ORDER BY epoch, energy LIMIT 1",
		"Track": `SELECT '"energy": ' || energy FROM ` + files + " WHERE id = (SELECT arg_max(id, energy) FROM " + files + " WHERE epoch = 600)",
	} {
		for _, row := range d.rows(t, "%s", query) {
			mustContain(t, method, r.output(t, "QueryService/"+method), decodeJSON[string](t, row))
		}
	}
}

func TestManualGo(t *testing.T) {
	root, err := filepath.Abs(repoRoot)
	check(t, err)
	r := newReader(t, t.TempDir())
	r.swaps = map[string]string{"/path/to/clone": root}
	r.follow(t, "docs/go.md")
}

// hdf5Inputs writes the files that the page's commands name.
const hdf5Inputs = `
import os, h5py
for n in 0, 10:
    with h5py.File(f"snapshot_{n:03}.hdf5", "w") as f:
        f.create_group("Header").attrs.update(NumPart_ThisFile=[2], NumPart_Total=[2], MassTable=[1.0], NumFilesPerSnapshot=1)
        f["PartType0/ParticleIDs"] = [1, 2]
        f["PartType0/Coordinates"] = [[n + 0.5, 0, 0], [n + 0.25, 0, 0]]
os.mkdir("diags")
with h5py.File("diags/run.h5", "w") as f:
    f.attrs.update(openPMD="1.1.0", basePath="/data/%T/", particlesPath="particles/")
    for species in "electrons", "ions":
        f[f"data/20/particles/{species}/momentum/z"] = [3.0, 1.0]
        f[f"data/20/particles/{species}/momentum/z"].attrs["unitSI"] = 2.0
`

func TestManualPython(t *testing.T) {
	r := inClone(t)
	r.usePython(t, "grpc", "google.protobuf", "h5py", "mpi4py", "pandas", "setuptools", "wheel", "pip")
	r.sh(t, fmt.Sprintf("python %q", tempFile(t, "inputs.py", []byte(hdf5Inputs))))
	r.follow(t, "docs/python.md")

	s := site{dir: filepath.Join(r.dir, "sluice-data")}
	if e := decodeJSON[struct{ Rows, Writers int }](t, s.run(t, "inspect", "run", "--epoch", "300", "--json")); e.Rows != 1000 || e.Writers != 2 {
		t.Errorf("two ranks stored %+v", e)
	}
	sameRows(t, "galaxy", tableRows(t, s.run(t, "query", "galaxy", "--columns", "epoch,ParticleIDs,Coordinates_x")),
		[]string{numbers(0, 1, 0.5), numbers(0, 2, 0.25), numbers(10, 1, 10.5), numbers(10, 2, 10.25)})
	sameRows(t, "beam", tableRows(t, s.run(t, "query", "beam", "--columns", "epoch,momentum_z")), []string{numbers(20, 2), numbers(20, 6)})
}

func TestResembles(t *testing.T) {
	const shown = "a  1.5 in ...\n...\nz\n"
	for output, want := range map[string]bool{
		"a 1.5 in 3 ms\nz\n":         true,
		" a 1.5 in 3 ms\nb\nc\nz\n":  true,
		"a 1x5 in 3 ms\nz\n":         false,
		"a 1.5 in 3 ms\nz\nerror\n":  false,
		"oops\na 1.5 in 3 ms\nz\n":   false,
		"a 1.5 in 3 ms\nnot quite z": false,
	} {
		if resembles(output, shown) != want {
			t.Errorf("resembles(%q) is %t", output, !want)
		}
	}
}
