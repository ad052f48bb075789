package cli

import (
	"cmp"
	"context"
	"time"

	"github.com/spf13/cobra"

	"github.com/sluicedb/sluice/client"
)

type query struct {
	*console
	target
	selection
	printer
	meter
	count, logBins bool
	bins           natural
	fractions      []float64
	batch, log     string
	encoding       codePage
	save           string
	replace        bool
}

func newQuery(con *console) *cobra.Command {
	q := &query{console: con}
	cmd := &cobra.Command{
		Use:   "query DATASET",
		Short: "Print the rows whose key lies in a range",
		Long: `Query prints the rows with min <= key <= max, in order of epoch, then key. Either
bound may be left out. Rows whose key is NaN or null match no range, and come last
in their epoch if there are no bounds.

With --by, another numeric column takes the key's place. Epochs that were not
ingested with --index on it are scanned.`,
		Example: `  sluice query run --epoch 200 --min 0.3 --max 0.31
  sluice query run --min 2 --where '-5 < x < 5' --columns id,energy --output csv
  sluice query run --epoch 200..800 --min 2 --output parquet > hot.parquet
  sluice query run --by x --min 0.5 --max 0.51

  # The ten greatest keys, how many rows lie above 2, and the spectrum
  sluice query run --epoch 200 --desc --limit 10
  sluice query run --min 2 --count
  sluice query run --epoch 200 --histogram 30 --log-bins

  # Keep the ids of a selection, for 'sluice track --selection'
  sluice query run --epoch 600 --min 5 --save hot

  # Time a file of epoch,begin,end lines
  sluice query run --batch queries.csv --log times.csv`,
		Args:              arguments(1, 1),
		ValidArgsFunction: q.completeDataset(cobra.ShellCompDirectiveNoFileComp),
		RunE:              q.run,
	}
	f := cmd.Flags()
	q.selection.addFlags(cmd, &q.target)
	q.printer.addFlags(cmd)
	f.BoolVar(&q.count, "count", false, "print only the number of rows")
	f.Var(bounded{&q.bins, 4096}, "histogram", "count the keys in N equal bins")
	f.BoolVar(&q.logBins, "log-bins", false, "make the bins equal in the key's logarithm")
	f.Float64SliceVar(&q.fractions, "quantiles", nil, "print the keys at `FRACTIONS` such as 0.5,0.99")
	f.Lookup("quantiles").DefValue = ""
	f.StringVar(&q.batch, "batch", "", "run and time the epoch,begin,end lines of `FILE` (- is standard input)")
	q.encoding.addFlag(cmd, "the batch file")
	f.StringVar(&q.log, "log", "", "write the batch's log to `FILE` (default standard output)")
	f.StringVar(&q.save, "save", "", "print nothing, but keep the rows' ids in the table `NAME`")
	f.BoolVar(&q.replace, "replace", false, "with --save: swap out an earlier selection of that name")
	q.meter.addFlags(cmd)
	q.target.addFlags(cmd)
	rivals(cmd, "count", "histogram", "quantiles", "batch", "save")
	completeFlag(cmd, q.completeTableFlag, "save")
	return cmd
}

func (q *query) run(cmd *cobra.Command, args []string) error {
	request, err := q.request(cmd, args[0])
	if err != nil {
		return err
	}
	answer, err := q.mode(cmd)
	if err != nil {
		return err
	}
	q.start = time.Now()
	return q.use(cmd.Context(), func(ctx context.Context, c *client.Client) error {
		if q.batch == "" { // whose epochs are in its file
			if err := q.announceScan(ctx, c, request); err != nil {
				return err
			}
		}
		return hintBy(answer(ctx, c, request))
	})
}

// mode chooses the kind of answer, and checks that the other flags suit it.
func (q *query) mode(cmd *cobra.Command) (answer func(context.Context, *client.Client, client.Query) error, err error) {
	if q.bins == 0 {
		err = refuse(cmd, "without --histogram", "log-bins")
	}
	if q.batch == "" {
		err = cmp.Or(err, refuse(cmd, "without --batch", "log", "encoding"))
	}
	if q.save == "" {
		err = cmp.Or(err, refuse(cmd, "without --save", "replace"))
	}
	if q.batch != "" || q.count || q.save != "" {
		err = cmp.Or(err, q.aim(&results{})) // the format is checked, though not used
	} else {
		err = cmp.Or(err, q.aim(q.out))
	}
	switch {
	case q.batch != "":
		return q.runBatch, cmp.Or(err, q.checkBatchFlags(cmd), refuse(cmd, "with --batch", "tag", "partial"))
	case q.save != "":
		return q.saveIDs, cmp.Or(err, q.checkSaveFlags(cmd), refuse(cmd, "with --save", "partial"))
	case q.count:
		return q.printCount, err
	case q.bins > 0:
		return q.printHistogram, cmp.Or(err, refuse(cmd, "with --histogram", "partial", "columns", "desc", "limit"))
	case len(q.fractions) > 0:
		return q.printQuantiles, cmp.Or(err, refuse(cmd, "with --quantiles", "partial", "columns", "desc", "limit"), checkFractions(q.fractions))
	}
	return q.printRows, err
}

func (q *query) printRows(ctx context.Context, c *client.Client, request client.Query) error {
	if q.noRows() {
		request.Limit = 1 // the columns are wanted all the same
	}
	result, err := c.Query(ctx, request)
	if err != nil {
		return err
	}
	defer result.Close()
	rows, err := q.printResult(result, !q.noRows())
	if err != nil {
		return err
	}
	q.report(q.console, rows, result.Stats())
	return nil
}

func (q *query) printCount(ctx context.Context, c *client.Client, request client.Query) error {
	rows, stats, err := c.Count(ctx, request)
	if err != nil {
		return err
	}
	if q.limited {
		rows = min(rows, int64(q.limit))
	}
	q.printf("%d\n", rows)
	q.report(q.console, rows, stats)
	return nil
}
