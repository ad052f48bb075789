package cli

import (
	"context"
	"fmt"
	"iter"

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

func (v *verify) check(ctx context.Context, c *client.Client, dataset string) error {
	check, remedy := c.Verify, "--repair mends files from their other copies, if there are any, and "
	if v.repair {
		check, remedy = c.Repair, ""
	}
	damaged, total, err := printVerdicts(v.console, v.asJSON, check(ctx, dataset, v.epochs.epochs()), epochFinding)
	if len(damaged) > 0 {
		return fmt.Errorf("%s is damaged in %d of %s; %s'sluice ingest --replace' writes an epoch again", dataset, len(damaged), counted(total, "epoch"), remedy)
	}
	return err
}

func epochFinding(v client.Verdict) finding {
	return finding{fmt.Sprint("epoch ", v.Epoch), counted(v.Rows, "row") + ", " + byteSize(v.Bytes), v.Problems, v.Repaired}
}

// finding is a verdict in words. The summary is shown only if there are no problems.
type finding struct {
	subject, summary   string
	problems, repaired []string
}

// printVerdicts returns the damaged ones, or none if the check could not finish.
// It goes on when standard output is closed, since the exit status is the verdict.
func printVerdicts[V any](con *console, asJSON bool, verdicts iter.Seq2[V, error], describe func(V) finding) (damaged []V, total int, err error) {
	all := []V{}
	for v, err := range verdicts {
		if err != nil {
			return nil, 0, err
		}
		all = append(all, v)
		f := describe(v)
		if len(f.problems) > 0 {
			damaged = append(damaged, v)
		}
		if !asJSON {
			con.printFinding(f)
		}
	}
	if asJSON {
		err = con.printJSON(all)
	}
	return damaged, len(all), err
}

func (c *console) printFinding(f finding) {
	for _, problem := range f.repaired {
		c.printf("%s: repaired: %s\n", f.subject, problem)
	}
	for _, problem := range f.problems {
		c.printf("%s: damaged: %s\n", f.subject, problem)
	}
	if len(f.problems) == 0 {
		c.printf("%s: ok, %s\n", f.subject, f.summary)
	}
}
