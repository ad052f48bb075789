package cli

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/spf13/cobra"

	"github.com/sluicedb/sluice/client"
)

func newRecover(con *console) *cobra.Command {
	var t target
	cmd := &cobra.Command{
		Use:   "recover",
		Short: "Rebuild a lost or damaged catalog from the stores' directories",
		Long: `Recover finds the epochs and tables that the stores have and the catalog lacks, and
enters them. Start every store first. It keeps what the catalog knows, so it can be
run again.`,
		Example: "  sluice recover --addr 127.0.0.1:7700\n  sluice recover --data sluice-data",
		Args:    arguments(0, 0),
	}
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return t.use(cmd.Context(), func(ctx context.Context, c *client.Client) error {
			r, err := c.Recover(ctx)
			if err != nil {
				return err
			}
			for _, dataset := range slices.Sorted(maps.Keys(r.Epochs)) {
				con.printf("recovered %s of %s\n", counted(r.Epochs[dataset], "epoch"), dataset)
			}
			for _, table := range r.Tables {
				con.printf("recovered table %s\n", table)
			}
			for _, problem := range r.Problems {
				con.notef("%s", problem)
			}
			if len(r.Problems) > 0 {
				return fmt.Errorf("%s left", counted(len(r.Problems), "problem"))
			} else if len(r.Epochs)+len(r.Tables) == 0 {
				con.notef("the catalog lacks nothing that the live stores have")
			}
			return nil
		})
	}
	t.addFlags(cmd)
	return cmd
}
