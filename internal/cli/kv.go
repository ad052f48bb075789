package cli

import (
	"context"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/sluicedb/sluice/client"
)

func newKV(con *console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "kv",
		Short: "Keep notes and results in ordered key-value tables",
		Long: `A table maps keys to values, both any bytes, in order of key. Its first write
creates it, and a write that succeeds is synced. A key has 1 to 4096 bytes, and a
value at most 4 MiB.`,
		Example: `  sluice kv put notes run/200 'shock reaches the wall'
  sluice kv get notes run/200
  sluice kv scan notes --prefix run/ > notes.tsv
  sluice kv import copy notes.tsv`,
		SuggestionsMinimumDistance: 2,
	}
	cmd.AddCommand(newKVPut(con), newKVGet(con), newKVDel(con), newKVScan(con), newKVImport(con), newKVLs(con), newKVVerify(con), newKVDrop(con))
	for _, sub := range cmd.Commands() {
		sub.Flags().SortFlags = false
		if strings.Contains(sub.Use, "KEY") {
			sub.SetFlagErrorFunc(hintDashes)
		}
	}
	return cmd
}

// hintDashes is for commands whose arguments may well be negative numbers.
func hintDashes(_ *cobra.Command, err error) error {
	if strings.HasPrefix(err.Error(), "unknown shorthand flag") {
		return usagef("%w; a key or value that begins with - goes after the flags and --", err)
	}
	return usageError{err}
}

func newKVLs(con *console) *cobra.Command {
	var t target
	var asJSON bool
	cmd := &cobra.Command{
		Use:               "ls",
		SuggestFor:        []string{"list"},
		Short:             "List the tables",
		Long:              "Ls lists the tables. COPIES is the fewest up-to-date, reachable copies that any\nregion has; --json says which volumes have each region.",
		Example:           "  sluice kv ls\n  sluice kv ls --json",
		Args:              arguments(0, 0),
		ValidArgsFunction: cobra.NoFileCompletions,
	}
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return t.use(cmd.Context(), func(ctx context.Context, c *client.Client) error {
			tables, err := c.Tables(ctx)
			switch {
			case err != nil:
				return err
			case asJSON:
				return con.printJSON(tables)
			case len(tables) == 0:
				con.notef("%v holds no tables", &t)
				return nil
			}
			lines := []string{"TABLE\tREGIONS\tVOLUMES\tCOPIES\tACK"}
			for _, table := range tables {
				copies := fmt.Sprint(table.Replicas)
				if table.Replicas < table.WantedReplicas {
					copies += fmt.Sprintf(" of %d", table.WantedReplicas)
				}
				lines = append(lines, fmt.Sprintf("%s\t%d\t%d\t%s\t%s", table.Name, table.Regions, table.VolumeCount, copies, table.Ack))
			}
			con.printAligned(lines)
			return nil
		})
	}
	addJSONFlag(cmd, &asJSON)
	t.addFlags(cmd)
	return cmd
}

func newKVDrop(con *console) *cobra.Command {
	var t target
	cmd := &cobra.Command{
		Use:               "drop TABLE",
		Short:             "Remove a table or a saved selection",
		Long:              "Drop removes a table and all its keys for good. It does not ask.",
		Example:           "  sluice kv drop notes",
		Args:              arguments(1, 1),
		ValidArgsFunction: t.completeTable(cobra.ShellCompDirectiveNoFileComp),
	}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		return t.use(cmd.Context(), func(ctx context.Context, c *client.Client) error {
			err := c.Table(args[0]).Drop(ctx)
			if err == nil {
				con.printf("dropped table %s\n", args[0])
			}
			return err
		})
	}
	t.addFlags(cmd)
	return cmd
}
