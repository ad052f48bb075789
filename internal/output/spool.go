package output

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"os"
	"slices"

	"github.com/sluicedb/sluice/internal/record"
)

// spoolBytes is how much a spool holds before it needs a file.
const spoolBytes = 8 << 20

// spool keeps batches until all have come. Each is stored as the uint32
// lengths of its rows and its heap, then both.
type spool struct {
	buf     []byte // what follows the file's content
	file    *os.File
	batches int
}

func (s *spool) add(b *record.Batch) error {
	s.batches++
	s.buf = le.AppendUint32(le.AppendUint32(s.buf, uint32(len(b.Data))), uint32(len(b.Heap)))
	if s.buf = append(append(s.buf, b.Data...), b.Heap...); len(s.buf) < spoolBytes {
		return nil
	}
	if err := s.spill(); err != nil {
		return fmt.Errorf("keeping the rows in a temporary file (TMPDIR says where): %w", err)
	}
	return nil
}

func (s *spool) spill() (err error) {
	if s.file == nil {
		if s.file, err = os.CreateTemp("", "sluice-spool-"); err != nil {
			return err
		}
		// Without a name, it cannot outlive even a killed process.
		_ = os.Remove(s.file.Name())
	}
	_, err = s.file.Write(s.buf)
	s.buf = s.buf[:0]
	return err
}

// replay passes each batch to use, in order.
func (s *spool) replay(schema *record.Schema, use func(*record.Batch) error) error {
	var r io.Reader = bytes.NewReader(s.buf)
	if s.file != nil {
		r = io.MultiReader(bufio.NewReader(io.NewSectionReader(s.file, 0, 1<<62)), r)
	}
	var buf []byte
	read := func(n int) error {
		buf = slices.Grow(buf[:0], n)[:n]
		if _, err := io.ReadFull(r, buf); err != nil {
			return fmt.Errorf("reading the rows back from a temporary file: %w", err)
		}
		return nil
	}
	for range s.batches {
		if err := read(8); err != nil {
			return err
		}
		data, heap := int(le.Uint32(buf)), int(le.Uint32(buf[4:]))
		if err := read(data + heap); err != nil {
			return err
		}
		if err := use(&record.Batch{Schema: schema, Data: buf[:data], Heap: buf[data:]}); err != nil {
			return err
		}
	}
	return nil
}

func (s *spool) close() {
	if s.file != nil {
		_ = s.file.Close()
	}
}
