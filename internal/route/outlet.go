package route

import (
	"cmp"
	"context"
	"sync"

	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/record"
	"github.com/sluicedb/sluice/internal/tree"
	"github.com/sluicedb/sluice/internal/wire"
)

// outlet batches the rows for one store. A full stream blocks whoever sends,
// and so in the end the writers.
type outlet struct {
	fan   *Fan
	addr  string
	hello *peerpb.AppendRequest
	size  int

	mu     sync.Mutex
	buf    record.Batch
	stream peerpb.StoreService_AppendClient
	err    error
}

// send buffers the listed rows of b.
func (o *outlet) send(b *record.Batch, rows []uint32) error {
	if len(rows) == 0 {
		return nil
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	width := b.Schema.Width()
	for len(rows) > 0 && o.err == nil {
		n := min(len(rows), max(1, (o.size-o.buf.Size())/width))
		if b.Schema.HasStrings() {
			n = 1
		}
		o.buf.Gather(b, rows[:n])
		if rows = rows[n:]; o.buf.Size()+width > o.size {
			o.flush()
		}
	}
	return o.err
}

// sendAll passes a batch on without copying it, if it is worth a message.
func (o *outlet) sendAll(b *record.Batch) error {
	o.mu.Lock()
	defer o.mu.Unlock()
	if len(b.Data) >= minBatch && len(b.Heap) <= record.BatchBytes {
		o.emit(b)
		return o.err
	}
	if o.buf.Append(b, 0, b.Len()); o.buf.Size() >= o.size-minBatch {
		o.flush()
	}
	return o.err
}

func (o *outlet) flush() {
	if o.buf.Len() > 0 {
		o.emit(&o.buf)
		o.buf.Reset()
	}
}

func (o *outlet) emit(b *record.Batch) {
	if o.stream == nil && o.err == nil {
		var err error
		if o.stream, err = peerpb.NewStoreServiceClient(o.fan.network.Data(o.addr)).Append(o.fan.ctx); err != nil {
			o.fail(err)
			return
		}
		_ = o.stream.Send(o.hello) // the next send fails too
	}
	if o.err == nil && o.stream.Send(&peerpb.AppendRequest{Batch: wire.Batch(b)}) != nil {
		_, err := o.stream.CloseAndRecv()
		o.fail(cmp.Or(err, fault.Aborted.Errorf("the store at %s stopped taking rows", o.addr)))
	}
}

func (o *outlet) fail(err error) {
	o.err = cmp.Or(context.Cause(o.fan.ctx), tree.Lost("a store", err))
}

// finish sends what is buffered and ends the stream.
func (o *outlet) finish() {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.flush(); o.stream != nil {
		_ = o.stream.CloseSend()
	}
}

// confirm waits until the store has every row.
func (o *outlet) confirm() error {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.stream != nil && o.err == nil {
		if _, err := o.stream.CloseAndRecv(); err != nil {
			o.fail(err)
		}
	}
	return o.err
}
