package cli

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/sluicedb/sluice/client"
	"github.com/sluicedb/sluice/internal/record"
)

// announceScan warns, before the wait, if a query's By has no index.
func (c *console) announceScan(ctx context.Context, from *client.Client, q client.Query) error {
	if q.By == "" {
		return nil
	}
	epochs, err := collect(from.List(ctx, q.Dataset, q.Epochs))
	c.warnUnindexed(epochs, q.By)
	return err
}

func (c *console) warnUnindexed(epochs []client.EpochInfo, by string) {
	var scanned []int64
	for _, e := range epochs {
		if schema, err := schemaOf(e.Columns); err == nil {
			by = record.Respell(by, schema.Columns())
		}
		if !columnType(e, by).Numeric() {
			return // there is no --by, or the query will be refused
		}
		if by != e.Key && !slices.Contains(e.Indexes, by) {
			scanned = append(scanned, e.Epoch)
		}
	}
	if len(scanned) > 0 {
		c.notef("warning: no index on %s, so scanning %s (%s); ingest with --index %s to avoid that", by, counted(len(scanned), "epoch"), firstFew(scanned), shellWord(by))
	}
}

// columnType is 0 if the epoch has no such column.
func columnType(e client.EpochInfo, name string) record.Type {
	if i := slices.IndexFunc(e.Columns, func(c client.Column) bool { return c.Name == name }); i >= 0 {
		return record.Type(e.Columns[i].Type)
	}
	return 0
}

// hintBy names the flag in the daemons' refusal of an epoch without a key,
// which has no kind of its own.
func hintBy(err error) error {
	if errors.Is(err, client.ErrInvalid) && strings.Contains(err.Error(), "has no key") {
		return fmt.Errorf("%w with --by COL", err)
	}
	return err
}
