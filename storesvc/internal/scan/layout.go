package scan

import (
	"slices"

	"github.com/sluicedb/sluice/internal/expr"
	"github.com/sluicedb/sluice/internal/record"
	"github.com/sluicedb/sluice/internal/runfile"
	"github.com/sluicedb/sluice/internal/wire"
)

// Sources of a column that is not stored.
const (
	fromEpoch = -1
	fromNull  = -2
)

// layout is the form in which a scan holds rows: the columns of the result,
// then whatever else sorting and filtering need.
type layout struct {
	schema  *record.Schema
	sources []int // for each column, a stored one, fromEpoch or fromNull
	text    []int // the stored string columns among them
	key     int
	where   *expr.Expr
}

func newLayout(s *Shard, result []record.Column, withKey bool) (*layout, error) {
	l := new(layout)
	stored := s.schema.Columns()
	wanted := slices.Clone(result)
	if withKey && s.key >= 0 {
		wanted = append(wanted, stored[s.key])
	}
	if len(wanted) == 0 {
		wanted = append(wanted, record.Column{Name: record.EpochColumn}) // so that rows can be counted
	}
	if text := s.filter.GetWhere(); text != "" {
		var err error
		if l.where, err = expr.Parse(text); err != nil {
			return nil, err
		}
		known := slices.Concat(stored, wire.ColumnsOf(s.filter.Absent), []record.Column{{Name: record.EpochColumn, Type: record.Int64}})
		for _, c := range known {
			if slices.Contains(l.where.Columns(), c.Name) {
				wanted = append(wanted, c)
			}
		}
	}

	var cols []record.Column
	for _, c := range wanted {
		if slices.ContainsFunc(cols, func(have record.Column) bool { return have.Name == c.Name }) {
			continue
		}
		source := s.schema.Index(c.Name)
		switch {
		case source >= 0:
			c.Type, c.Nullable = stored[source].Type, c.Nullable || stored[source].Nullable
			if c.Type == record.String {
				l.text = append(l.text, source)
			}
		case c.Name == record.EpochColumn:
			source, c.Type = fromEpoch, record.Int64
		default:
			source, c.Nullable = fromNull, true
		}
		cols, l.sources = append(cols, c), append(l.sources, source)
	}
	if l.key = -1; s.key >= 0 {
		l.key = slices.Index(l.sources, s.key)
	}
	var err error
	l.schema, err = record.NewSchema(cols)
	return l, err
}

// prefetch starts to read pages first to end-1 of the layout's stored columns.
func (l *layout) prefetch(run *runfile.Run, first, end int) {
	for _, col := range l.sources {
		if col >= 0 {
			run.Prefetch(col, first, end)
		}
	}
}
