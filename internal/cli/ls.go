package cli

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/sluicedb/sluice/client"
)

func addJSONFlag(cmd *cobra.Command, asJSON *bool) {
	cmd.Flags().BoolVar(asJSON, "json", false, "print JSON")
}

func newLs(con *console) *cobra.Command {
	var t target
	var asJSON bool
	cmd := &cobra.Command{
		Use:               "ls [DATASET]",
		SuggestFor:        []string{"list"},
		Short:             "List the datasets, or the epochs of one",
		Example:           "  sluice ls\n  sluice ls run --json",
		Args:              arguments(0, 1),
		ValidArgsFunction: t.completeDataset(cobra.ShellCompDirectiveNoFileComp),
	}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		return t.use(cmd.Context(), func(ctx context.Context, c *client.Client) error {
			dataset := cmp.Or(args...)
			epochs, err := collect(c.List(ctx, dataset, client.Epochs{}))
			switch {
			case err != nil:
				return err
			case asJSON:
				return con.printJSON(epochs)
			case len(epochs) == 0:
				con.notef("%v holds no datasets", &t)
			case dataset == "":
				con.printAligned(datasetLines(epochs))
			default:
				con.printAligned(epochLines(epochs))
			}
			return nil
		})
	}
	addJSONFlag(cmd, &asJSON)
	t.addFlags(cmd)
	return cmd
}

// datasetLines sums up epochs that are in order of dataset, then number.
func datasetLines(epochs []client.EpochInfo) []string {
	lines := []string{"DATASET\tEPOCHS\tFIRST\tLAST\tROWS\tSIZE\tKEY\tID\tINDEXES\tPLACEMENT"}
	for len(epochs) > 0 {
		n := slices.IndexFunc(epochs, func(e client.EpochInfo) bool { return e.Dataset != epochs[0].Dataset })
		if n < 0 {
			n = len(epochs)
		}
		var rows, bytes int64
		for _, e := range epochs[:n] {
			rows, bytes = rows+e.Rows, bytes+e.Bytes
		}
		first, last := epochs[0], epochs[n-1]
		lines = append(lines, fmt.Sprintf("%s\t%d\t%d\t%d\t%s\t%s\t%s\t%s\t%s\t%s", first.Dataset, n, first.Epoch, last.Epoch, commas(rows), byteSize(bytes),
			cmp.Or(last.Key, "-"), cmp.Or(last.ID, "-"), indexList(last), last.Placement))
		epochs = epochs[n:]
	}
	return lines
}

func indexList(e client.EpochInfo) string { return cmp.Or(strings.Join(e.Indexes, ","), "-") }

// idIndexCost is empty if there is no id or no row.
func idIndexCost(e client.EpochInfo) string {
	if e.ID == "" || e.Rows == 0 {
		return ""
	}
	return fmt.Sprintf("%.2f B/row", float64(e.IDIndexBytes)/float64(e.Rows))
}

func epochLines(epochs []client.EpochInfo) []string {
	lines := []string{"EPOCH\tROWS\tSIZE\tKEY\tMIN\tMAX\tID\tID INDEX\tINDEXES\tPLACEMENT\tCOMMITTED"}
	for _, e := range epochs {
		lines = append(lines, fmt.Sprintf("%d\t%s\t%s\t%s\t%s\t%s\t%s\t%s\t%s\t%s\t%s", e.Epoch, commas(e.Rows), byteSize(e.Bytes),
			cmp.Or(e.Key, "-"), cmp.Or(e.Min, "-"), cmp.Or(e.Max, "-"), cmp.Or(e.ID, "-"), cmp.Or(idIndexCost(e), "-"),
			indexList(e), e.Placement, e.CommitTime.Local().Format(time.DateTime)))
	}
	return lines
}
