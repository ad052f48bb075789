package merge

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"os"
	"slices"

	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/record"
)

// A spilled run is read back in frames of this size: the lengths of rows and
// heap and the CRC-32 of both, as uint32s, and then those bytes.
const frameBytes, frameHeader = 64 << 10, 12

var le = binary.LittleEndian

// spill is sorted runs in a file without a name, which no crash can leave behind.
type spill struct {
	file *os.File
	size int64
	runs [][2]int64 // start and end
}

func spillError(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("sorting a large result on disk (TMPDIR says where): %w", err)
}

func newSpill() (*spill, error) {
	f, err := os.CreateTemp("", "sluice-sort-")
	if err != nil {
		return nil, spillError(err)
	}
	if err := os.Remove(f.Name()); err != nil {
		return nil, spillError(errors.Join(err, f.Close()))
	}
	return &spill{file: f}, nil
}

func (s *spill) close() { _ = s.file.Close() }

func checksum(b *record.Batch) uint32 {
	return crc32.Update(crc32.ChecksumIEEE(b.Data), crc32.IEEETable, b.Heap)
}

// add writes what produce emits as one run.
func (s *spill) add(produce func(emit func(*record.Batch) error) error) error {
	w, start := bufio.NewWriterSize(s.file, record.BatchBytes), s.size
	var frame record.Batch
	err := produce(func(b *record.Batch) error {
		for from := 0; from < b.Len(); from += frame.Len() {
			frame.Schema = b.Schema
			frame.Reset()
			frame.Append(b, from, b.Cut(from, frameBytes))
			header := le.AppendUint32(le.AppendUint32(le.AppendUint32(nil, uint32(len(frame.Data))), uint32(len(frame.Heap))), checksum(&frame))
			for _, p := range [][]byte{header, frame.Data, frame.Heap} {
				if _, err := w.Write(p); err != nil {
					return spillError(err)
				}
				s.size += int64(len(p))
			}
		}
		return nil
	})
	if s.runs = append(s.runs, [2]int64{start, s.size}); err != nil {
		return err
	}
	return spillError(w.Flush())
}

func (s *spill) streams(schema *record.Schema) (streams []Stream) {
	for _, run := range s.runs {
		r := io.NewSectionReader(s.file, run[0], run[1]-run[0])
		var buf []byte
		streams = append(streams, func() (b record.Batch, err error) {
			var header [frameHeader]byte
			if _, err := io.ReadFull(r, header[:]); errors.Is(err, io.EOF) {
				return b, nil
			} else if err != nil {
				return b, spillError(err)
			}
			rows, heap := int(le.Uint32(header[:])), int(le.Uint32(header[4:]))
			if rows+heap <= frameBytes+record.MaxRowText {
				buf = slices.Grow(buf[:0], rows+heap)[:rows+heap]
				if _, err := io.ReadFull(r, buf); err != nil {
					return b, spillError(err)
				}
				if b = (record.Batch{Schema: schema, Data: buf[:rows], Heap: buf[rows:]}); checksum(&b) == le.Uint32(header[8:]) {
					return b, nil
				}
			}
			return record.Batch{}, spillError(fault.Corrupt.Errorf("the temporary file fails its checksum"))
		})
	}
	return streams
}
