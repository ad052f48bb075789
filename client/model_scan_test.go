package client_test

import (
	"cmp"
	"slices"

	"github.com/sluicedb/sluice/client"
)

// model is a dataset held in memory and queried by brute force.
type model struct {
	name   string
	by     string        // the column that stands for the key in queries, if any
	epochs []*modelEpoch // ascending
}

type modelEpoch struct {
	number  int64
	columns []client.Column
	key     int
	rows    []row
	sorted  []row // by key, the keyless ones last
}

func (e *modelEpoch) keyType() client.Type { return e.columns[e.key].Type }

func (e *modelEpoch) index(name string) int {
	return slices.IndexFunc(e.columns, func(c client.Column) bool { return c.Name == name })
}

// get returns a value by its column's name, which is null if there is no such column.
func (e *modelEpoch) get(r row, name string) (value, client.Type) {
	if i := e.index(name); i >= 0 {
		return r[i], e.columns[i].Type
	} else if name == "epoch" {
		return value{bits: uint64(e.number)}, client.Int64
	}
	return value{null: true}, 0
}

func (e *modelEpoch) compare(a, b row) int {
	t, x, y := e.keyType(), a[e.key], b[e.key]
	switch xless, yless := x.keyless(t), y.keyless(t); {
	case xless && yless:
		return 0
	case xless:
		return 1
	case yless:
		return -1
	}
	return compareKeys(t, x, y)
}

func (e *modelEpoch) inOrder() []row {
	if e.sorted == nil {
		e.sorted = slices.SortedFunc(slices.Values(e.rows), e.compare)
	}
	return e.sorted
}

// filters gives each expression its meaning in Go.
var filters = map[string]func(*modelEpoch, row) bool{
	"": func(*modelEpoch, row) bool { return true },
	"x > 0": func(e *modelEpoch, r row) bool {
		x, t := e.get(r, "x")
		return !x.null && x.float(t) > 0
	},
	"x >= 124 or epoch == 20": func(e *modelEpoch, r row) bool {
		x, t := e.get(r, "x")
		return !x.null && x.float(t) >= 124 || e.number == 20
	},
	"k > 3 and x < 60": func(e *modelEpoch, r row) bool {
		x, t := e.get(r, "x")
		k, keyType := e.get(r, "k")
		return !x.null && x.float(t) < 60 && !k.null && k.float(keyType) > 3
	},
	"x > 1000": func(*modelEpoch, row) bool { return false },
}

// selection is a query's choice of rows; an empty bound is open.
type selection struct {
	first, last     int64
	min, max, where string
}

func (m *model) query(s selection) client.Query {
	q := client.Query{Dataset: m.name, Epochs: client.Between(s.first, s.last), Where: s.where, By: m.by}
	if s.min != "" {
		q.Min = s.min
	}
	if s.max != "" {
		q.Max = s.max
	}
	return q
}

func (m *model) selected(s selection) []*modelEpoch {
	return slices.DeleteFunc(slices.Clone(m.epochs), func(e *modelEpoch) bool { return e.number < s.first || e.number > s.last })
}

// scan returns the chosen rows that have a key, ascending, and those that have none.
func (e *modelEpoch) scan(s selection) (keyed, keyless []row) {
	t, filter := e.keyType(), filters[s.where]
	lo, hi := against(t, cmp.Or(s.min, "-Inf")), against(t, cmp.Or(s.max, "Inf"))
	for _, r := range e.inOrder() {
		switch key := r[e.key]; {
		case !filter(e, r):
		case key.keyless(t):
			if s.min == "" && s.max == "" {
				keyless = append(keyless, r)
			}
		case lo(key) >= 0 && hi(key) <= 0:
			keyed = append(keyed, r)
		}
	}
	return keyed, keyless
}

// ties returns an answer as groups of rows, within which any order is right.
func (m *model) ties(s selection, descending bool, columns []client.Column) (groups [][]row) {
	for _, e := range m.selected(s) {
		keyed, keyless := e.scan(s)
		if descending {
			slices.Reverse(keyed)
		}
		rows := append(keyed, keyless...)
		projected, start := e.project(rows, columns), 0
		for i := range rows {
			if i+1 == len(rows) || e.compare(rows[i], rows[i+1]) != 0 {
				groups, start = append(groups, projected[start:i+1]), i+1
			}
		}
	}
	return groups
}

func (e *modelEpoch) project(rows []row, columns []client.Column) []row {
	out := make([]row, len(rows))
	for i := range out {
		out[i] = make(row, len(columns))
	}
	for col, c := range columns {
		from := e.index(c.Name)
		for i, r := range rows {
			if from < 0 {
				out[i][col], _ = e.get(r, c.Name)
			} else {
				out[i][col] = r[from].widen(e.columns[from].Type, c.Type)
			}
		}
	}
	return out
}

// names returns the default columns of a query.
func (m *model) names(s selection) []string {
	names := []string{"epoch"}
	for _, e := range m.selected(s) {
		for _, c := range e.columns {
			if !slices.Contains(names, c.Name) {
				names = append(names, c.Name)
			}
		}
	}
	return names
}
