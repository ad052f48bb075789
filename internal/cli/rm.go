package cli

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/sluicedb/sluice/client"
)

func newRm(con *console) *cobra.Command {
	var t target
	var epochs epochRange
	cmd := &cobra.Command{
		Use:   "rm DATASET",
		Short: "Remove a dataset, or some of its epochs",
		Long:  "Rm removes epochs for good, each atomically. Without --epoch it removes them all.",
		Example: `  sluice rm run --epoch 200
  sluice rm run --epoch 600..    # all that a restart from step 600 will write again
  sluice rm run`,
		Args:              arguments(1, 1),
		ValidArgsFunction: t.completeDataset(cobra.ShellCompDirectiveNoFileComp),
	}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		return t.use(cmd.Context(), func(ctx context.Context, c *client.Client) error {
			removed, err := c.Remove(ctx, args[0], epochs.epochs())
			for _, n := range removed {
				con.printf("removed epoch %d of %s\n", n, args[0])
			}
			if err != nil && ctx.Err() != nil {
				con.notef("some epochs may be gone; 'sluice ls %s' shows what is left", args[0])
			}
			return err
		})
	}
	cmd.Flags().Var(&epochs, "epoch", "epochs to remove (default all)")
	completeFlag(cmd, t.completeEpochs, "epoch")
	t.addFlags(cmd)
	return cmd
}
