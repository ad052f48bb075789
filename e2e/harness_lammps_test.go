package e2e

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

func lmp(t *testing.T) string { return tool(t, "lmp", "apt-get install lammps") }

func twoRanks(t *testing.T) []string {
	return []string{tool(t, "mpirun", "apt-get install openmpi-bin"), "-np", "2"}
}

// simulationEnv lets Open MPI run as root on a busy machine, and keeps the capture shim out of the user's cache.
func simulationEnv() []string {
	return append(os.Environ(), "OMPI_ALLOW_RUN_AS_ROOT=1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1", "OMPI_MCA_rmaps_base_oversubscribe=1",
		"OMPI_MCA_mpi_yield_when_idle=1", "OMPI_MCA_btl=self,vader", "OMPI_MCA_plm_rsh_agent=false", "XDG_CACHE_HOME="+filepath.Dir(sluiceBinary))
}

// simulate runs LAMMPS, without Sluice, and returns the new directory that has its output.
func simulate(t *testing.T, deck string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), lmp(t), "-in", deck, "-log", "none")
	cmd.Dir, cmd.Env = t.TempDir(), simulationEnv()
	// Not through start, whose patience a busy machine could outlast.
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("lmp: %v\n%s", err, out)
	}
	return cmd.Dir
}

// dumpedAtoms reads dumps with none of Sluice's code. Each row begins with its step, and is as [numbers] writes it.
func dumpedAtoms(t *testing.T, pattern ...string) (rows []string) {
	t.Helper()
	for _, path := range glob(t, pattern...) {
		for _, frame := range strings.Split(string(readFile(t, path)), "ITEM: TIMESTEP\n")[1:] {
			text := lines(frame)
			for _, line := range text[8:] {
				rows = append(rows, numbers(parseFloats(t, text[0]+" "+line)...))
			}
		}
	}
	return rows
}
