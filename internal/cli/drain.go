package cli

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/sluicedb/sluice/client"
)

func newDrain(con *console) *cobra.Command {
	var t target
	var undo, forget bool
	cmd := &cobra.Command{
		Use:   "drain STORE",
		Short: "Move everything off a store, so that it can be retired",
		Long: `Drain copies a store's epochs and tables to the other stores while it goes on
serving, and returns when it holds nothing. STORE is its address or its volume, as
'sluice status' shows them. The moving goes on if the command is interrupted.

Draining a dead store, by its volume, rebuilds its copies without the usual wait.
The catalog goes on noting what that store must delete if it comes back. If its disk
is gone for good, --forget drops those notes.`,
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
			if forget {
				if err := c.Forget(ctx, last.Volume); err != nil {
					return err
				}
				con.printf("volume %s is forgotten; empty its directory before any store uses that again\n", last.Volume)
				return nil
			}
			con.printf("volume %s holds nothing, and its store can be stopped\n", last.Volume)
			return nil
		})
	}
	cmd.Flags().BoolVar(&undo, "undo", false, "let the store take new data again")
	cmd.Flags().BoolVar(&forget, "forget", false, "a dead store will never be back, so keep no notes of what it must delete")
	rivals(cmd, "undo", "forget")
	t.addFlags(cmd)
	return cmd
}
