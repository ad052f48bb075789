package capture

import (
	"cmp"
	"slices"
	"strconv"
	"strings"
)

// job is what a process's launcher says of its fellows.
type job struct {
	Rank int
	// Size is the number of ranks, or 0 if no launcher started the process.
	Size int
	// Spread says that some ranks are on other nodes.
	Spread bool
	// ID is the same for all ranks of one launch.
	ID string
	// Alone marks the very process that Sluice started, if it is no rank.
	Alone bool
}

// jobOf knows the variables of Open MPI, of MPICH and its kin, and of srun.
func jobOf(environ []string) job {
	text := func(name string) string {
		if i := slices.IndexFunc(environ, func(v string) bool { return strings.HasPrefix(v, name+"=") }); i >= 0 {
			return environ[i][len(name)+1:]
		}
		return ""
	}
	number := func(name string) int {
		n, _ := strconv.Atoi(text(name))
		return n
	}
	for _, names := range [][3]string{
		{"OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_LOCAL_SIZE"},
		{"PMI_RANK", "PMI_SIZE", "MPI_LOCALNRANKS"},
		{"SLURM_PROCID", "SLURM_STEP_NUM_TASKS", ""},
	} {
		size, local := number(names[1]), number(names[2])
		if size <= 0 {
			continue
		}
		return job{
			Rank: number(names[0]), Size: size, Spread: local > 0 && local < size || local == 0 && number("SLURM_STEP_NUM_NODES") > 1,
			ID: cmp.Or(text("PMIX_NAMESPACE"), text("PMI_KVSNAME"), text("SLURM_JOB_ID")+"."+text("SLURM_STEP_ID")),
		}
	}
	return job{}
}
