package cli

import (
	"context"
	"crypto/rand"
	"errors"
	"runtime"
	"sync"
	"sync/atomic"

	"github.com/sluicedb/sluice/client"
	"github.com/sluicedb/sluice/internal/expr"
	"github.com/sluicedb/sluice/internal/record"
)

// part is one writer's share of an epoch.
type part interface {
	Read(emit func(*record.Batch) error) error
}

// epochWrite stores one epoch, with a writer for each part.
type epochWrite struct {
	client *client.Client
	epoch  client.EpochSpec
	parts  []part
	// in is the schema of the parts, and out that with the derived columns.
	in, out *record.Schema
	derive  []string
	notef   func(format string, args ...any)
	// piped says that the parts may wait for each other, so all are read at once.
	piped bool
	share share

	next  atomic.Int64 // the rank that a worker takes next
	mu    sync.Mutex
	cause error
	// read is set once a part has been touched.
	read atomic.Bool
	// ended is closed once no part is being read. One on a silent pipe is not waited for.
	ended chan struct{}
	// committing says that all rows were sent, so that a failure leaves the outcome open.
	committing bool
}

// share makes a process one of an epoch's several writers, unless writers is 0. It then has one part.
type share struct {
	rank, writers int
	attempt       string
}

func (w *epochWrite) hasEnded() bool {
	select {
	case <-w.ended:
		return true
	default:
		return false
	}
}

// run returns once the epoch is committed or never will be.
func (w *epochWrite) run(ctx context.Context) (client.EpochInfo, error) {
	w.epoch.Writers, w.epoch.Attempt = len(w.parts), rand.Text()
	if w.ended = make(chan struct{}); w.share.writers > 0 {
		w.epoch.Writers, w.epoch.Attempt = w.share.writers, w.share.attempt
	}

	// An interrupt stops the writers only until the last one finishes. After that
	// the epoch will commit regardless, and the user should be told that it has.
	life, kill := context.WithCancel(context.WithoutCancel(ctx))
	defer kill()
	spare := context.AfterFunc(ctx, kill)
	defer spare()

	healthy, failed := context.WithCancel(ctx)
	defer failed()
	last, err := interruptible(healthy, func() (*client.BatchWriter, error) { return w.writeParts(life, failed), nil })
	if err == nil && spare() {
		defer last.Close()
		defer context.AfterFunc(ctx, func() {
			w.notef("stopping once epoch %d is committed; a second signal stops at once", w.epoch.Epoch)
		})()
		w.committing = true
		return last.Commit()
	}
	if ctx.Err() != nil {
		return client.EpochInfo{}, context.Cause(ctx)
	}
	return client.EpochInfo{}, w.failure()
}

// writeParts returns the writer of the last part unfinished, or nil after a failure.
func (w *epochWrite) writeParts(ctx context.Context, failed func()) (last *client.BatchWriter) {
	var wg sync.WaitGroup
	workers := min(len(w.parts), max(2, min(runtime.GOMAXPROCS(0), 8)))
	if w.piped {
		workers = len(w.parts)
	}
	for range workers {
		wg.Go(func() {
			scratch := record.Batch{Schema: w.out}
			for w.failure() == nil {
				rank := int(w.next.Add(1)) - 1
				if rank >= len(w.parts) {
					return
				}
				writer, err := w.writePart(ctx, rank, &scratch)
				if err == nil && rank == len(w.parts)-1 {
					last = writer
				} else if err == nil {
					err = writer.Finish()
				}
				if err != nil {
					w.fail(err)
					if writer != nil {
						_ = writer.Close()
					}
					failed()
				}
			}
		})
	}
	wg.Wait()
	defer close(w.ended)
	if last != nil && w.failure() != nil {
		_ = last.Close()
		return nil
	}
	return last
}

// writePart returns the writer, if it got one, even with an error.
func (w *epochWrite) writePart(ctx context.Context, rank int, scratch *record.Batch) (*client.BatchWriter, error) {
	epoch := w.epoch
	epoch.Rank = w.share.rank + rank
	writer, err := w.client.NewBatchWriter(ctx, epoch, columnsOf(w.out))
	if err != nil {
		return nil, err
	}
	w.read.Store(true)
	write := func(b *record.Batch) error { return writer.Write(client.Batch{Data: b.Data, Heap: b.Heap}) }
	if len(w.derive) == 0 {
		return writer, w.parts[rank].Read(write)
	}
	deriver, err := expr.NewDeriver(w.in, w.derive)
	if err != nil {
		return writer, err
	}
	return writer, w.parts[rank].Read(func(b *record.Batch) error {
		scratch.Reset()
		deriver.Apply(scratch, b)
		return write(scratch)
	})
}

// fail keeps the first cause. ErrAborted is usually the echo of another
// writer's failure, which may be reported later.
func (w *epochWrite) fail(err error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.cause == nil || errors.Is(w.cause, client.ErrAborted) && !errors.Is(err, client.ErrAborted) {
		w.cause = err
	}
}

func (w *epochWrite) failure() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.cause
}
