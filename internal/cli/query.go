package cli

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/sluicedb/sluice/client"
	"github.com/sluicedb/sluice/internal/expr"
	"github.com/sluicedb/sluice/internal/order"
	"github.com/sluicedb/sluice/internal/record"
)

// selection holds the flags that choose rows and columns.
type selection struct {
	epochs          epochRange
	min, max, where string
	columns         []string
}

func (s *selection) addFlags(cmd *cobra.Command, t *target) {
	f := cmd.Flags()
	f.Var(&s.epochs, "epoch", "epochs to read (default all)")
	f.StringVar(&s.min, "min", "", "least key `X`, inclusive")
	f.StringVar(&s.max, "max", "", "greatest key `Y`, inclusive")
	f.StringVar(&s.where, "where", "", "keep the rows for which `EXPR` is true")
	f.StringSliceVar(&s.columns, "columns", nil, "columns to return, as `a,b` (default epoch and all stored ones)")
	completeFlag(cmd, t.completeEpochs, "epoch")
	completeFlag(cmd, t.completeColumnList, "columns")
}

// request checks the flags as far as that is possible without the data.
func (s *selection) request(dataset string) (client.Query, error) {
	q := client.Query{Dataset: dataset, Epochs: s.epochs.epochs(), Where: s.where}
	if s.min != "" {
		q.Min = s.min
	}
	if s.max != "" {
		q.Max = s.max
	}
	if _, err := order.ParseBounds(s.min, s.max); err != nil {
		return q, usageError{err}
	}
	if _, err := expr.Parse(s.where); err != nil && s.where != "" {
		return q, usagef("--where: %w", err)
	}
	for _, name := range s.columns {
		if name = strings.TrimSpace(name); name == "" {
			return q, usagef("--columns has an empty name")
		} else if slices.Contains(q.Columns, name) {
			return q, usagef("--columns lists %q twice", name)
		}
		q.Columns = append(q.Columns, name)
	}
	return q, nil
}

type query struct {
	*console
	target
	selection
	printer
	desc, count, stats, logBins bool
	limit, bins                 natural
	fractions                   []float64
	batch, log                  string

	limited bool
	start   time.Time
}

func newQuery(con *console) *cobra.Command {
	q := &query{console: con}
	cmd := &cobra.Command{
		Use:   "query DATASET",
		Short: "Print the rows whose key lies in a range",
		Long: `Query prints the rows with min <= key <= max, in order of epoch, then key. Either
bound may be left out. Rows whose key is NaN or null match no range, and come last
in their epoch if there are no bounds.`,
		Example: `  sluice query run --epoch 200 --min 0.3 --max 0.31
  sluice query run --min 2 --where '-5 < x < 5' --columns id,energy --output csv
  sluice query run --epoch 200..800 --min 2 --output parquet > hot.parquet

  # The ten greatest keys, how many rows lie above 2, and the spectrum
  sluice query run --epoch 200 --desc --limit 10
  sluice query run --min 2 --count
  sluice query run --epoch 200 --histogram 30 --log-bins

  # Time a file of epoch,begin,end lines
  sluice query run --batch queries.csv --log times.csv`,
		Args:              arguments(1, 1),
		ValidArgsFunction: q.completeDataset(cobra.ShellCompDirectiveNoFileComp),
		RunE:              q.run,
	}
	f := cmd.Flags()
	q.selection.addFlags(cmd, &q.target)
	f.BoolVar(&q.desc, "desc", false, "greatest key first, within each epoch")
	f.Var(&q.limit, "limit", "stop after N rows in all")
	q.printer.addFlags(cmd)
	f.BoolVar(&q.count, "count", false, "print only the number of rows")
	f.Var(bounded{&q.bins, 4096}, "histogram", "count the keys in N equal bins")
	f.BoolVar(&q.logBins, "log-bins", false, "make the bins equal in the key's logarithm")
	f.Float64SliceVar(&q.fractions, "quantiles", nil, "print the keys at `FRACTIONS` such as 0.5,0.99")
	f.Lookup("quantiles").DefValue = ""
	f.StringVar(&q.batch, "batch", "", "run and time the epoch,begin,end lines of `FILE` (- is standard input)")
	f.StringVar(&q.log, "log", "", "write the batch's log to `FILE` (default standard output)")
	f.BoolVar(&q.stats, "stats", false, "report on standard error what was read and how long it took")
	q.target.addFlags(cmd)
	rivals(cmd, "count", "histogram", "quantiles", "batch")
	return cmd
}

func (q *query) run(cmd *cobra.Command, args []string) error {
	request, err := q.request(args[0])
	if err != nil {
		return err
	}
	q.limited = given(cmd, "limit")
	answer, err := q.mode(cmd)
	if err != nil {
		return err
	}
	q.start = time.Now()
	return q.use(cmd.Context(), func(ctx context.Context, c *client.Client) error { return answer(ctx, c, request) })
}

// mode chooses the kind of answer, and checks that the other flags suit it.
func (q *query) mode(cmd *cobra.Command) (answer func(context.Context, *client.Client, client.Query) error, err error) {
	if q.bins == 0 {
		err = refuse(cmd, "without --histogram", "log-bins")
	}
	if q.batch == "" {
		err = cmp.Or(err, refuse(cmd, "without --batch", "log"))
	}
	if q.batch != "" || q.count {
		err = cmp.Or(err, q.aim(&results{})) // the format is checked, though not used
	} else {
		err = cmp.Or(err, q.aim(q.out))
	}
	switch {
	case q.batch != "":
		return q.runBatch, cmp.Or(err, q.checkBatchFlags(cmd))
	case q.count:
		return q.printCount, err
	case q.bins > 0:
		return q.printHistogram, cmp.Or(err, refuse(cmd, "with --histogram", "columns", "desc", "limit"))
	case len(q.fractions) > 0:
		return q.printQuantiles, cmp.Or(err, refuse(cmd, "with --quantiles", "columns", "desc", "limit"), checkFractions(q.fractions))
	}
	return q.printRows, err
}

func (q *query) printRows(ctx context.Context, c *client.Client, request client.Query) error {
	// The SDK takes a limit of 0 for none, and the columns are wanted all the same.
	noRows := q.limited && q.limit == 0
	if request.Descending, request.Limit = q.desc, int64(q.limit); noRows {
		request.Limit = 1
	}
	result, err := c.Query(ctx, request)
	if err != nil {
		return err
	}
	defer result.Close()
	schema, err := schemaOf(result.Columns())
	if err != nil {
		return err
	}
	var rows int64
	if err := q.print(schema, func(emit func(*record.Batch) error) (err error) {
		if !noRows {
			rows, err = drain(result, emit)
		}
		return err
	}); err != nil {
		return err
	}
	q.report(rows, result.Stats())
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
	q.report(rows, stats)
	return nil
}

// report serves --stats.
func (q *query) report(rows int64, s client.Stats) {
	switch took := elapsed(time.Since(q.start)); {
	case !q.stats:
	case s == client.Stats{}:
		q.notef("%s in %s", counted(rows, "row"), took)
	default:
		q.notef("%s in %s; read %s from %s of %s", counted(rows, "row"), took, byteSize(s.BytesRead), commas(s.RunsRead), counted(s.Runs, "run"))
	}
}
