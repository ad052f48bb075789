package runfile

import (
	"encoding/binary"

	"github.com/sluicedb/sluice/internal/kernel"
	"github.com/sluicedb/sluice/internal/record"
)

// decodeBody copies rows from to to-1 of a page into dst, from row dstRow on.
// It reports whether the body was long enough.
func decodeBody(body []byte, c record.Column, from, to int, dst *record.Batch, dstCol, dstRow int) bool {
	size := storedSize(c.Type)
	if dense(c) {
		if len(body) < to*size {
			return false
		}
		width := dst.Schema.Width()
		out := dst.Data[dstRow*width+dst.Schema.Offset(dstCol):]
		kernel.Scatter(out, body[from*size:to*size], size, width)
		return true
	}

	var present []byte
	if c.Nullable {
		levels, rest, ok := cutField(body)
		_, n := binary.Uvarint(levels)
		if !ok || n <= 0 || (len(levels)-n)*8 < to {
			return false
		}
		present, body = levels[n:], rest
	}
	values := 0
	for row := range to {
		wanted, at := row >= from, dstRow+row-from
		switch {
		case c.Nullable && !bit(present, row):
			if wanted {
				dst.SetUint(at, dstCol, 0)
				dst.SetNull(at, dstCol)
			}
			continue
		case c.Type == record.String:
			text, rest, ok := cutField(body)
			if !ok {
				return false
			}
			if body = rest; wanted {
				dst.SetText(at, dstCol, text)
			}
		case !wanted:
		case c.Type == record.Bool && values < 8*len(body):
			dst.SetBool(at, dstCol, bit(body, values))
		case c.Type == record.Bool || len(body) < (values+1)*size:
			return false
		case size == 4:
			dst.SetUint(at, dstCol, uint64(le.Uint32(body[values*4:])))
		default:
			dst.SetUint(at, dstCol, le.Uint64(body[values*8:]))
		}
		values++
	}
	return true
}

func bit(bits []byte, i int) bool { return bits[i/8]>>(i%8)&1 != 0 }

// cutField splits off bytes that are preceded by their length.
func cutField(p []byte) (field, rest []byte, ok bool) {
	if len(p) < 4 || uint64(le.Uint32(p)) > uint64(len(p)-4) {
		return nil, nil, false
	}
	end := 4 + int(le.Uint32(p))
	return p[4:end], p[end:], true
}
