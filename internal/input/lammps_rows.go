package input

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"math"
	"unicode/utf8"

	"github.com/sluicedb/sluice/internal/record"
)

// minWitnesses is how many longer values it takes to judge that a file's last
// value, with no newline after it, was cut.
const minWitnesses = 8

func (r *lammpsReader) read(out *sink) (bool, error) {
	b := out.batch
	if r.openHeader {
		out.warnf("%s: step %d: the file ends without a newline, so the list of columns may be cut short", r.file.name, r.step)
	}
	shortest := math.MaxInt // of the last column's values
	for done := range r.atoms {
		line, err := r.row(done)
		if err != nil {
			return true, err
		}
		// A row's strings are no longer than its line.
		if b.Size()+r.schema.Width()+len(line) > record.BatchBytes {
			if err := out.flush(); err != nil {
				return true, err
			}
		}
		last, err := r.parseRow(b, line, done)
		if err != nil {
			return true, err
		}
		digits, _ := cutSign(last)
		if r.lines.open && !isSpace(line[len(line)-1]) {
			if done < r.atoms-1 {
				return true, r.cutOff(done)
			}
			if done >= minWitnesses && len(digits) < shortest {
				return true, r.errorf("the file seems cut off: no newline follows its last value, %.40q, which is shorter than all above it; if it is whole, add a newline", last)
			}
			out.warnf("%s: step %d, line %d: the file ends without a newline, so its last value, %.40q, may be cut short", r.file.name, r.step, r.lines.number+1, last)
		}
		shortest = min(shortest, len(digits))
		if done == 0 {
			if id := r.schema.Index("id"); id >= 0 {
				out.firstID(b.Int(0, id))
			}
		}
		r.lines.consume()
	}
	last, err := r.lookPast()
	if err != nil {
		return true, err
	}
	return last, out.flush()
}

// row peeks at the line of the atom that follows done others.
func (r *lammpsReader) row(done int64) ([]byte, error) {
	line, err := r.lines.peek()
	switch {
	case err == io.EOF:
		return nil, r.cutOff(done)
	case err != nil:
		return nil, r.errorf("%w", err)
	}
	return line, nil
}

func (r *lammpsReader) cutOff(done int64) error {
	return r.errorf("the file is cut off after %d of %d atoms", done, r.atoms)
}

// parseRow appends a line to the batch and returns its last field.
func (r *lammpsReader) parseRow(b *record.Batch, line []byte, done int64) ([]byte, error) {
	row := b.Extend(1)
	var field []byte
	rest := line
	cols := r.schema.Columns()
	for col := range cols {
		field, rest = cutField(rest)
		dst := row[r.schema.Offset(col):]
		var ok bool
		switch c := &cols[col]; c.Type {
		case record.Float64:
			var v float64
			v, ok = parseFloat(field)
			binary.LittleEndian.PutUint64(dst, math.Float64bits(v))
		case record.Int64:
			var v int64
			v, ok = parseInt(field, 64)
			binary.LittleEndian.PutUint64(dst, uint64(v))
		case record.Int32:
			var v int64
			v, ok = parseInt(field, 32)
			binary.LittleEndian.PutUint32(dst, uint32(v))
		default:
			ok = len(field) > 0 && string(field) != itemMark && utf8.Valid(field) && (c.Name != "type" || isLabel(field))
			b.SetText(b.Len()-1, col, field)
		}
		if !ok {
			return nil, r.badRow(line, done, col, field)
		}
	}
	if skipSpace(rest, 0) < len(rest) {
		return nil, r.badRow(line, done, 0, nil)
	}
	return field, nil
}

// badRow finds the likeliest cause of a line's failure at a field.
func (r *lammpsReader) badRow(line []byte, done int64, col int, field []byte) error {
	cols := r.schema.Columns()
	c := cols[col]
	_, item := cutItem(line)
	switch n := countFields(line); {
	case item:
		return r.errorf("the frame ends after %d of %d atoms", done, r.atoms)
	case r.lines.open && (n < len(cols) || n == len(cols) && col == n-1):
		return r.cutOff(done)
	case n != len(cols):
		return r.errorf("%d values, but the header lists %d columns", n, len(cols))
	case c.Type == record.String && !utf8.Valid(field):
		return r.errorf("column %s: %.40q is not UTF-8", c.Name, field)
	case c.Name == "type" && isLabel(field) != r.labels:
		return r.errorf("column type mixes numbers and labels, such as %.40q", field)
	case c.Type.Integer() && bytes.ContainsAny(field, ".+"):
		return r.errorf("column %s: %.40q is not a %d-bit integer; written as a float, it may have lost digits", c.Name, field, 8*c.Type.Size())
	case c.Type.Integer():
		return r.errorf("column %s: %.40q is not a %d-bit integer", c.Name, field, 8*c.Type.Size())
	}
	return r.errorf("column %s: %.40q is not a number", c.Name, field)
}

// lookPast checks that what follows the last atom does not condemn the frame:
// a further atom, or a wrong checksum. Other damage is the next frame's.
func (r *lammpsReader) lookPast() (last bool, err error) {
	if r.file.src.pipe && !r.file.gzip && !r.lines.ready() {
		// A running simulation's step must not wait for the one after it.
		return false, nil
	}
	line, err := r.lines.peek()
	if errors.Is(err, errChecksum) {
		return true, r.errorf("%w", err)
	}
	if _, item := cutItem(line); err == nil && !item && !r.lines.open && countFields(line) == len(r.schema.Columns()) {
		return true, r.errorf("more atoms follow the %d that the header lists", r.atoms)
	}
	return err == io.EOF, nil
}
