package cli

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"os"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/sluicedb/sluice/client"
	"github.com/sluicedb/sluice/internal/record"
)

func (q *query) checkBatchFlags(cmd *cobra.Command) error {
	if q.epochs.first != q.epochs.last {
		return usagef("with --batch, --epoch names the one epoch that all lines query, not %q", q.epochs.text)
	}
	if overwrites(q.log, q.batch) {
		return usagef("--log %s would overwrite the batch file", q.log)
	}
	if q.name != "csv" {
		if err := refuse(cmd, "with --batch, whose log is CSV", "output"); err != nil {
			return err
		}
	}
	return refuse(cmd, "with --batch", "min", "max", "columns", "desc", "limit")
}

func (q *query) runBatch(ctx context.Context, c *client.Client, request client.Query) error {
	lines, err := readText(q.batch, (&batchReader{lineReader: lineReader{encoding: q.encoding}, notef: q.notef}).read)
	if err != nil {
		return err
	}
	if err := q.resolveEpochs(ctx, c, request, lines); err != nil {
		return err
	}
	if q.log == "" || q.log == "-" {
		return q.timeBatch(ctx, c, request, lines, q.out)
	}
	log, err := os.Create(q.log)
	if err != nil {
		return err
	}
	return cmp.Or(q.timeBatch(ctx, c, request, lines, log), log.Close())
}

// resolveEpochs applies --epoch, and finds an unknown epoch before any query runs.
func (q *query) resolveEpochs(ctx context.Context, c *client.Client, request client.Query, lines []batchLine) error {
	epochs, err := collect(c.List(ctx, request.Dataset, request.Epochs))
	if err != nil {
		return err
	}
	known, asked := map[natural]bool{}, map[natural]bool{}
	for _, e := range epochs {
		known[natural(e.Epoch)] = true
	}
	for i := range lines {
		l := &lines[i]
		if q.epochs.text != "" {
			l.epoch = natural(q.epochs.first)
		}
		if asked[l.epoch] = true; known[l.epoch] {
			continue
		}
		// Asking for it gets the error that lists the epochs there are.
		if _, err := collect(c.List(ctx, request.Dataset, client.At(int64(l.epoch)))); err != nil {
			return fmt.Errorf("%s, line %d: %w; if the file counts epochs by position, as CARP's do, name the step with --epoch", q.batch, l.number, err)
		}
	}
	q.warnUnindexed(slices.DeleteFunc(epochs, func(e client.EpochInfo) bool { return !asked[natural(e.Epoch)] }), request.By)
	return nil
}

// timeBatch logs each query as it ends, so that an interrupted batch leaves whole lines.
func (q *query) timeBatch(ctx context.Context, c *client.Client, request client.Query, lines []batchLine, log io.Writer) error {
	if _, err := fmt.Fprintln(log, "epoch,qbegin,qend,rows,micros,bytes_read,runs_read"); err != nil {
		return err
	}
	var total client.Stats
	var totalRows int64
	for _, l := range lines {
		one := client.Query{Dataset: request.Dataset, Epochs: client.At(int64(l.epoch)), Min: l.begin, Max: l.end, By: request.By, Where: request.Where}
		start := time.Now()
		rows, s, err := fetch(ctx, c, one, func(*record.Batch) error { return nil })
		micros := time.Since(start).Microseconds()
		if err != nil {
			return fmt.Errorf("%s, line %d: %w", q.batch, l.number, err)
		}
		if _, err := fmt.Fprintf(log, "%d,%s,%s,%d,%d,%d,%d\n", l.epoch, l.begin, l.end, rows, micros, s.BytesRead, s.RunsRead); err != nil {
			return err
		}
		totalRows += rows
		total = client.Stats{Runs: total.Runs + s.Runs, RunsRead: total.RunsRead + s.RunsRead, BytesRead: total.BytesRead + s.BytesRead, BlocksRead: total.BlocksRead + s.BlocksRead}
	}
	q.report(q.console, totalRows, total)
	return nil
}
