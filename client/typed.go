package client

import (
	"context"
	"fmt"
	"iter"
	"reflect"
	"unsafe"

	"github.com/sluicedb/sluice/internal/record"
)

// Writer writes one writer's share of an epoch as structs.
//
// Each exported field of T is a column, named by its `sluice:"name"` tag or else
// by its name in lower case; the tag "-" leaves it out. A field is an integer, a
// float, a bool or a string, or a pointer to one, which makes the column
// nullable. An array is several columns, named by a tag such as `sluice:"x,y,z"`.
// The fields of an embedded struct count as T's own.
//
// A Writer is for one goroutine. After an error the epoch is aborted, and every
// later call returns that error.
type Writer[T any] struct {
	batches *BatchWriter
	mapping *mapping
	buf     record.Batch
}

// NewWriter joins an epoch, opening it if this is its first writer. ctx governs
// the writer's whole life. Always call Close.
func NewWriter[T any](ctx context.Context, c *Client, spec EpochSpec) (*Writer[T], error) {
	m, err := mappingOf(reflect.TypeFor[T]())
	if err != nil {
		return nil, err
	}
	w, err := c.NewBatchWriter(ctx, spec, publicColumns(m.schema.Columns()))
	if err != nil {
		return nil, err
	}
	return &Writer[T]{w, m, record.Batch{Schema: m.schema}}, nil
}

// Write sends rows, one or millions at a time, and blocks while the stores are behind.
func (w *Writer[T]) Write(rows ...T) error {
	for i := 0; ; {
		for w.buf.Reset(); i < len(rows) && w.buf.Size() < record.BatchBytes/2; i++ {
			w.mapping.pack(&w.buf, unsafe.Pointer(&rows[i]))
		}
		if err := w.batches.Write(Batch{w.buf.Data, w.buf.Heap}); err != nil || i == len(rows) {
			return err
		}
	}
}

// Renegotiate is [BatchWriter.Renegotiate]: the keys from here on are distributed differently.
func (w *Writer[T]) Renegotiate() error { return w.batches.Renegotiate() }

// Finish is [BatchWriter.Finish]: it ends this writer's share without waiting for the others.
func (w *Writer[T]) Finish() error { return w.batches.Finish() }

// Commit finishes, and waits until all writers have and the epoch is durable and visible.
func (w *Writer[T]) Commit() (EpochInfo, error) { return w.batches.Commit() }

// Close aborts the epoch for all its writers, unless this one has finished.
func (w *Writer[T]) Close() error { return w.batches.Close() }

// Rows runs a query and yields its rows as structs. It reads the columns that T
// has, as [Writer] describes, whatever q.Columns says; an int64 field named
// Epoch receives each row's epoch. A field may be wider than its column, but
// never narrower. An error is the last thing yielded.
func Rows[T any](ctx context.Context, c *Client, q Query) iter.Seq2[T, error] {
	return structs[T](func(columns []string) (*Result, error) {
		q.Columns = columns
		return c.Query(ctx, q)
	})
}

func structs[T any](start func(columns []string) (*Result, error)) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		if err := yieldStructs(start, yield); err != nil {
			var none T
			yield(none, err)
		}
	}
}

func yieldStructs[T any](start func(columns []string) (*Result, error), yield func(T, error) bool) error {
	m, err := mappingOf(reflect.TypeFor[T]())
	if err != nil {
		return err
	}
	result, err := start(record.Names(m.schema.Columns()))
	if err != nil {
		return err
	}
	defer result.Close()
	convert, err := record.NewConverter(result.schema, m.schema)
	if err != nil {
		return fmt.Errorf("reading into %v: %w", reflect.TypeFor[T](), err)
	}
	var value, zero T
	converted := record.Batch{Schema: m.schema}
	for batch, err := range result.Batches() {
		if err != nil {
			return err
		}
		b := convert.All(&converted, &record.Batch{Schema: result.schema, Data: batch.Data, Heap: batch.Heap})
		for row := range b.Len() {
			value = zero
			if m.unpack(unsafe.Pointer(&value), b, row); !yield(value, nil) {
				return nil
			}
		}
	}
	return nil
}
