package cli

import (
	"cmp"
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/sluicedb/sluice/client"
)

func newInspect(con *console) *cobra.Command {
	var t target
	var epoch natural
	var asJSON bool
	cmd := &cobra.Command{
		Use:               "inspect DATASET",
		Short:             "Show an epoch's columns, layout on disk and histogram",
		Example:           "  sluice inspect run --epoch 200\n  sluice inspect run --epoch 200 --json",
		Args:              arguments(1, 1),
		ValidArgsFunction: t.completeDataset(cobra.ShellCompDirectiveNoFileComp),
	}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		return t.use(cmd.Context(), func(ctx context.Context, c *client.Client) (err error) {
			number := int64(epoch)
			if !given(cmd, "epoch") {
				if number, err = onlyEpoch(ctx, c, args[0]); err != nil {
					return err
				}
			}
			layout, err := c.Inspect(ctx, args[0], number)
			switch {
			case err != nil:
				return err
			case asJSON:
				return con.printJSON(layout)
			}
			con.printAligned(layoutLines(layout))
			return con.drawHistogram(ctx, c, layout.EpochInfo)
		})
	}
	cmd.Flags().Var(&epoch, "epoch", "the epoch; needed unless the dataset has only one")
	completeFlag(cmd, t.completeEpochs, "epoch")
	addJSONFlag(cmd, &asJSON)
	t.addFlags(cmd)
	return cmd
}

func onlyEpoch(ctx context.Context, c *client.Client, dataset string) (int64, error) {
	epochs, err := collect(c.List(ctx, dataset, client.Epochs{}))
	if err != nil {
		return 0, err
	}
	if n := len(epochs); n > 1 {
		return 0, usagef("%s has %d epochs, from %d to %d; choose one with --epoch", dataset, n, epochs[0].Epoch, epochs[n-1].Epoch)
	}
	return epochs[0].Epoch, nil
}

func layoutLines(l client.Layout) []string {
	var columns []string
	for _, c := range l.Columns {
		text := c.Name + ":" + c.Type.String()
		if c.Nullable {
			text += "?"
		}
		columns = append(columns, text)
	}
	key, id := cmp.Or(l.Key, "-"), cmp.Or(l.ID, "-")
	if cost := idIndexCost(l.EpochInfo); cost != "" {
		id += fmt.Sprintf(", with an index of %s (%s)", byteSize(l.IDIndexBytes), cost)
	}
	if l.Min != "" {
		key += fmt.Sprintf(", from %s to %s", l.Min, l.Max)
	}
	if l.KeylessRows > 0 && l.Key != "" {
		key += ", NaN or null in " + counted(l.KeylessRows, "row")
	}
	copies, absent := fmt.Sprint(l.Replicas), []string{}
	for _, c := range l.Copies {
		absent = append(absent, c.Absent...)
	}
	if len(absent) > 0 {
		copies += ", but no live store has volume " + strings.Join(distinct(absent), " or ")
	}
	return []string{
		"dataset\t" + l.Dataset,
		fmt.Sprintf("epoch\t%d", l.Epoch),
		fmt.Sprintf("committed\t%s, as %s", l.CommitTime.Local().Format(time.DateTime), l.Commit),
		"columns\t" + strings.Join(columns, ", "),
		"key\t" + key,
		"id\t" + id,
		"indexes\t" + indexList(l.EpochInfo),
		"placement\t" + string(l.Placement),
		fmt.Sprintf("rows\t%s from %s", commas(l.Rows), counted(l.Writers, "writer")),
		fmt.Sprintf("size\t%s in %s on %s, and %s of index", byteSize(l.Bytes), counted(l.Files, "file"), counted(l.Stores, "store"), byteSize(l.IndexBytes)),
		"replicas\t" + copies,
		fmt.Sprintf("partitions\t%d, whose loads deviate by %.1f %%", l.Partitions, 100*l.LoadStddev),
		fmt.Sprintf("renegotiations\t%d", l.Renegotiations),
		fmt.Sprintf("runs\t%s, of which %s hold stray keys", commas(l.Runs), commas(l.StrayRuns)),
		fmt.Sprintf("overlap\tat most %s on one key", counted(l.MaxOverlap, "run")),
	}
}
