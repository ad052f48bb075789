package cli

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/sluicedb/sluice/client"
)

func newDrain(con *console) *cobra.Command {
	var t target
	var undo bool
	cmd := &cobra.Command{
		Use:   "drain STORE",
		Short: "Move everything off a store, so that it can be retired",
		Long: `Drain copies a store's epochs and tables to the other stores while it goes on
serving, and returns when it holds nothing. STORE is its address or its volume, as
'sluice status' shows them. The moving goes on if the command is interrupted.

Draining a dead store, by its volume, rebuilds its copies without the usual wait.`,
		Example:           "  sluice drain 127.0.0.1:7800 --addr 127.0.0.1:7700\n  sluice drain 127.0.0.1:7800 --undo --addr 127.0.0.1:7700",
		Args:              arguments(1, 1),
		ValidArgsFunction: cobra.NoFileCompletions,
	}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if t.addr == "" {
			return usagef("only a cluster has stores to drain; name one with --addr")
		}
		return t.use(cmd.Context(), func(ctx context.Context, c *client.Client) error {
			if undo {
				return c.Undrain(ctx, args[0])
			}
			var last client.DrainProgress
			for left, err := range c.Drain(ctx, args[0]) {
				if err != nil {
					return err
				}
				if left != last && left.Epochs+left.Regions > 0 {
					con.notef("%s and %s to go", counted(left.Epochs, "epoch"), counted(left.Regions, "region"))
					if left.Problem != "" {
						con.notef("warning: %s; trying again", left.Problem)
					}
				}
				last = left
			}
			con.printf("volume %s holds nothing, and its store can be stopped\n", last.Volume)
			return nil
		})
	}
	cmd.Flags().BoolVar(&undo, "undo", false, "let the store take new data again")
	t.addFlags(cmd)
	return cmd
}
