package cli

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/sluicedb/sluice/client"
	"github.com/sluicedb/sluice/internal/frontend"
	"github.com/sluicedb/sluice/internal/record"
)

// announceScan warns, before the wait, if a query's By has no index.
func (c *console) announceScan(ctx context.Context, from *client.Client, q client.Query) error {
	if q.By == "" {
		return nil
	}
	epochs, err := from.EpochsOf(ctx, q)
	c.warnUnindexed(epochs, q.By)
	return err
}

func (c *console) warnUnindexed(epochs []client.EpochInfo, by string) {
	var scanned []int64
	for _, e := range epochs {
		column := columnOf(e, by)
		if !column.Type.Numeric() {
			return // there is no --by, or the query will be refused
		}
		if by = column.Name; by != e.Key && !slices.Contains(e.Indexes, by) {
			scanned = append(scanned, e.Epoch)
		}
	}
	if len(scanned) > 0 {
		c.notef("warning: no index on %s, so scanning %s (%s); ingest with --index %s to avoid that", by, counted(len(scanned), "epoch"), firstFew(scanned), shellWord(by))
	}
}

// columnOf finds a column as the daemons do, in any case. Its type is 0 if the epoch has none.
func columnOf(e client.EpochInfo, typed string) record.Column {
	if schema, err := frontend.Schema(e.Columns); err == nil {
		if i := schema.Index(record.Respell(typed, schema.Columns())); i >= 0 {
			return schema.Columns()[i]
		}
	}
	return record.Column{}
}

// hintBy names the flag in the daemons' refusal of an epoch without a key,
// which has no kind of its own.
func hintBy(err error) error {
	if errors.Is(err, client.ErrInvalid) && strings.Contains(err.Error(), "has no key") {
		return fmt.Errorf("%w with --by COL", err)
	}
	return err
}
