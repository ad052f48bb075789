package rangetable

import (
	"bufio"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"slices"

	"github.com/sluicedb/sluice/internal/envelope"
	"github.com/sluicedb/sluice/internal/fault"
)

// A segment is an envelope, empty in every version, and then records, one for each commit:
//
//	size of the body (uint32) | sequence number (uint64) | CRC-32 of the body |
//	CRC-32 of the above, begun from the record's offset | entries
//
// Each record is synced before the next is written, so only the last can be
// torn. One without entries, which repeats the last sequence number, marks a clean end.
// An entry without a key holds the id of a write.
const recordHeader = 20

var segmentHeader = envelope.Wrap(envelope.Log, nil)

// seal fills in the header that record begins with.
func seal(record []byte, seq uint64, offset int64) {
	le.PutUint32(record, uint32(len(record)-recordHeader))
	le.PutUint64(record[4:], seq)
	le.PutUint32(record[12:], crc32.ChecksumIEEE(record[recordHeader:]))
	le.PutUint32(record[16:], headerSum(record, offset))
}

// headerSum depends on the offset so that a value which holds a copy of a log is not taken for records.
func headerSum(header []byte, offset int64) uint32 {
	return crc32.Update(uint32(offset), crc32.IEEETable, header[:16])
}

func isHeader(p []byte, offset int64) bool {
	return len(p) >= recordHeader && le.Uint64(p[4:]) != 0 && le.Uint32(p[16:]) == headerSum(p, offset)
}

func appendOp(dst []byte, op Op, large int) []byte {
	switch {
	case op.Delete:
		return appendHead(dst, op.Key, 0, deleted)
	case len(op.Value) >= large:
		return appendChecked(appendHead(dst, op.Key, len(op.Value)+crcSize, inLog), op.Value)
	}
	return append(appendHead(dst, op.Key, len(op.Value), inPlace), op.Value...)
}

// eachEntry visits the entries of a record at some offset of a segment, with
// pointers in place of large values, which come beside them.
func eachEntry(record []byte, segment uint64, offset int64, visit func(e *entry, large []byte)) {
	var e entry
	var buf [32]byte
	for rest := record[recordHeader:]; len(rest) > 0; {
		var large []byte
		if rest = e.decode(rest); e.kind == inLog {
			large = e.value[:len(e.value)-crcSize]
			e.value = pointer{segment, offset + int64(len(record)-len(rest)-len(e.value)), len(large)}.append(buf[:0])
		}
		visit(&e, large)
	}
}

// readLog lends each whole record among a segment's first size bytes to visit,
// and returns where the last ends. What follows must be a torn record at most.
func readLog(f *file, size int64, visit func(record []byte, seq uint64, offset int64) error) (end int64, err error) {
	r := bufio.NewReaderSize(io.NewSectionReader(f, 0, size), 64<<10)
	record := make([]byte, len(segmentHeader))
	if _, err = io.ReadFull(r, record); err == nil {
		if _, err = envelope.Unwrap(envelope.Log, f.path, record); errors.Is(err, fault.Conflict) {
			return 0, err
		} else if err != nil {
			return 0, checkTorn(f, 0, size)
		}
		end = int64(len(record))
	}
	for err == nil {
		var header []byte
		if header, err = r.Peek(recordHeader); !isHeader(header, end) {
			break
		}
		n := recordHeader + int(le.Uint32(header))
		if end+int64(n) > size {
			return end, nil
		}
		record = slices.Grow(record[:0], n)[:n]
		if _, err = io.ReadFull(r, record); err != nil || crc32.ChecksumIEEE(record[recordHeader:]) != le.Uint32(record[12:]) {
			break
		}
		if err := visit(record, le.Uint64(record[4:]), end); err != nil {
			return end, err
		}
		end += int64(n)
	}
	if err != nil && !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF) {
		return end, fmt.Errorf("reading %s: %w", f.path, err)
	}
	return end, checkTorn(f, end, size)
}

// checkTorn tells a record that was never finished from one that was damaged
// later, which has others after it.
func checkTorn(f *file, from, size int64) error {
	tail, err := f.read(nil, from, int(size-from), int(size-from))
	for at := 1; at < len(tail); at++ {
		if isHeader(tail[at:], from+int64(at)) {
			return f.corrupt("the record", from)
		}
	}
	return err
}
