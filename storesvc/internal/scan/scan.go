package scan

import (
	"cmp"
	"context"
	"errors"
	"math"
	"runtime"
	"sync"

	"github.com/sluicedb/sluice/internal/record"
)

// Request says how rows are wanted.
type Request struct {
	Schema     *record.Schema
	Descending bool
	Limit      int64 // 0 for none
}

var (
	errEnough = errors.New("the limit is reached")
	batches   = sync.Pool{New: func() any { return new(record.Batch) }}
)

// Scan lends the shard's chosen rows to emit, in key order, then the keyless ones.
func (s *Shard) Scan(ctx context.Context, req Request, emit func(*record.Batch) error) error {
	l, err := newLayout(s, req.Schema.Columns(), true)
	if err != nil {
		return err
	}
	convert, err := record.NewConverter(l.schema, req.Schema)
	if err != nil {
		return err
	}
	left := req.Limit
	if left == 0 {
		left = math.MaxInt64
	}
	out := batches.Get().(*record.Batch)
	out.Schema = req.Schema
	err = s.each(ctx, l, newPlanner(s, l, req.Descending, req.Limit), true, func(w *window) error {
		rows := w.sorted[:min(int64(len(w.sorted)), left)]
		left -= int64(len(rows))
		if err := w.send(convert, out, rows, emit); err != nil {
			return err
		}
		if left == 0 {
			return errEnough
		}
		return nil
	})
	if err != nil && !errors.Is(err, errEnough) {
		return err // out may still be on loan
	}
	batches.Put(out)
	return nil
}

// Workers is how many goroutines read for one call.
func Workers() int { return min(runtime.GOMAXPROCS(0), 4) }

// each loads windows in parallel and passes them to use in order.
func (s *Shard) each(ctx context.Context, l *layout, p *planner, sorted bool, use func(*window) error) (err error) {
	var loading, spare []*window
	defer func() {
		for _, w := range loading {
			err = cmp.Or(err, <-w.done)
		}
		for _, w := range append(loading, spare...) {
			windows.Put(w)
		}
	}()
	for more := true; ; {
		// While windows are small a limit is near, and reading ahead would be waste.
		for more && (len(loading) == 0 || p.budget == windowBytes && len(loading) <= Workers()) {
			pieces, err := p.next()
			if more = len(pieces) > 0; err != nil {
				return err
			} else if !more {
				break
			}
			if len(spare) == 0 {
				w, err := newWindow(l)
				if spare = append(spare, w); err != nil {
					return err
				}
			}
			w := spare[len(spare)-1]
			spare, loading = spare[:len(spare)-1], append(loading, w)
			go func() {
				err := w.load(s, l, pieces)
				if err == nil && sorted {
					w.sort(p.descending)
				}
				w.done <- err
			}()
		}
		if len(loading) == 0 {
			return nil
		}
		w := loading[0]
		loading, spare = loading[1:], append(spare, w)
		if err := errors.Join(<-w.done, ctx.Err()); err != nil {
			return err
		}
		if err := use(w); err != nil {
			return err
		}
	}
}
