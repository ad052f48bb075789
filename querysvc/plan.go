package querysvc

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/expr"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/order"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/record"
	"github.com/sluicedb/sluice/internal/wire"
)

// plan is a checked selection and the epochs that it covers.
type plan struct {
	*server
	ctx      context.Context
	selected []*peerpb.Epoch
	bounds   order.Bounds
	by       string
	where    string
	uses     []record.Column // the stored columns in where
	partial  bool
	stats    *pb.Stats

	mu     sync.Mutex
	failed map[copyName]error
}

func (s *server) plan(ctx context.Context, sel *pb.Selection) (p *plan, err error) {
	p = &plan{server: s, ctx: ctx, by: sel.GetBy(), where: sel.GetWhere(), partial: sel.GetPartial(), stats: new(pb.Stats), failed: map[copyName]error{}}
	if p.bounds, err = order.ParseBounds(wire.NumberText(sel.GetMin()), wire.NumberText(sel.GetMax())); err != nil {
		return nil, err
	}
	if p.selected, err = s.epochs(ctx, sel.GetDataset(), sel.GetEpochs(), sel.GetTags()); err != nil {
		return nil, err
	}
	if p.by != "" {
		p.by = record.Respell(p.by, p.columns())
	}
	for _, e := range p.selected {
		for _, shard := range e.Shards {
			p.stats.Runs += shard.Runs
		}
		if p.by != "" || !p.bounds.Open() {
			if err := p.checkKey(e); err != nil {
				return nil, err
			}
		}
		if !p.byKey(e) && !slices.Contains(e.Info.Indexes, p.by) {
			p.stats.UnindexedEpochs++
		}
	}
	if p.where == "" {
		return p, nil
	}
	all := p.columns()
	where, err := expr.Parse(p.where)
	if err == nil {
		p.where = where.Respell(all)
		where, err = expr.Parse(p.where)
	}
	if err != nil {
		return nil, err
	}
	// Checking here finds a mistake even if no store needs to be asked.
	schema, err := record.NewSchema(all[:min(len(all), record.MaxColumns)])
	if err == nil && len(all) <= record.MaxColumns {
		_, err = where.Filter(schema)
	}
	p.uses = slices.DeleteFunc(all[1:], func(c record.Column) bool { return !slices.Contains(where.Columns(), c.Name) })
	return p, err
}

// byKey reports whether an epoch is wanted in the order in which it is stored.
func (p *plan) byKey(e *peerpb.Epoch) bool { return p.by == "" || p.by == e.Info.Key }

// key returns the column that bounds and order refer to.
func (p *plan) key(e *peerpb.Epoch) record.Column {
	return wire.Column(e.Info.Columns, cmp.Or(p.by, e.Info.Key))
}

// checkKey refuses an epoch that has no such column.
func (p *plan) checkKey(e *peerpb.Epoch) error {
	switch c := p.key(e); {
	case c.Name == "":
		return fault.Invalid.Errorf("epoch %d of %s has no key; name a column to go by", e.Info.Epoch, e.Info.Dataset)
	case c.Type == 0:
		return fmt.Errorf("epoch %d: %w", e.Info.Epoch, record.UnknownColumn(c.Name, wire.ColumnsOf(e.Info.Columns)))
	case !c.Type.Numeric():
		return fault.Invalid.Errorf("rows can go only by a number, but column %q is %s", c.Name, c.Type)
	}
	return nil
}

// checkKeys is checkKey for every selected epoch.
func (p *plan) checkKeys() error {
	for _, e := range p.selected {
		if err := p.checkKey(e); err != nil {
			return err
		}
	}
	return nil
}

// checkWhole is for answers of several counts, which must all be of the same rows.
func (p *plan) checkWhole() error {
	if p.partial {
		return fault.Invalid.Errorf("histograms and quantiles cannot be partial")
	}
	return nil
}

// columns returns the epoch column, then each column of any selected epoch as first seen.
func (p *plan) columns() []record.Column {
	all := []record.Column{{Name: record.EpochColumn, Type: record.Int64}}
	seen := map[string]bool{}
	for _, e := range p.selected {
		for _, c := range wire.ColumnsOf(e.Info.Columns) {
			if !seen[c.Name] {
				all, seen[c.Name] = append(all, c), true
			}
		}
	}
	return all
}

// layout returns the one schema that holds the named columns of every selected epoch exactly.
func (p *plan) layout(names []string) (*record.Schema, error) {
	all := p.columns()
	cols, place := all, map[string]int{}
	if len(names) > 0 {
		cols = nil
		for _, name := range names {
			name = record.Respell(name, all)
			i := slices.IndexFunc(all, func(c record.Column) bool { return c.Name == name })
			if i < 0 {
				return nil, record.UnknownColumn(name, all)
			}
			cols = append(cols, all[i])
		}
	}
	for i, c := range cols {
		place[c.Name] = i
	}
	present := make([]int, len(cols))
	for _, e := range p.selected {
		for _, c := range wire.ColumnsOf(e.Info.Columns) {
			i, wanted := place[c.Name]
			if !wanted {
				continue
			}
			t, ok := record.Widen(cols[i].Type, c.Type)
			if !ok {
				return nil, fault.Invalid.Errorf("column %q is %s in epoch %d but %s before it, and no type holds both; choose other columns or fewer epochs", c.Name, c.Type, e.Info.Epoch, cols[i].Type)
			}
			cols[i].Type, cols[i].Nullable = t, cols[i].Nullable || c.Nullable
			present[i]++
		}
	}
	for i := range cols {
		cols[i].Nullable = cols[i].Nullable || cols[i].Name != record.EpochColumn && present[i] < len(p.selected)
	}
	return record.NewSchema(cols)
}

// filter returns what the stores need in order to choose an epoch's rows.
func (p *plan) filter(e *peerpb.Epoch) *peerpb.Filter {
	keys := p.bounds.Range(p.key(e).Type)
	f := &peerpb.Filter{MinKey: keys.Min, MaxKey: keys.Max, Keyless: p.bounds.Open(), Where: p.where}
	f.Absent = wire.Columns(slices.DeleteFunc(slices.Clone(p.uses), func(c record.Column) bool {
		return slices.ContainsFunc(e.Info.Columns, func(have *pb.Column) bool { return have.Name == c.Name })
	}))
	return f
}

// within narrows a filter to some keys.
func within(f *peerpb.Filter, keys order.Range) *peerpb.Filter {
	f.MinKey, f.MaxKey, f.Keyless = max(f.MinKey, keys.Min), min(f.MaxKey, keys.Max), false
	return f
}

// shardsFor prunes the shards that a filter chooses nothing from.
func shardsFor(e *peerpb.Epoch, f *peerpb.Filter) []*peerpb.Shard {
	return slices.DeleteFunc(slices.Clone(e.Shards), func(s *peerpb.Shard) bool {
		return max(s.MinKey, f.MinKey) > min(s.MaxKey, f.MaxKey) && (!f.Keyless || s.KeylessRows == 0)
	})
}

// errChanged says that an epoch was replaced or removed under a call.
var errChanged = fault.Aborted.Errorf("an epoch was replaced or removed while it was being read; try again")

// same reports whether two records of an epoch name the same files.
func same(a, b *peerpb.Epoch) bool { return a.Info.Commit == b.Info.Commit && a.Revision == b.Revision }

// maxTries bounds how often a call starts again because an epoch was replaced,
// or a step of its compaction was committed.
const maxTries = 32

// compacted reads selected epoch i, and again whenever compaction has moved its rows.
func (p *plan) compacted(i int, read func(*peerpb.Epoch) error) error {
	err := read(p.selected[i])
	for try := 1; errors.Is(err, errChanged) && try < maxTries; try++ {
		info := p.selected[i].Info
		now, lookup := p.epoch(p.ctx, info.Dataset, info.Epoch)
		if lookup != nil || now.Info.Commit != info.Commit {
			break
		}
		p.selected[i], err = now, read(now)
	}
	return err
}

// planned runs a call that answers all at once, again if an epoch changes under it.
func planned[T any](ctx context.Context, s *server, sel *pb.Selection, call func(*plan) (T, error)) (result T, err error) {
	for range maxTries {
		var p *plan
		if p, err = s.plan(ctx, sel); err == nil {
			result, err = call(p)
		}
		if !errors.Is(err, errChanged) {
			break
		}
	}
	return result, err
}
