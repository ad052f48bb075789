package cli

import (
	"cmp"
	"context"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/sluicedb/sluice/client"
	"github.com/sluicedb/sluice/internal/capture"
	"github.com/sluicedb/sluice/internal/input"
)

type runner struct {
	ingest
	config  capture.Config
	writers natural
	buffer  size
}

func newRun(con *console) *cobra.Command {
	r := &runner{ingest: ingest{console: con}}
	cmd := &cobra.Command{
		Use:   "run DATASET --capture GLOB [flags] -- PROGRAM [ARG...]",
		Short: "Run a simulation and index its dumps as they are written",
		Long: `Run starts an unmodified program, and indexes the files that match --capture
instead of letting them reach the disk. Each step becomes an epoch once it is whole.
Other files, signals and the exit status pass through.

If indexing fails the program goes on undisturbed. Whatever was not stored, and all
that follows, is written to the files it asked for, and the exit status is not 0.

The program must be dynamically linked, and write the files from start to end.
The first run needs a C compiler.`,
		Example: `  sluice run blast --capture 'dump.*' --key c_ke --id id -- lmp -in in.blast
  sluice run blast --capture 'dump.*' --key c_ke --keep -- mpirun -np 4 lmp -in in.blast

  # Several nodes: one for each rank, writing to a cluster
  mpirun sluice run vpic --addr node1:7700 --capture 'eparticle.*' --key ux -- ./deck.Linux`,
		Args: func(cmd *cobra.Command, args []string) error {
			if cmd.ArgsLenAtDash() != 1 || len(args) < 2 {
				return usagef("name the dataset, and after -- the program: %s", cmd.UseLine())
			}
			return arguments(2, many)(cmd, args)
		},
		DisableFlagsInUseLine: true,
		ValidArgsFunction:     r.completeDataset(cobra.ShellCompDirectiveDefault),
		RunE:                  r.run,
	}
	f := cmd.Flags()
	f.StringArrayVar(&r.config.Globs, "capture", nil, "index the files whose path ends in `GLOB`; may be repeated")
	f.BoolVar(&r.config.Keep, "keep", false, "also write the files")
	f.Var(bounded{&r.writers, 1 << 24}, "writers", "files that make up each step (by default worked out from their names and the MPI ranks)")
	f.Var(&r.buffer, "buffer", "memory for output that waits to be stored; more waits on disk (default 1GiB)")
	f.DurationVar(&r.config.Hold, "hold", 10*time.Minute, "output that has waited up to `DURATION` to be stored is written to its file until it is; 0 is never")
	f.StringVar(&r.config.Shim, "shim", "", "preload the library `FILE`, built from capture/shim.c, instead of compiling one")
	r.ingestion.addFlags(cmd)
	r.target.addFlags(cmd)
	return cmd
}

func (r *runner) run(cmd *cobra.Command, args []string) (err error) {
	c := r.config
	c.Input, err = r.options(cmd)
	if err = cmp.Or(err, r.refuseRemote(cmd, "memory", "write-rate")); err != nil {
		return err
	}
	if len(c.Globs) == 0 {
		return usagef("say which files to index, as in --capture 'dump.*'")
	}
	for i, glob := range c.Globs {
		if c.Globs[i], err = capture.CleanGlob(glob); err != nil {
			return usagef("--capture: %w", err)
		}
	}
	r.dataset, r.progress = args[0], &progress{to: r.err}
	c.Command, c.Writers, c.Buffer, c.Remote, c.Log = args[1:], int(r.writers), int64(r.buffer), r.addr != "", r.err
	c.Connect = func(ctx context.Context) (capture.Sink, error) {
		conn, err := r.connect(ctx, r.clientOptions(r.progress)...)
		return runSink{conn, &r.ingest}, err
	}
	status, err := capture.Run(cmd.Context(), c)
	if status != 0 {
		os.Exit(status)
	}
	return err
}

// runSink stores captured steps as ingest stores those of files.
type runSink struct {
	*client.Client
	ingest *ingest
}

func (s runSink) Store(ctx context.Context, e *input.Epoch, part capture.Share) error {
	s.ingest.share = share{rank: part.Rank, writers: part.Writers, attempt: part.Attempt}
	return s.ingest.store(ctx, s.Client, e)
}
