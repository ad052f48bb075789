package columnar

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/ipc"

	"github.com/sluicedb/sluice/internal/input/frame"
	"github.com/sluicedb/sluice/internal/record"
)

const (
	arrowMagic = "ARROW1\x00\x00"
	// maxRecordBatch bounds one of the file's, which is held whole.
	maxRecordBatch = 1<<31 - 1
)

// MatchArrow recognises an IPC file, which is also Feather, or a stream. That
// has no magic number, so the framing of its first message has to do.
func MatchArrow(head []byte) bool {
	if bytes.HasPrefix(head, []byte(arrowMagic)) {
		return true
	}
	if len(head) < 12 || string(head[:4]) != "\xff\xff\xff\xff" {
		return false
	}
	size, root := binary.LittleEndian.Uint32(head[4:]), binary.LittleEndian.Uint32(head[8:])
	return size%8 == 0 && 48 <= size && size < 1<<24 && root%4 == 0 && 4 <= root && root <= 32
}

type arrowReader struct {
	file    *frame.File
	batches interface {
		Schema() *arrow.Schema
		Read() (arrow.RecordBatch, error)
	}
	stream *endWatcher // nil for a file
	places []int
	stores []storeArray
}

// endWatcher notices whether a stream was read to its end, and not to a marker.
type endWatcher struct {
	io.Reader
	starved bool
}

func (w *endWatcher) Read(p []byte) (int, error) {
	n, err := w.Reader.Read(p)
	w.starved = w.starved || n == 0 && err == io.EOF
	return n, err
}

// OpenArrow reads all record batches as one frame.
func OpenArrow(f *frame.File) frame.Reader { return &arrowReader{file: f} }

func (*arrowReader) Park()    {}
func (*arrowReader) Release() {}

func (r *arrowReader) Next() (frame.Frame, error) {
	fr := frame.Frame{Step: r.file.Step, Rank: frame.NoRank}
	if err := guarded(r.open); err != nil {
		return fr, r.file.Errorf("the Arrow file is cut off or damaged (%w)", err)
	}
	fields := r.batches.Schema().Fields()
	names := make([]string, len(fields))
	for i, f := range fields {
		names[i] = f.Name
	}
	columns := make([]column, len(fields))
	for i, declared := range r.file.Options.Declared(names) {
		columns[i].Name, columns[i].Nullable = names[i], fields[i].Nullable
		r.stores = append(r.stores, arrowType(&columns[i], fields[i].Type, declared.Type))
	}
	var err error
	if r.places, err = choose(r.file, &fr, columns); err != nil {
		return fr, r.file.Errorf("%w", err)
	}
	return fr, nil
}

func (r *arrowReader) open() error {
	options := []ipc.Option{ipc.WithBodySizeLimit(maxRecordBatch), ipc.WithEnsureNativeEndian(true)}
	head := make([]byte, len(arrowMagic))
	n, _ := frame.Fill(r.file.Content, head) // a failure persists
	var err error
	if string(head) != arrowMagic {
		r.stream = &endWatcher{Reader: io.MultiReader(bytes.NewReader(head[:n]), r.file.Content)}
		r.batches, err = ipc.NewReader(r.stream, options...)
		return err
	}
	whole, err := r.file.Content.Whole()
	if err == nil {
		r.batches, err = ipc.NewFileReader(whole, options...)
	}
	return err
}

func (r *arrowReader) Read(out *frame.Sink) (bool, error) {
	b := frame.NewBatch(out.Schema)
	defer frame.Recycle(b)
	for done := int64(0); ; {
		var batch arrow.RecordBatch
		err := guarded(func() (err error) {
			batch, err = r.batches.Read()
			return err
		})
		if err == io.EOF {
			return true, r.end(out)
		} else if err != nil {
			return true, r.file.Errorf("after %d rows, the Arrow file is cut off or damaged (%w)", done, err)
		}
		for from, rows := 0, int(batch.NumRows()); from < rows; {
			n := min(rows-from, batchRows(b.Schema))
			b.Grow(n)
			if err := guarded(func() error { return r.fill(b, batch, from, done) }); err != nil {
				return true, r.file.Errorf("%w", err)
			}
			if err := out.Flush(b); err != nil {
				return true, err
			}
			from, done = from+n, done+int64(n)
		}
	}
}

// fill gives b the rows of a record batch from the given one on, which follows done others in the file.
func (r *arrowReader) fill(b *record.Batch, batch arrow.RecordBatch, from int, done int64) error {
	for col, place := range r.places {
		values := batch.Column(place)
		store := withNulls(values, r.stores[place](values))
		for row := range b.Len() {
			if err := store(b, row, col, from+row); err != nil {
				return fmt.Errorf("row %d, column %s: %w", done+int64(row), b.Schema.Columns()[col].Name, err)
			}
		}
	}
	return nil
}

// end checks that a stream has stopped where it says it does.
func (r *arrowReader) end(out *frame.Sink) error {
	if r.stream == nil {
		return nil
	}
	if r.stream.starved {
		out.Warnf("%s: the Arrow stream lacks the mark of its end, so it may be cut short", r.file.Name)
	}
	n, err := frame.Fill(r.stream, make([]byte, 1))
	if n > 0 {
		err = errors.New("more bytes follow the end of the Arrow stream; give each stream as a file of its own")
	}
	if err != io.EOF {
		return r.file.Errorf("%w", err)
	}
	return nil
}
