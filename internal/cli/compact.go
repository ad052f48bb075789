package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/sluicedb/sluice/client"
)

type compact struct {
	*console
	target
	budget
	// selection has only its epochs and bounds set.
	selection selection
	progress  *progress
}

func newCompact(con *console) *cobra.Command {
	k := &compact{console: con}
	cmd := &cobra.Command{
		Use:   "compact DATASET",
		Short: "Rewrite epochs so that a narrow query reads one run",
		Long: `Compact merges an epoch's overlapping runs into disjoint ones, a few files at a
time. Queries go on meanwhile, with the same answers. Each step is committed, so
a compaction that was stopped resumes when it is run again.`,
		Example: `  sluice compact run
  sluice compact run --epoch 200..800 --write-rate 50MB

  # Only the tail, where the queries are
  sluice compact run --epoch 600 --min 5`,
		Args:              arguments(1, 1),
		ValidArgsFunction: k.completeDataset(cobra.ShellCompDirectiveNoFileComp),
		RunE:              k.run,
	}
	f := cmd.Flags()
	f.Var(&k.selection.epochs, "epoch", "epochs to compact (default all)")
	f.StringVar(&k.selection.min, "min", "", "keys below `X` may be left as they are")
	f.StringVar(&k.selection.max, "max", "", "keys above `Y` may be left as they are")
	f.Var(&k.writeRate, "write-rate", "most bytes of rows to write a second, such as 50MB (default no limit)")
	f.Var(&k.memory, "memory", "budget of the store, half of which is the size of a step (default 256MiB)")
	completeFlag(cmd, k.completeEpochs, "epoch")
	k.target.addFlags(cmd)
	return cmd
}

func (k *compact) run(cmd *cobra.Command, args []string) error {
	least, greatest, err := k.selection.bounds()
	if err = cmp.Or(err, k.refuseRemote(cmd, "memory")); err != nil {
		return err
	}
	// The request carries the rate, since it must hold through daemons too.
	request := client.Compaction{Dataset: args[0], Min: least, Max: greatest, WriteRate: int64(k.writeRate)}
	store := budget{memory: k.memory}
	k.progress = &progress{to: k.err}
	defer k.progress.stop()
	err = k.use(cmd.Context(), func(ctx context.Context, c *client.Client) error {
		epochs, err := collect(c.List(ctx, request.Dataset, k.selection.epochs.epochs()))
		if err != nil {
			return err
		}
		for _, e := range epochs {
			if e.Key == "" {
				k.printf("epoch %d: nothing to do, since it has no key\n", e.Epoch)
			} else if err := k.compactEpoch(ctx, c, request, e.Epoch); err != nil {
				return err
			}
		}
		return nil
	}, store.clientOptions(k.progress)...)
	for _, passing := range []error{errInterrupted, client.ErrUnavailable, client.ErrAborted, client.ErrExhausted} {
		if errors.Is(err, passing) {
			return fmt.Errorf("%w; finished steps are kept, and running the command again resumes", err)
		}
	}
	return err
}

func (k *compact) compactEpoch(ctx context.Context, c *client.Client, request client.Compaction, epoch int64) error {
	before, err := c.Inspect(ctx, request.Dataset, epoch)
	if err != nil {
		return err
	}
	start := time.Now()
	done, err := k.follow(ctx, c, request, epoch)
	if err != nil {
		return err
	}
	after, err := c.Inspect(ctx, request.Dataset, epoch)
	if err != nil {
		return err
	}
	why := ""
	if after.MaxOverlap > 1 {
		if why = " (one key fills several runs)"; request.Min != nil || request.Max != nil {
			why = " (counting keys outside the bounds)"
		}
	}
	if done.Steps == 0 {
		k.printf("epoch %d: nothing to do; max_overlap %d%s\n", epoch, after.MaxOverlap, why)
	} else {
		k.printf("epoch %d: %s, %s written in %s; max_overlap %d -> %d%s\n", epoch, counted(done.Steps, "step"),
			byteSize(done.BytesWritten), elapsed(time.Since(start)), before.MaxOverlap, after.MaxOverlap, why)
	}
	return nil
}

// follow runs an epoch's compaction under a bar, which has no total: each step decides the next.
func (k *compact) follow(ctx context.Context, c *client.Client, request client.Compaction, epoch int64) (done client.CompactionProgress, err error) {
	k.progress.start(fmt.Sprint("epoch ", epoch), 0)
	defer k.progress.stop()
	request.Epochs = client.At(epoch)
	for now, err := range c.Compact(ctx, request) {
		if err != nil {
			return done, err
		}
		k.progress.add(now.BytesWritten - done.BytesWritten)
		done = now
	}
	if !done.Finished {
		err = fmt.Errorf("epoch %d of %s was removed, or is not yet in place, and was not compacted", epoch, request.Dataset)
	}
	return done, err
}
