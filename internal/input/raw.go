package input

import (
	"io"
	"math"

	"github.com/sluicedb/sluice/internal/record"
)

// rawReader reads a file that is one frame of packed records and nothing else.
type rawReader struct {
	file *file
	in   *stream
}

func openRaw(f *file, in *stream) reader { return &rawReader{f, in} }

func (r *rawReader) next() (frame, error) {
	f := r.file
	fr := frame{step: f.first, schema: f.schema, rank: noRank}
	if f.schema == carpSchema {
		_, fr.rank, _ = carpName(f.name)
	}
	if f.plain() {
		return fr, r.whole(f.size)
	}
	return fr, nil
}

func (r *rawReader) whole(size int64) error {
	f := r.file
	if w := int64(f.schema.Width()); size%w != 0 {
		return f.errorf("step %d: %d bytes are not a whole number of %d-byte records (%d left over); the file is cut off, or its records are not %v",
			f.first, size, w, size%w, f.schema)
	}
	return nil
}

func (r *rawReader) read(out *sink) (bool, error) {
	f := r.file
	size, err := copyRecords(f, r.in, out, math.MaxInt64)
	switch {
	case err != nil:
		return true, err
	case f.plain() && size != f.size:
		return true, f.errorf("step %d: the size changed from %d to %d bytes while the file was being read", f.first, f.size, size)
	}
	return true, r.whole(size)
}

func (*rawReader) park()    {}
func (*rawReader) release() {}

// copyRecords reads straight into the sink's batch until the stream ends or
// more than limit bytes have come. It returns how many came; a last batch that
// has a broken record or passes the limit is not delivered.
func copyRecords(f *file, in *stream, out *sink, limit int64) (int64, error) {
	b := out.batch
	width := b.Schema.Width()
	for size := int64(0); ; {
		n, err := in.fill(b.Extend(record.BatchBytes / width))
		b.Data = b.Data[:n]
		size += int64(n)
		if err != nil && err != io.EOF {
			return size, f.errorf("step %d, after %d records: %w", out.part.frame.step, size/int64(width), err)
		}
		if n%width != 0 || size > limit {
			return size, nil
		}
		normaliseBools(b)
		if failed := out.flush(); failed != nil || err == io.EOF {
			return size, failed
		}
	}
}

// normaliseBools stores true as 1, whichever non-zero byte the compiler chose.
func normaliseBools(b *record.Batch) {
	for col, c := range b.Schema.Columns() {
		if c.Type != record.Bool {
			continue
		}
		for row := range b.Len() {
			b.SetBool(row, col, b.Bool(row, col))
		}
	}
}
