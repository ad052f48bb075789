package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/sluicedb/sluice/client"
	"github.com/sluicedb/sluice/internal/order"
	"github.com/sluicedb/sluice/internal/record"
)

// batchLine is one query of a batch file.
type batchLine struct {
	number     int
	epoch      natural
	begin, end string
}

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
	lines, err := readText(q.batch, parseBatch)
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
			l.epoch = q.epochs.first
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

func parseBatch(name string, r io.Reader) (lines []batchLine, err error) {
	first, width := true, 3
	var at []int // where a header puts the epoch and the bounds
	if err := eachLine(name, r, func(number int, text string) error {
		if text, _, _ = strings.Cut(text, "#"); isBlank(text) || first && isSeparatorHint(text) {
			return nil
		}
		fields := batchFields(text)
		header := first && !slices.ContainsFunc(fields, isNumber)
		if first = false; header {
			if at = batchColumns(fields); at != nil || len(fields) == 3 {
				width = len(fields)
				return nil
			}
		}
		if len(fields) < width || !isBlank(strings.Join(fields[width:], "")) {
			return fmt.Errorf("%s, but a line is epoch,begin,end, or what its header lists", counted(len(fields), "field"))
		}
		if at != nil {
			fields = []string{fields[at[0]], fields[at[1]], fields[at[2]]}
		}
		l, err := parseBatchLine(fields)
		l.number = number
		lines = append(lines, l)
		return err
	}); err != nil {
		return nil, err
	}
	if len(lines) == 0 {
		return nil, fmt.Errorf("%s holds no epoch,begin,end lines", name)
	}
	return lines, nil
}

// batchColumns finds epoch, begin and end in a header, also as a log names them. It is nil unless all are there.
func batchColumns(header []string) (at []int) {
	for _, want := range []string{"epoch", "begin", "end"} {
		i := slices.IndexFunc(header, func(name string) bool { return strings.TrimPrefix(strings.ToLower(name), "q") == want })
		if i < 0 {
			return nil
		}
		at = append(at, i)
	}
	return at
}

// batchFields prefers the other separators to the comma, so that a decimal comma
// beside them is refused and never splits a bound in two.
func batchFields(text string) []string {
	text, separator := strings.TrimSpace(text), ","
	if strings.Contains(text, ";") {
		separator = ";"
	} else if strings.Count(text, "\t") >= 2 && !strings.Contains(text, ",\t") {
		separator = "\t"
	}
	fields := strings.Split(text, separator)
	for i, f := range fields {
		fields[i] = unquote(strings.TrimSpace(f))
	}
	return fields
}

func isNumber(text string) bool {
	_, err := strconv.ParseFloat(text, 64)
	return err == nil
}

func parseBatchLine(fields []string) (l batchLine, err error) {
	if err := l.epoch.Set(fields[0]); err != nil {
		return l, fmt.Errorf("epoch %.40q: %w", fields[0], err)
	}
	if l.begin, l.end = fields[1], fields[2]; l.begin == "" || l.end == "" {
		return l, errors.New("a bound is empty; an open end is -inf or inf")
	}
	_, err = order.ParseBounds(l.begin, l.end)
	return l, err
}
