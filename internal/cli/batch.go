package cli

import (
	"bufio"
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
	batch, batchErr := os.Stat(q.batch)
	if log, err := os.Stat(q.log); cmp.Or(batchErr, err) == nil && log.Mode().IsRegular() && os.SameFile(batch, log) {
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
	lines, err := readBatch(q.batch)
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
	known := map[natural]bool{}
	for _, e := range epochs {
		known[natural(e.Epoch)] = true
	}
	for i := range lines {
		l := &lines[i]
		if q.epochs.text != "" {
			l.epoch = q.epochs.first
		}
		if known[l.epoch] {
			continue
		}
		// Asking for it gets the error that lists the epochs there are.
		if _, err := collect(c.List(ctx, request.Dataset, client.At(int64(l.epoch)))); err != nil {
			return fmt.Errorf("%s, line %d: %w; if the file counts epochs by position, as CARP's do, name the step with --epoch", q.batch, l.number, err)
		}
	}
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
		one := client.Query{Dataset: request.Dataset, Epochs: client.At(int64(l.epoch)), Min: l.begin, Max: l.end, Where: request.Where}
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
		total = client.Stats{Runs: total.Runs + s.Runs, RunsRead: total.RunsRead + s.RunsRead, BytesRead: total.BytesRead + s.BytesRead}
	}
	q.report(totalRows, total)
	return nil
}

func readBatch(path string) ([]batchLine, error) {
	if path == "-" {
		return parseBatch("standard input", os.Stdin)
	}
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return parseBatch(path, f)
}

func parseBatch(name string, r io.Reader) (lines []batchLine, err error) {
	s := bufio.NewScanner(r)
	number, first := 1, true
	for ; s.Scan(); number++ {
		text, _, _ := strings.Cut(strings.TrimPrefix(s.Text(), "\ufeff"), "#")
		if strings.TrimSpace(text) == "" {
			continue
		}
		fields := strings.Split(text, ",")
		for i, f := range fields {
			fields[i] = strings.Trim(f, " \t\r\"")
		}
		header := first && len(fields) == 3 && !slices.ContainsFunc(fields, isNumber)
		if first = false; header {
			continue
		}
		l, err := parseBatchLine(fields)
		if err != nil {
			return nil, fmt.Errorf("%s, line %d: %w", name, number, err)
		}
		l.number = number
		lines = append(lines, l)
	}
	if s.Err() != nil {
		return nil, fmt.Errorf("%s, line %d: %w", name, number, s.Err())
	}
	if len(lines) == 0 {
		return nil, fmt.Errorf("%s holds no epoch,begin,end lines", name)
	}
	return lines, nil
}

func isNumber(text string) bool {
	_, err := strconv.ParseFloat(text, 64)
	return err == nil
}

func parseBatchLine(fields []string) (l batchLine, err error) {
	if len(fields) != 3 {
		return l, fmt.Errorf("%s, but a line is epoch,begin,end", counted(len(fields), "field"))
	}
	if err := l.epoch.Set(fields[0]); err != nil {
		return l, fmt.Errorf("epoch %.40q: %w", fields[0], err)
	}
	if l.begin, l.end = fields[1], fields[2]; l.begin == "" || l.end == "" {
		return l, errors.New("a bound is empty; an open end is -inf or inf")
	}
	_, err = order.ParseBounds(l.begin, l.end)
	return l, err
}
