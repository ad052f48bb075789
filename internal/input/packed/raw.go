// Package packed reads files of packed little-endian records, which are rows as
// they stand: raw files, CARP traces and VPIC particle dumps.
package packed

import (
	"errors"
	"io"
	"math"

	"github.com/sluicedb/sluice/internal/input/frame"
	"github.com/sluicedb/sluice/internal/record"
)

// rawReader reads a file that is one frame of packed records and nothing else.
type rawReader struct {
	file   *frame.File
	schema *record.Schema
	rank   int
}

// OpenRaw reads a file without a header, whose name may have given a rank.
func OpenRaw(f *frame.File, schema *record.Schema, rank int) frame.Reader {
	return &rawReader{f, schema, rank}
}

func (r *rawReader) Next() (frame.Frame, error) {
	return frame.Frame{Step: r.file.Step, Schema: r.schema, Rank: r.rank}, r.whole(max(r.file.Size, 0))
}

func (r *rawReader) whole(size int64) error {
	if w := int64(r.schema.Width()); size%w != 0 {
		return r.file.Errorf("step %d: %d bytes are not a whole number of %d-byte records (%d left over); the file is cut off, or its records are not %v",
			r.file.Step, size, w, size%w, r.schema)
	}
	return nil
}

func (r *rawReader) Read(out *frame.Sink) (bool, error) {
	f := r.file
	size, err := copyRecords(f, f.Step, out, math.MaxInt64)
	switch {
	case errors.Is(err, frame.ErrStopped):
		if out.Unfinished = size%int64(r.schema.Width()) != 0; out.Unfinished {
			out.Warnf("%s: the last record is half written, and was left out", f.Name)
		}
		return true, nil
	case err != nil:
		return true, err
	case f.Size >= 0 && size != f.Size:
		return true, f.Errorf("step %d: the size changed from %d to %d bytes while the file was being read; to read a growing file, use --follow", f.Step, f.Size, size)
	}
	return true, r.whole(size)
}

func (*rawReader) Park()    {}
func (*rawReader) Release() {}

// copyRecords reads straight into a batch until the file ends or limit bytes
// have come. It returns how many came, and delivers the whole records of them.
func copyRecords(f *frame.File, step int64, out *frame.Sink, limit int64) (size int64, err error) {
	b := frame.NewBatch(out.Schema)
	defer frame.Recycle(b)
	width := b.Schema.Width()
	buf := b.Extend(record.BatchBytes / width)
	for held := 0; size < limit && err == nil; {
		var n int
		if room := buf[held:][:min(int64(len(buf)-held), limit-size)]; f.Followed {
			n, err = f.Content.Read(room)
		} else {
			n, err = frame.Fill(f.Content, room)
		}
		size, n = size+int64(n), n+held
		b.Data = buf[:n-n%width]
		normaliseBools(b)
		if failed := out.Flush(b); failed != nil {
			return size, failed
		}
		held = copy(buf, buf[n-n%width:n])
	}
	if err != nil && err != io.EOF {
		return size, f.Errorf("step %d, after %d records: %w", step, size/int64(width), err)
	}
	return size, nil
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
