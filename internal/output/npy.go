package output

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"math"
	"strings"
	"unicode/utf8"

	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/record"
)

// npy writes a NumPy structured array. Its header states the number of rows and
// the length of the longest string, so the rows wait in a spool.
//
// NumPy has no null: each nullable column is followed by a bool field that marks them.
type npy struct {
	out     io.Writer
	schema  *record.Schema
	spool   spool
	rows    int64
	longest []int // in code points, for each string column
}

func newNPY(out io.Writer, schema *record.Schema, _ Options) Writer {
	return &npy{out: out, schema: schema, longest: make([]int, len(schema.Columns()))}
}

func (n *npy) Write(b *record.Batch) error {
	for col, c := range n.schema.Columns() {
		if c.Type != record.String {
			continue
		}
		for row := range b.Len() {
			text := b.Text(row, col)
			if bytes.HasSuffix(text, []byte{0}) {
				return fault.Invalid.Errorf("column %q has text that ends in a NUL, which NumPy would drop; use --output parquet or arrow", c.Name)
			}
			n.longest[col] = max(n.longest[col], utf8.RuneCount(text))
		}
	}
	n.rows += int64(b.Len())
	return n.spool.add(b)
}

func (n *npy) Close() error {
	defer n.spool.close()
	// out keeps its first error, for every later call to return.
	out := bufio.NewWriterSize(n.out, flushBytes)
	_, _ = out.Write(n.header())
	var buf []byte
	if err := n.spool.replay(n.schema, func(b *record.Batch) (err error) {
		if !n.schema.HasStrings() && !n.schema.HasNulls() {
			_, err = out.Write(b.Data)
			return err
		}
		for row := 0; row < b.Len() && err == nil; row++ {
			buf = n.appendRow(buf[:0], b, row)
			_, err = out.Write(buf)
		}
		return err
	}); err != nil {
		return err
	}
	return out.Flush()
}

func (n *npy) Abort() { n.spool.close() }

// size is the number of bytes that a column's values take in the array.
func (n *npy) size(col int) int {
	if t := n.schema.Columns()[col].Type; t != record.String {
		return t.Size()
	}
	return 4 * max(1, n.longest[col])
}

func (n *npy) appendRow(dst []byte, b *record.Batch, row int) []byte {
	for col, c := range n.schema.Columns() {
		end, null := len(dst)+n.size(col), b.IsNull(row, col)
		switch {
		case null && c.Type == record.Float32:
			dst = le.AppendUint32(dst, math.Float32bits(float32(math.NaN())))
		case null && c.Type == record.Float64:
			dst = le.AppendUint64(dst, math.Float64bits(math.NaN()))
		case null:
		case c.Type == record.String:
			for _, r := range string(b.Text(row, col)) {
				dst = le.AppendUint32(dst, uint32(r))
			}
		default:
			dst = le.AppendUint64(dst, b.Uint(row, col))[:end]
		}
		dst = append(dst, make([]byte, end-len(dst))...)
		if null {
			dst = append(dst, 1)
		} else if c.Nullable {
			dst = append(dst, 0)
		}
	}
	return dst
}

func (n *npy) dtype(col int) string {
	switch t := n.schema.Columns()[col].Type; t {
	case record.Bool:
		return "|b1"
	case record.String:
		return fmt.Sprint("<U", n.size(col)/4)
	default:
		return fmt.Sprint("<", t.String()[:1], t.Size()) // i, u and f mean the same to NumPy
	}
}

func (n *npy) header() []byte {
	// Go's ASCII escapes are also Python's.
	var fields []string
	marks := map[string]bool{}
	for col, c := range n.schema.Columns() {
		fields = append(fields, fmt.Sprintf("(%+q, '%s')", c.Name, n.dtype(col)))
		if c.Nullable {
			mark := c.Name + "_null"
			for n.schema.Index(mark) >= 0 || marks[mark] {
				mark += "_"
			}
			marks[mark] = true
			fields = append(fields, fmt.Sprintf("(%+q, '|b1')", mark))
		}
	}
	dict := fmt.Sprintf("{'descr': [%s], 'fortran_order': False, 'shape': (%d,), }", strings.Join(fields, ", "), n.rows)

	// Version 2 differs only in having room for a longer header.
	const align = 64
	version, start := byte(1), 10
	if len(dict)+align > math.MaxUint16 {
		version, start = 2, 12
	}
	dict += strings.Repeat(" ", align-1-(start+len(dict))%align) + "\n"
	head := le.AppendUint32(append([]byte("\x93NUMPY"), version, 0), uint32(len(dict)))
	return append(head[:start], dict...)
}
