package cli

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/sluicedb/sluice/client"
)

type kvVerify struct {
	*console
	target
	repair, asJSON bool
}

func newKVVerify(con *console) *cobra.Command {
	v := &kvVerify{console: con}
	cmd := &cobra.Command{
		Use:   "verify TABLE",
		Short: "Read every copy of a table and report damage",
		Long: `Verify checks every file of every up-to-date copy against its checksums, while the
table is in use. It names each file that is damaged or missing, and fails if one
is left. The table of tags is called _tags.`,
		Example:           "  sluice kv verify notes\n  sluice kv verify notes --repair --addr localhost:7700",
		Args:              arguments(1, 1),
		ValidArgsFunction: v.completeTable(cobra.ShellCompDirectiveNoFileComp),
		RunE: func(cmd *cobra.Command, args []string) error {
			return v.use(cmd.Context(), func(ctx context.Context, c *client.Client) error { return v.check(ctx, c, args[0]) })
		},
	}
	cmd.Flags().BoolVar(&v.repair, "repair", false, "mend damaged files from another copy")
	addJSONFlag(cmd, &v.asJSON)
	v.addFlags(cmd)
	return cmd
}

// check goes on when standard output is closed, since the exit status is the verdict.
func (v *kvVerify) check(ctx context.Context, c *client.Client, table string) (err error) {
	verdicts, damaged, advice := []client.RegionVerdict{}, 0, "no sound copy is left to mend it from"
	check := c.Table(table).Verify
	if v.repair {
		check = c.Table(table).Repair
	}
	for verdict, err := range check(ctx) {
		if err != nil {
			return err
		}
		if verdicts = append(verdicts, verdict); len(verdict.Problems) > 0 {
			if damaged++; verdict.Copies > 1 && !v.repair {
				advice = "--repair mends it from the other copies"
			}
		}
		if !v.asJSON {
			v.show(verdict)
		}
	}
	if v.asJSON {
		err = v.printJSON(verdicts)
	}
	if damaged > 0 {
		return fmt.Errorf("table %s is damaged in %d of %s; %s", table, damaged, counted(len(verdicts), "region"), advice)
	}
	return err
}

func (v *kvVerify) show(verdict client.RegionVerdict) {
	for _, problem := range verdict.Repaired {
		v.printf("region %s: repaired: %s\n", verdict.Region, problem)
	}
	for _, problem := range verdict.Problems {
		v.printf("region %s: damaged: %s\n", verdict.Region, problem)
	}
	if len(verdict.Problems) > 0 {
		return
	}
	copies, behind := "1 copy", ""
	if verdict.Copies != 1 {
		copies = fmt.Sprintf("%d copies", verdict.Copies)
	}
	if verdict.Behind > 0 {
		behind = fmt.Sprintf("; %d more away or catching up", verdict.Behind)
	}
	v.printf("region %s: ok, %s, %s%s\n", verdict.Region, copies, byteSize(verdict.Bytes), behind)
}
