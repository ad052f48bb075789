package e2e

import (
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"testing"
)

// meltScript melts 4,000 atoms, and dumps them at five steps to the file that the variable out names.
const meltScript = `units lj
lattice fcc 0.8442
region box block 0 10 0 10 0 10
create_box 1 box
create_atoms 1 box
mass 1 1.0
velocity all create 3.0 87287 loop geom
pair_style lj/cut 2.5
pair_coeff 1 1 1.0 1.0 2.5
fix 1 all nve
compute ke all ke/atom
dump d all custom 10 ${out} id type x y z c_ke
run 40
write_restart melt.restart
`

const meltColumns = "epoch,id,type,x,y,z,c_ke"

// melt runs LAMMPS in a new directory, after some words and before others.
func melt(t *testing.T, out string, command ...[]string) (dir string, r result) {
	t.Helper()
	words := append(slices.Concat(command...), lmp(t), "-in", tempFile(t, "in.melt", []byte(meltScript)), "-var", "out", out)
	cmd := exec.Command(words[0], words[1:]...)
	cmd.Dir, cmd.Env = t.TempDir(), simulationEnv()
	return cmd.Dir, start(t, cmd).wait(t)
}

func (s site) capturing(flags ...string) []string {
	return append(s.command(append([]string{"run", "melt", "--capture", "dump.*", "--id", "id"}, flags...)...).Args, "--")
}

func (s site) capturedAtoms(t *testing.T) []string {
	t.Helper()
	return tableRows(t, s.run(t, "query", "melt", "--columns", meltColumns, "--output", "csv"))
}

func TestCaptureLAMMPS(t *testing.T) {
	for ranks, names := range map[int][]string{1: {"dump.melt", "dump.*"}, 2: {"dump.melt", "dump.%", "dump.*.%"}} {
		t.Run(strconv.Itoa(ranks)+" ranks", func(t *testing.T) {
			var launcher []string
			if ranks == 2 {
				launcher = twoRanks(t)
			}
			plain, r := melt(t, "dump.melt", launcher)
			r.ok(t)
			want := dumpedAtoms(t, plain, "dump.*")
			if len(want) != 5*4000 {
				t.Fatalf("an ordinary dump has %d rows", len(want))
			}
			onlyIndexed := func(t *testing.T, s site, dir string, r result) {
				mustContain(t, "LAMMPS", r.ok(t), "Total wall time")
				sameRows(t, "the captured rows", s.capturedAtoms(t), want)
				if left := glob(t, dir, "*"); len(left) != 2 || string(readFile(t, left[1])) != string(readFile(t, filepath.Join(plain, "melt.restart"))) {
					t.Errorf("the files are %v; want the log, and the restart file of an ordinary run", left)
				}
			}
			for _, name := range names {
				t.Run(name, func(t *testing.T) {
					s := embedded(t)
					dir, r := melt(t, name, s.capturing("--key", "c_ke"), launcher)
					onlyIndexed(t, s, dir, r)
				})
			}
			t.Run("a wrong key", func(t *testing.T) {
				dir, r := melt(t, names[len(names)-2], embedded(t).capturing("--key", "c_pe"), launcher)
				r.fails(t, "INDEXING FAILED", `no column "c_pe"`)
				mustContain(t, "LAMMPS", r.stdout, "Total wall time")
				sameRows(t, "the files", dumpedAtoms(t, dir, "dump.*"), want)
			})
			if ranks == 1 {
				t.Run("keep", func(t *testing.T) {
					s := embedded(t)
					dir, r := melt(t, "dump.melt", s.capturing("--key", "c_ke", "--keep"))
					r.ok(t)
					sameRows(t, "the captured rows", s.capturedAtoms(t), want)
					if string(readFile(t, filepath.Join(dir, "dump.melt"))) != string(readFile(t, filepath.Join(plain, "dump.melt"))) {
						t.Error("the kept dump differs from an ordinary one")
					}
				})
				return
			}
			t.Run("a sluice run for each rank", func(t *testing.T) {
				s := startCluster(t, clusterOptions{}).site
				dir, r := melt(t, "dump.%", launcher, s.capturing("--key", "c_ke"))
				onlyIndexed(t, s, dir, r)
			})
		})
	}
}
