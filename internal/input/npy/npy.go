// Package npy reads NumPy's files: a structured array, a vector, or a matrix
// with a row for each record.
package npy

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"

	"golang.org/x/text/encoding/charmap"

	"github.com/sluicedb/sluice/internal/input/frame"
	"github.com/sluicedb/sluice/internal/record"
)

const (
	magic     = "\x93NUMPY"
	maxHeader = 1 << 20
)

// Match recognises a file by its magic number.
func Match(head []byte) bool { return bytes.HasPrefix(head, []byte(magic)) }

type reader struct {
	file *frame.File
	item
	stored  []int // the places of the fields that are not left out
	start   int64 // of the rows
	rows    int64
	columns bool // the matrix is in Fortran's order
}

// Open reads an array as one frame.
func Open(f *frame.File) frame.Reader { return &reader{file: f} }

func (*reader) Park()    {}
func (*reader) Release() {}

func (r *reader) Next() (frame.Frame, error) {
	f := r.file
	fr := frame.Frame{Step: f.Step, Rank: frame.NoRank}
	header, err := r.header()
	if err == nil {
		err = r.describe(header)
	}
	if err != nil {
		return fr, f.Errorf("%w", err)
	}
	cols, why := make([]record.Column, len(r.fields)), make([]string, len(r.fields))
	for i, field := range r.fields {
		cols[i], why[i] = field.Column, "dtype "+field.dtype
	}
	if r.stored, err = f.Options.Choose(&fr, cols, why); err != nil {
		return fr, f.Errorf("%w", err)
	}
	for _, i := range r.stored {
		if field := r.fields[i]; field.Nullable {
			fr.Warnings = append(fr.Warnings, fmt.Sprintf("%s: column %s holds times, which are stored as NumPy counts them, in [%s]", f.Name, field.Name, field.unit))
		}
	}
	return fr, nil
}

func (r *reader) header() (string, error) {
	read := func(n int) ([]byte, error) {
		p := make([]byte, n)
		got, err := frame.Fill(r.file.Content, p)
		if r.start += int64(got); got == n {
			return p, nil
		} else if err == io.EOF {
			err = errors.New("the file is cut off in its header")
		}
		return p, err
	}
	lead, err := read(len(magic) + 2)
	version := lead[len(magic)]
	if err == nil && (!Match(lead) || version < 1 || version > 3) {
		err = errors.New("this is not a NumPy file of version 1, 2 or 3")
	}
	if err != nil {
		return "", err
	}
	size, err := read(2 * int(min(version, 2)))
	n := binary.LittleEndian.Uint32(append(size, 0, 0))
	if err == nil && n > maxHeader {
		err = fmt.Errorf("the header has %d bytes; the limit is %d", n, maxHeader)
	}
	if err != nil {
		return "", err
	}
	text, err := read(int(n))
	if err == nil && version < 3 {
		text, err = charmap.ISO8859_1.NewDecoder().Bytes(text)
	}
	return string(text), err
}

func (r *reader) describe(header string) error {
	dictionary, err := parseDictionary(header)
	if err != nil {
		return err
	}
	dimensions, ok := dictionary["shape"].([]any)
	fortran, stated := dictionary["fortran_order"].(bool)
	shape := []int64{1, 1}
	for i := 0; ok && i < min(len(dimensions), 2); i++ {
		shape[i], ok = dimensions[i].(int64)
	}
	dtype, plain := dictionary["descr"].(string)
	switch r.rows, r.columns = shape[0], fortran && shape[1] > 1; {
	case !ok || !stated:
		return errLiteral
	case len(dimensions) > 2 || !plain && shape[1] != 1:
		return fmt.Errorf("the array has the shape %v; reshape it to have one row for each record", dimensions)
	case shape[1] > record.MaxColumns:
		return errWide
	case !plain:
		err = r.add("", dictionary["descr"], nil)
	default:
		var names []string
		names, err = r.file.Options.NamesFor(int(shape[1]))
		for i := 0; i < len(names) && err == nil; i++ {
			err = r.addScalar(names[i], dtype)
		}
	}
	if err == nil && (r.size == 0 || r.rows > (math.MaxInt64-r.start)/int64(r.size)) {
		return fmt.Errorf("%d rows of %d bytes make no table", r.rows, r.size)
	}
	return err
}

func (r *reader) Read(out *frame.Sink) (bool, error) {
	fetch, rest := r.fetchRows, io.Reader(r.file.Content)
	if r.columns {
		whole, err := r.file.Content.Whole()
		if err != nil {
			return true, r.file.Errorf("%w", err)
		}
		fetch, rest = r.columnFetcher(whole), io.NewSectionReader(whole, r.start+r.rows*int64(r.size), 1)
	}
	verbatim := out.Schema.Width() == r.size && len(r.stored) == len(r.fields)
	for i := range r.fields {
		verbatim = verbatim && r.fields[i].verbatim()
	}
	b := frame.NewBatch(out.Schema)
	defer frame.Recycle(b)
	most := max(1, record.BatchBytes/max(r.size, out.Schema.Width()))
	var buf []byte
	for done := int64(0); done < r.rows; done += int64(most) {
		n := int(min(int64(most), r.rows-done))
		var err error
		if verbatim {
			err = fetch(b.Extend(n), done)
		} else {
			buf = append(buf[:0], make([]byte, n*r.size)...)
			if err = fetch(buf, done); err == nil {
				err = r.convert(b, buf, done)
			}
		}
		if err != nil {
			return true, r.file.Errorf("%w", err)
		}
		if err := out.Flush(b); err != nil {
			return true, err
		}
	}
	if n, err := frame.Fill(rest, make([]byte, 1)); n > 0 {
		return true, r.file.Errorf("more bytes follow the %d rows that the header lists; save each array to a file of its own", r.rows)
	} else if err != io.EOF {
		return true, r.file.Errorf("%w", err)
	}
	return true, nil
}

// fetchRows fills buf with the rows that follow done others.
func (r *reader) fetchRows(buf []byte, done int64) error {
	n, err := frame.Fill(r.file.Content, buf)
	if n == len(buf) {
		return nil
	} else if err == io.EOF {
		return fmt.Errorf("the file is cut off after %d of %d rows", done+int64(n/r.size), r.rows)
	}
	return err
}

// columnFetcher returns a fetchRows for a matrix that lies column by column.
func (r *reader) columnFetcher(whole *io.SectionReader) func([]byte, int64) error {
	var column []byte
	return func(buf []byte, done int64) error {
		if whole.Size() < r.start+r.rows*int64(r.size) {
			return fmt.Errorf("the file is cut off, and too short for %d rows", r.rows)
		}
		n := len(buf) / r.size
		for _, f := range r.fields {
			column = append(column[:0], make([]byte, n*f.size)...)
			if got, err := whole.ReadAt(column, r.start+r.rows*int64(f.offset)+done*int64(f.size)); got < len(column) {
				return err
			}
			for row := range n {
				copy(buf[row*r.size+f.offset:], column[row*f.size:][:f.size])
			}
		}
		return nil
	}
}

func (r *reader) convert(b *record.Batch, items []byte, done int64) error {
	n := len(items) / r.size
	b.Grow(n)
	for row := range n {
		for col, i := range r.stored {
			f := &r.fields[i]
			if err := f.store(b, row, col, items[row*r.size+f.offset:][:f.size]); err != nil {
				return fmt.Errorf("row %d: %w", done+int64(row), err)
			}
		}
	}
	return nil
}
