package input

import (
	"bufio"
	"encoding/binary"
	"fmt"
	"io"
	"os"
	"slices"

	"github.com/sluicedb/sluice/internal/record"
)

// spoolMemory is the rows that a spool holds before it writes them out. Tests lower it.
var spoolMemory = 32 << 20

// spool sorts rows by step, in memory and then in a temporary file. There each
// step has a chain of extents, which begin with the place of the one before
// and the sizes of their rows and their heap.
type spool struct {
	schema    *record.Schema
	converter *record.Converter
	steps     map[int64]*pile
	held      int
	rows      []uint32
	file      *os.File
	size      int64
}

// pile is one step's rows.
type pile struct {
	rows record.Batch
	last int64 // the place of its last extent, or -1
}

const extentHeader = 3 * 8

// reset empties the spool, which is to keep some of the columns that it is given.
func (s *spool) reset(from *record.Schema, stored []record.Column) (err error) {
	s.empty()
	if s.schema, err = record.NewSchema(stored); err == nil {
		s.converter, err = record.NewConverter(from, s.schema)
	}
	return err
}

func (s *spool) empty() { s.steps, s.held, s.size = map[int64]*pile{}, 0, 0 }

func (s *spool) close() {
	if s.file != nil {
		_ = s.file.Close() // it is not read again
	}
}

// add takes the rows of b from one to before another.
func (s *spool) add(step int64, b *record.Batch, from, to int) (err error) {
	p := s.steps[step]
	if p == nil {
		p = &pile{rows: record.Batch{Schema: s.schema}, last: -1}
		s.steps[step] = p
	}
	for len(s.rows) < to {
		s.rows = append(s.rows, uint32(len(s.rows)))
	}
	s.held -= p.rows.Size()
	s.converter.Gather(&p.rows, b, s.rows[from:to])
	if s.held += p.rows.Size(); s.held < spoolMemory {
		return nil
	}
	if s.file == nil {
		if s.file, err = tempFile(); err != nil {
			return err
		}
	}
	return s.spill()
}

func (s *spool) spill() error {
	out := bufio.NewWriterSize(io.NewOffsetWriter(s.file, s.size), 256<<10) // which keeps its first error
	for _, p := range s.steps {
		if p.rows.Len() == 0 {
			continue
		}
		_ = binary.Write(out, binary.LittleEndian, []int64{p.last, int64(len(p.rows.Data)), int64(len(p.rows.Heap))})
		_, _ = out.Write(p.rows.Data)
		_, _ = out.Write(p.rows.Heap)
		p.last, s.size = s.size, s.size+extentHeader+int64(p.rows.Size())
		p.rows.Data, p.rows.Heap = nil, nil
	}
	s.held = 0
	if err := out.Flush(); err != nil {
		return fmt.Errorf("%s: %w", tempAdvice, withoutPath(err))
	}
	return nil
}

// reader returns a function that emits a step's rows, the latest extent first, until the spool changes.
func (s *spool) reader(step int64) func(emit func(*record.Batch) error) error {
	p, file := s.steps[step], s.file
	return func(emit func(*record.Batch) error) error {
		var buf []byte
		for rows, at := p.rows, p.last; ; {
			for from := 0; from < rows.Len(); {
				to := rows.Cut(from, record.BatchBytes)
				if err := emit(new(rows.Slice(from, to))); err != nil {
					return err
				}
				from = to
			}
			if at < 0 {
				return nil
			}
			var header [3]int64
			err := binary.Read(io.NewSectionReader(file, at, extentHeader), binary.LittleEndian, &header)
			if size := int(header[1] + header[2]); err == nil {
				buf = slices.Grow(buf[:0], size)[:size]
				_, err = file.ReadAt(buf, at+extentHeader)
			}
			if err != nil {
				return fmt.Errorf("%s: %w", tempAdvice, withoutPath(err))
			}
			rows.Data, rows.Heap, at = buf[:header[1]], buf[header[1]:], header[0]
		}
	}
}
