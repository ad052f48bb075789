package suite

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/sluicedb/sluice/bench/internal/daemon"
	"github.com/sluicedb/sluice/bench/internal/host"
	"github.com/sluicedb/sluice/bench/internal/measure"
	"github.com/sluicedb/sluice/bench/internal/report"
)

// blastScript is a blast wave in a cold crystal, whose energies are skewed and drift.
const blastScript = `units lj
lattice fcc 1.0
region box block 0 ${cells} 0 ${cells} 0 ${cells}
create_box 1 box
create_atoms 1 box
mass 1 1.0
pair_style lj/cut 2.5
pair_coeff 1 1 1.0 1.0 2.5
velocity all create 0.01 1
region core sphere $(v_cells/2) $(v_cells/2) $(v_cells/2) $(v_cells/10)
group core region core
velocity core create 400.0 2
neigh_modify every 1 delay 0
timestep 0.0005
fix 1 all nve
compute ke all ke/atom
compute pe all pe/atom
dump 1 all custom ${every} ${out} id type x y z vx vy vz c_ke c_pe
run ${steps}
`

const (
	blastDumps = 6
	dumpFiles  = "dump.*"
)

// capturing times LAMMPS with its dump going to a file, and to sluice run. The
// second ends only when the last epoch is durable; the first does not sync.
func capturing(r *trial) error {
	for _, tool := range []string{"lmp", "mpirun", "cc"} {
		if _, err := exec.LookPath(tool); err != nil {
			return fmt.Errorf("%w: it needs %s", errSkipped, tool)
		}
	}
	binary, err := r.binary()
	if err != nil {
		return err
	}
	// The default rows give 32,000 atoms and 1,000 steps.
	size := math.Cbrt(float64(r.Rows) / (1 << 24))
	cells, every := max(5, int(math.Round(20*size))), max(1, int(math.Round(200*size)))
	atoms, steps := 4*cells*cells*cells, every*(blastDumps-1)
	if err := os.WriteFile(r.path("in.blast"), []byte(blastScript), 0o666); err != nil {
		return err
	}
	// Seven by default: the target is nearer than the noise in a median of three.
	runs := r.Repeats + 2
	r.Text("LAMMPS, %d atoms for %d steps, dumping ten columns as text every %d. Sluice indexes them by energy and by id. %d runs after a warm-up.", atoms, steps, every, runs)
	r.Comparisons()
	for _, setup := range []struct {
		name, out string
		launcher  []string
	}{
		{"One process", "dump.blast", nil},
		{"Two ranks, a file each", "dump.%", []string{"mpirun", "--oversubscribe", "-np", "2"}},
	} {
		data := r.path("data")
		contender := func(name string, wrapper ...string) *measure.Contender {
			words := slices.Concat(wrapper, setup.launcher, strings.Fields(fmt.Sprintf(
				"lmp -in in.blast -log none -var cells %d -var every %d -var steps %d -var out %s", cells, every, steps, setup.out)))
			return &measure.Contender{Name: name, Before: r.removeDumps, Run: func(int) error { return r.simulate(words) }}
		}
		plain := contender("an ordinary dump")
		captured := contender("sluice run", string(binary), "run", dataset, "--data", data, "--capture", dumpFiles, "--key", "c_ke", "--id", "id", "--")
		captured.Before = func() error { return errors.Join(os.RemoveAll(data), r.removeDumps()) }
		if err := measure.Race(r.ctx, 1, runs, captured, plain); err != nil {
			return err
		}
		var count bytes.Buffer
		if err := binary.Run(r.ctx, &count, "query", dataset, "--data", data, "--count"); err != nil || count.String() != strconv.Itoa(atoms*blastDumps)+"\n" {
			return cmp.Or(err, fmt.Errorf("%s rows were captured, not %d", bytes.TrimSpace(count.Bytes()), atoms*blastDumps))
		}
		r.Cost(setup.name, captured, plain, report.Seconds, report.AtMost(1.05))
	}
	return nil
}

// removeDumps spares the next run the truncating and the writing back of old files.
func (r *trial) removeDumps() error {
	names, err := fs.Glob(os.DirFS(r.dir), dumpFiles)
	for _, name := range names {
		err = errors.Join(err, os.Remove(r.path(name)))
	}
	return errors.Join(err, host.Sync(r.dir))
}

func (r *trial) simulate(words []string) error {
	var said bytes.Buffer
	cmd := exec.CommandContext(r.ctx, words[0], words[1:]...)
	cmd.Dir, cmd.Stdout, cmd.Stderr = r.dir, io.Discard, &said
	cmd.Env = append(daemon.Environ(),
		"OMPI_ALLOW_RUN_AS_ROOT=1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1", "OMPI_MCA_btl=self,vader", "OMPI_MCA_plm_rsh_agent=false", "OMP_NUM_THREADS=1")
	// Killing only the launcher would leave its ranks running. SIGTERM lets mpirun end them.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGTERM}
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGTERM) }
	cmd.WaitDelay = 10 * time.Second
	if err := cmd.Run(); err != nil {
		return fmt.Errorf("%w: %s", err, &said)
	}
	return nil
}
