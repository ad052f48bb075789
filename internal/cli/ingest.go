package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/sluicedb/sluice/client"
	"github.com/sluicedb/sluice/internal/expr"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/input"
	"github.com/sluicedb/sluice/internal/record"
)

type ingest struct {
	*console
	target
	ingestion
	follow bool
	idle   time.Duration

	share    share
	dataset  string
	progress *progress
	stored   []int64
	skipped  int
	rows     int64
	rowsOf   map[int64]int64 // each stored epoch
}

func newIngest(con *console) *cobra.Command {
	g := &ingest{console: con}
	cmd := &cobra.Command{
		Use:   "ingest DATASET PATH...",
		Short: "Index files as the epochs of a dataset",
		Long: `Ingest reads LAMMPS dumps, XYZ files, VPIC particle dumps, CARP traces, CSV and
other tables of text, Parquet, Arrow, NumPy arrays or raw records, plain or
compressed, and stores each timestep as an epoch. A PATH is a file, a directory,
a named pipe, or - for standard input. Several files of one step are read side by
side, as its writers.

Rows are sorted by --key. With only --id they stay unsorted, on the store nearest
their writer, and are found by track or by query --by.

An epoch appears all at once or not at all. After a failure, those before it stay.`,
		Example: `  sluice ingest blast run.dump.gz --key c_ke --id id --index c_pe
  sluice ingest vpic particles/ --derive 'energy=sqrt(1+ux*ux+uy*uy+uz*uz)-1' --key energy
  sluice ingest beam step_200.bin --schema energy:f32,id:u64,x:f32 --key energy
  sluice ingest tracks tracks.csv --epoch-column step --key energy --tag run=7

  # Index a dump while the simulation writes it; Ctrl-C ends it
  sluice ingest blast run.dump --key c_ke --follow

  # A restarted simulation has written some steps again
  sluice ingest blast restart.dump --key c_ke --replace`,
		Args:              arguments(2, many),
		ValidArgsFunction: g.completeDataset(cobra.ShellCompDirectiveDefault),
		RunE:              g.run,
	}
	g.ingestion.addFlags(cmd)
	cmd.Flags().BoolVar(&g.follow, "follow", false, "read files as they grow, until a signal or --idle")
	cmd.Flags().DurationVar(&g.idle, "idle", 0, "with --follow, stop once a file has not grown for this `DURATION` (default never)")
	g.target.addFlags(cmd)
	return cmd
}

func (g *ingest) run(cmd *cobra.Command, args []string) error {
	options, err := g.options(cmd)
	if err = cmp.Or(err, g.refuseRemote(cmd, "memory", "write-rate")); err != nil {
		return err
	}
	g.dataset, g.progress = args[0], &progress{to: g.err}
	start := time.Now()
	ctx, done, err := g.startFollowing(cmd, args[1:], &options)
	if err != nil {
		return err
	}
	err = g.storeAll(ctx, args[1:], options)
	done()
	g.progress.stop()
	switch _, usage := errors.AsType[usageError](err); {
	case errors.Is(err, input.ErrStopped) && cmd.Context().Err() != nil:
		g.notef("%v, so it was left out; %s", err, g.outcome())
	case usage && len(g.stored) == 0:
		return err
	case err != nil:
		// Flattened, because flags that suited earlier epochs are not wrong usage.
		return fmt.Errorf("%w; %s", fault.Flatten(err), g.outcome())
	case len(g.stored)+g.skipped == 0:
		return errors.New("the input holds no timestep; nothing was stored")
	case len(g.stored) > 1:
		g.notef("%s: stored %s, %s, in %s", g.dataset, counted(len(g.stored), "epoch"), counted(g.rows, "row"), elapsed(time.Since(start)))
	}
	return nil
}

// startFollowing returns the context for the work. A signal is the ordinary way to end
// --follow, so it does not end that context: what the files hold is stored first.
func (g *ingest) startFollowing(cmd *cobra.Command, paths []string, o *input.Options) (_ context.Context, done func() bool, err error) {
	ctx, done := cmd.Context(), func() bool { return false }
	switch {
	case !g.follow:
		return ctx, done, refuse(cmd, "without --follow", "idle")
	case g.idle < 0:
		return ctx, done, usagef("--idle is negative")
	}
	if o.Follow = (&input.Follow{Idle: g.idle}); slices.ContainsFunc(paths, input.IsPipe) {
		return ctx, done, nil // which ends by itself, and cannot be told to
	}
	for _, path := range paths {
		if _, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) {
			g.notef("waiting for %s to appear", path)
		}
	}
	o.Follow.Stop = ctx.Done()
	return context.WithoutCancel(ctx), context.AfterFunc(ctx, func() {
		g.progress.notef("stopping once what has been written is stored; a second signal stops at once")
	}), nil
}

func (g *ingest) outcome() string {
	if len(g.stored) == 0 {
		return "nothing was stored"
	}
	first, last := slices.Min(g.stored), slices.Max(g.stored)
	if first == last {
		return fmt.Sprintf("step %d was stored", first)
	}
	return fmt.Sprintf("steps %d to %d were stored", first, last)
}

func (g *ingest) storeAll(ctx context.Context, paths []string, options input.Options) error {
	c, err := g.connect(ctx, g.clientOptions(g.progress)...)
	if err != nil {
		return err
	}
	defer c.Close()
	options.Progress = g.progress.add
	in, err := interruptible(ctx, func() (*input.Input, error) { return input.Open(paths, options) })
	if err != nil {
		return err
	}
	defer in.Close()
	g.progress.start(g.dataset, in.Size())
	for {
		e, err := interruptible(ctx, in.Next)
		if err == io.EOF {
			return nil
		}
		if err == nil {
			err = g.store(ctx, c, e)
		}
		if err != nil {
			return err
		}
	}
}

// store writes an epoch, tags it and reports it.
func (g *ingest) store(ctx context.Context, c *client.Client, e *input.Epoch) error {
	start, name, again := time.Now(), e.Parts[0].Name(), slices.Contains(g.stored, e.Number)
	info, err := (&attempts{ingest: g, client: c, epoch: e}).run(ctx)
	switch exists := errors.Is(err, client.ErrExists); {
	case exists && g.skipExisting && again:
		g.progress.notef("epoch %d: %s has it a second time, skipped", e.Number, name)
		return nil
	case exists && g.skipExisting:
		g.skipped++
		g.progress.notef("epoch %d: exists already, skipped", e.Number)
		// An earlier run may have ended between its commit and its tags. Only the user's are sure to be true of it.
		return g.tag(ctx, c, e.Number, g.parsedTags)
	case exists && again:
		return fmt.Errorf("%s: step %d comes a second time, as after a restart; run again with --replace to keep the later one, or --skip-existing to keep the earlier", name, e.Number)
	case exists:
		return fmt.Errorf("%s: %w; use --replace to swap it, or --skip-existing to keep it and go on", name, err)
	case err != nil:
		return err
	case again:
		g.progress.notef("epoch %d: %s has it a second time, which replaces the first", e.Number, name)
	default:
		g.stored = append(g.stored, e.Number)
	}
	if g.rowsOf == nil {
		g.rowsOf = map[int64]int64{}
	}
	g.rows += info.Rows - g.rowsOf[e.Number]
	g.rowsOf[e.Number] = info.Rows
	// Whoever waits for the line may then search for the tags.
	err = g.tag(ctx, c, e.Number, g.tagsFor(e))
	g.progress.notef("%s", storedLine(info, time.Since(start)))
	return err
}

// plan fits the flags to an epoch's columns.
func (g *ingest) plan(c *client.Client, e *input.Epoch) (*epochWrite, error) {
	w := &epochWrite{client: c, in: e.Schema, out: e.Schema, derive: g.derive, notef: g.progress.notef, piped: e.Piped, share: g.share, epoch: client.EpochSpec{
		Dataset: g.dataset, Epoch: e.Number, Replace: g.replace, Partitions: int(g.partitions),
		Replicas: int(g.replicas), Placement: client.Placement(g.placement),
		Tuning: client.Tuning{Pivots: int(g.pivots), Interval: int64(g.interval), Subpartitions: int(g.subpartitions)},
	}}
	for _, p := range e.Parts {
		w.parts = append(w.parts, p)
	}
	if len(g.derive) > 0 {
		deriver, err := expr.NewDeriver(e.Schema, g.derive)
		if err != nil {
			return nil, fmt.Errorf("--derive: %w", err)
		}
		w.out = deriver.Schema()
	}
	meant := func(typed string) string { return record.Respell(typed, w.out.Columns()) }
	w.epoch.Key, w.epoch.ID = meant(cmp.Or(g.key, e.Key)), meant(g.id)
	for _, name := range g.indexes {
		w.epoch.Indexes = distinct(append(w.epoch.Indexes, meant(name)))
	}
	return w, checkColumns(w.epoch, w.out)
}

// checkColumns names the flag that is wrong. The daemons check the columns' types.
func checkColumns(e client.EpochSpec, schema *record.Schema) error {
	switch {
	case e.Key == "" && e.ID == "":
		return usagef("choose the column to index by with --key or --id, or compute one with --derive; the columns are %s", strings.Join(record.Names(schema.Columns()), ", "))
	case e.Key == "" && e.Placement == client.PlacementRange:
		return usagef("--placement range needs --key")
	case slices.Contains(e.Indexes, e.Key):
		return usagef("--index %s is the key, which is indexed already", e.Key)
	}
	find := func(flag, name string) error {
		if _, err := schema.Find(name); err != nil && name != "" {
			return fmt.Errorf("%s: %w", flag, err)
		}
		return nil
	}
	err := cmp.Or(find("--key", e.Key), find("--id", e.ID))
	for _, name := range e.Indexes {
		err = cmp.Or(err, find("--index", name))
	}
	return err
}

func storedLine(e client.EpochInfo, took time.Duration) string {
	line := fmt.Sprintf("epoch %d: %s from %s, %s in %s", e.Epoch, counted(e.Rows, "row"), counted(e.Writers, "writer"), byteSize(e.Bytes), elapsed(took))
	if e.KeylessRows > 0 && e.Key != "" {
		line += fmt.Sprintf("; %s is NaN or null in %s", e.Key, counted(e.KeylessRows, "row"))
	}
	return line
}
