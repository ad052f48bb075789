package cli

import (
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/sluicedb/sluice/client"
	"github.com/sluicedb/sluice/internal/expr"
	"github.com/sluicedb/sluice/internal/order"
)

// selection holds the flags that choose rows and columns.
type selection struct {
	epochs              epochRange
	min, max, by, where string
	columns, tags       []string
	desc, limited       bool
	partial             bool
	limit               natural
}

func (s *selection) addFlags(cmd *cobra.Command, t *target) {
	f := cmd.Flags()
	f.Var(&s.epochs, "epoch", "epochs to read (default all)")
	f.StringArrayVar(&s.tags, "tag", nil, "only the epochs whose tags match `NAME=PATTERN`; may be repeated")
	f.StringVar(&s.min, "min", "", "least key `X`, inclusive")
	f.StringVar(&s.max, "max", "", "greatest key `Y`, inclusive")
	f.StringVar(&s.by, "by", "", "bound and order by the numeric column `COL` instead of the key")
	f.StringVar(&s.where, "where", "", "keep the rows for which `EXPR` is true")
	f.StringSliceVar(&s.columns, "columns", nil, "columns to return, as `a,b` (default epoch and all stored ones)")
	f.BoolVar(&s.desc, "desc", false, "greatest key first, within each epoch")
	f.Var(&s.limit, "limit", "stop after N rows in all")
	f.BoolVar(&s.partial, "partial", false, "answer even if no copy of some rows can be read, and say which")
	completeFlag(cmd, t.completeBy, "by")
	completeFlag(cmd, t.completeEpochs, "epoch")
	completeFlag(cmd, t.completeColumnList, "columns")
}

// bounds gives --min and --max as the SDK takes them.
func (s *selection) bounds() (least, greatest any, err error) {
	if _, err := order.ParseBounds(s.min, s.max); err != nil {
		return nil, nil, usageError{err}
	}
	if s.min != "" {
		least = s.min
	}
	if s.max != "" {
		greatest = s.max
	}
	return least, greatest, nil
}

// request checks the flags as far as that is possible without the data.
func (s *selection) request(cmd *cobra.Command, dataset string) (q client.Query, err error) {
	s.limited = given(cmd, "limit")
	q = client.Query{Dataset: dataset, Epochs: s.epochs.epochs(), By: s.by, Where: s.where, Descending: s.desc, Limit: int64(s.limit), Tags: s.tags, Partial: s.partial}
	if q.Min, q.Max, err = s.bounds(); err != nil {
		return q, err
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

// noRows reports --limit 0, which the SDK would take for no limit.
func (s *selection) noRows() bool { return s.limited && s.limit == 0 }
