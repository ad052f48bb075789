package runfile

import (
	"encoding/binary"
	"hash/crc32"

	"github.com/sluicedb/sluice/internal/record"
)

// The most that a page holds, over all its columns. A narrow query reads a
// page or two of every run that covers it, and each page costs about 40 bytes.
const (
	PageRows  = 1024
	PageBytes = 256 << 10
)

var le = binary.LittleEndian

// Thrift's compact encoding of "the next field has this type". What there is one
// of for every page is encoded with these, since reflection takes a tenth of an ingest.
const nextInt, nextLong, nextList, nextStruct, stop = 0x15, 0x16, 0x19, 0x1c, 0

// appendOffsetIndex appends the Parquet OffsetIndex of a column chunk.
func appendOffsetIndex(dst []byte, offset int64, ends []uint32, pages []page) []byte {
	const structs, long = 0x0c, 15
	if dst = append(dst, nextList, byte(min(len(ends), long))<<4|structs); len(ends) >= long {
		dst = binary.AppendUvarint(dst, uint64(len(ends)))
	}
	var start, row uint32
	for i, end := range ends {
		dst = binary.AppendVarint(append(dst, nextLong), offset+int64(start))
		dst = binary.AppendVarint(append(dst, nextInt), int64(end-start))
		dst = append(binary.AppendVarint(append(dst, nextLong), int64(row)), stop)
		start, row = end, pages[i].end
	}
	return append(dst, stop)
}

// appendHeader appends a Parquet PageHeader.
func appendHeader(dst []byte, rows int, body []byte) []byte {
	const dataPage, plain, rle = 0, 0, 3 << 1
	dst = append(dst, nextInt, dataPage)
	dst = binary.AppendVarint(append(dst, nextInt), int64(len(body)))
	dst = binary.AppendVarint(append(dst, nextInt), int64(len(body)))
	dst = binary.AppendVarint(append(dst, nextInt), int64(int32(crc32.ChecksumIEEE(body))))
	dst = binary.AppendVarint(append(dst, nextStruct, nextInt), int64(rows))
	return append(dst, nextInt, plain, nextInt, rle, nextInt, rle, stop, stop)
}

// pageBody returns a page's values. It writes the header anew and compares, so
// that one test covers the checksum and every other byte.
func pageBody(page []byte, rows int) ([]byte, bool) {
	size, _ := binary.Varint(page[min(3, len(page)):])
	if size < 0 || size > int64(len(page)) {
		return nil, false
	}
	at := len(page) - int(size)
	var buf [48]byte
	return page[at:], string(appendHeader(buf[:0], rows, page[at:])) == string(page[:at])
}

// storedSize is the size of a fixed-width value in a page: Parquet has no
// integers narrower than 32 bits.
func storedSize(t record.Type) int { return max(4, t.Size()) }

// dense reports whether a column's pages are simply its values side by side.
func dense(c record.Column) bool {
	return c.Type.Numeric() && c.Type.Size() >= 4 && !c.Nullable
}
