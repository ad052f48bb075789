package cli

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/sluicedb/sluice/client"
)

type verify struct {
	*console
	target
	epochs epochRange
	asJSON bool
	repair bool
}

func newVerify(con *console) *cobra.Command {
	v := &verify{console: con}
	cmd := &cobra.Command{
		Use:               "verify DATASET",
		Short:             "Read every byte of a dataset and report damage",
		Long:              "Verify checks every copy of every file against its checksums and its manifest. It\nnames each file that is damaged or missing, and fails if there is one.",
		Example:           "  sluice verify run\n  sluice verify run --epoch 200..800 --json\n  sluice verify run --repair --addr 127.0.0.1:7700",
		Args:              arguments(1, 1),
		ValidArgsFunction: v.completeDataset(cobra.ShellCompDirectiveNoFileComp),
		RunE: func(cmd *cobra.Command, args []string) error {
			return v.use(cmd.Context(), func(ctx context.Context, c *client.Client) error { return v.check(ctx, c, args[0]) })
		},
	}
	cmd.Flags().Var(&v.epochs, "epoch", "epochs to verify (default all)")
	completeFlag(cmd, v.completeEpochs, "epoch")
	cmd.Flags().BoolVar(&v.repair, "repair", false, "mend such files from their other copies, and fail only if some remain")
	addJSONFlag(cmd, &v.asJSON)
	v.addFlags(cmd)
	return cmd
}

// check goes on when standard output is closed, since the exit status is the verdict.
func (v *verify) check(ctx context.Context, c *client.Client, dataset string) (err error) {
	verdicts, damaged := []client.Verdict{}, 0
	check, remedy := c.Verify, "--repair mends files from their other copies, if there are any, and "
	if v.repair {
		check, remedy = c.Repair, ""
	}
	for verdict, err := range check(ctx, dataset, v.epochs.epochs()) {
		if err != nil {
			return err
		}
		if verdicts = append(verdicts, verdict); len(verdict.Problems) > 0 {
			damaged++
		}
		if !v.asJSON {
			v.show(verdict)
		}
	}
	if v.asJSON {
		err = v.printJSON(verdicts)
	}
	if damaged > 0 {
		return fmt.Errorf("%s is corrupt in %d of %s; %s'sluice ingest --replace' writes an epoch again", dataset, damaged, counted(len(verdicts), "epoch"), remedy)
	}
	return err
}

func (v *verify) show(verdict client.Verdict) {
	for _, problem := range verdict.Repaired {
		v.printf("epoch %d: repaired: %s\n", verdict.Epoch, problem)
	}
	if len(verdict.Problems) == 0 {
		v.printf("epoch %d: ok, %s, %s\n", verdict.Epoch, counted(verdict.Rows, "row"), byteSize(verdict.Bytes))
	}
	for _, problem := range verdict.Problems {
		v.printf("epoch %d: damaged: %s\n", verdict.Epoch, problem)
	}
}
