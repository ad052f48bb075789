package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/sluicedb/sluice/client"
	"github.com/sluicedb/sluice/internal/wire"
)

func (q *query) checkSaveFlags(cmd *cobra.Command) error {
	if q.noRows() {
		return usagef("--limit 0 leaves nothing to save")
	}
	return cmp.Or(asUsage(wire.CheckTable(q.save)), refuse(cmd, "with --save, which keeps only ids", "columns", "output"))
}

func (q *query) saveIDs(ctx context.Context, c *client.Client, request client.Query) error {
	rows, stats, err := c.Table(q.save).Save(ctx, request, q.replace)
	if errors.Is(err, client.ErrExists) {
		return fmt.Errorf("%w; use --replace to swap it", err)
	} else if err != nil {
		return err
	}
	q.notef("%s: saved the ids of %s", q.save, counted(rows, "row"))
	q.report(q.console, rows, stats)
	return nil
}
