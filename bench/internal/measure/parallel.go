package measure

import (
	"context"
	"sync/atomic"

	"golang.org/x/sync/errgroup"
)

// Parallel does steps 0 to n-1 in some goroutines, until one fails. Each goroutine
// calls newStep once, and so can have state of its own.
func Parallel(ctx context.Context, goroutines, n int, newStep func() func(i int) error) error {
	var next atomic.Int64
	g, ctx := errgroup.WithContext(ctx)
	for range goroutines {
		g.Go(func() (err error) {
			step := newStep()
			for i := int(next.Add(1)); i <= n && err == nil; i = int(next.Add(1)) {
				if err = ctx.Err(); err == nil {
					err = step(i - 1)
				}
			}
			return err
		})
	}
	return g.Wait()
}
