// Package frontend holds what the CLI and the web page share as users of the
// SDK, so that both read a request and a result alike.
package frontend

import (
	"math"
	"strconv"
	"strings"

	"github.com/sluicedb/sluice/client"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/record"
)

// Schema returns the layout of rows that have these columns.
func Schema(cols []client.Column) (*record.Schema, error) {
	out := make([]record.Column, len(cols))
	for i, c := range cols {
		out[i] = record.Column{Name: c.Name, Type: record.Type(c.Type), Nullable: c.Nullable}
	}
	return record.NewSchema(out)
}

// Drain lends each batch of a result to use, and returns the number of rows.
func Drain(result *client.Result, use func(*record.Batch) error) (rows int64, err error) {
	schema, err := Schema(result.Columns())
	if err != nil {
		return 0, err
	}
	for batch, err := range result.Batches() {
		b := record.Batch{Schema: schema, Data: batch.Data, Heap: batch.Heap}
		if err == nil {
			err = use(&b)
		}
		if err != nil {
			return rows, err
		}
		rows += int64(b.Len())
	}
	return rows, nil
}

// ParseEpochs reads N, A..B, A.., ..B or all. A zero-padded step, 0200, is decimal.
func ParseEpochs(text string) (first, last int64, err error) {
	if text == "all" {
		return 0, math.MaxInt64, nil
	}
	from, to, isRange := strings.Cut(text, "..")
	if !isRange {
		to = from
	}
	first, firstOK := parseEnd(from, 0)
	last, lastOK := parseEnd(to, math.MaxInt64)
	switch {
	case from+to == "" || !firstOK || !lastOK:
		return 0, 0, fault.Invalid.Errorf("want an epoch such as 200, a range such as 200..800, or all")
	case first > last:
		return 0, 0, fault.Invalid.Errorf("the first epoch, %d, is after the last, %d", first, last)
	}
	return first, last, nil
}

// parseEnd reads one end of a range, which is open if it is left out.
func parseEnd(text string, open int64) (epoch int64, ok bool) {
	if text == "" {
		return open, true
	}
	epoch, err := strconv.ParseInt(strings.TrimSpace(text), 10, 64)
	return epoch, err == nil && epoch >= 0
}
