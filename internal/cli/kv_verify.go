package cli

import (
	"context"
	"fmt"
	"slices"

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

func (v *kvVerify) check(ctx context.Context, c *client.Client, table string) error {
	check := c.Table(table).Verify
	if v.repair {
		check = c.Table(table).Repair
	}
	damaged, total, err := printVerdicts(v.console, v.asJSON, check(ctx), regionFinding)
	if len(damaged) == 0 {
		return err
	}
	advice := "no sound copy is left to mend it from"
	if !v.repair && slices.ContainsFunc(damaged, func(r client.RegionVerdict) bool { return r.Replicas > 1 }) {
		advice = "--repair mends it from the other copies"
	}
	return fmt.Errorf("table %s is damaged in %d of %s; %s", table, len(damaged), counted(total, "region"), advice)
}

func regionFinding(v client.RegionVerdict) finding {
	copies, behind := "1 copy", ""
	if v.Replicas != 1 {
		copies = fmt.Sprintf("%d copies", v.Replicas)
	}
	if v.Behind > 0 {
		behind = fmt.Sprintf("; %d more away or catching up", v.Behind)
	}
	return finding{"region " + v.Region, copies + ", " + byteSize(v.Bytes) + behind, v.Problems, v.Repaired}
}
