package output

import (
	"bytes"
	"io"
	"math"
	"strconv"
	"strings"

	"github.com/sluicedb/sluice/internal/record"
)

// lines writes a format that has a line for each row. It writes only whole
// lines, so that a failure never leaves half a number.
type lines struct {
	out       io.Writer
	buf       []byte
	appendRow func(dst []byte, b *record.Batch, row int) []byte
}

func (l *lines) Write(b *record.Batch) error {
	for row := range b.Len() {
		if l.buf = append(l.appendRow(l.buf, b, row), '\n'); len(l.buf) >= flushBytes {
			if err := l.flush(); err != nil {
				return err
			}
		}
	}
	return nil
}

func (l *lines) flush() error {
	_, err := l.out.Write(l.buf)
	l.buf = l.buf[:0]
	return err
}

func (l *lines) Close() error { return l.flush() }
func (*lines) Abort()         {}

// spelling is how a format writes the floats that have no digits.
type spelling struct{ nan, inf, minusInf string }

var (
	plainFloats = &spelling{"NaN", "inf", "-inf"}
	jsonFloats  = &spelling{`"NaN"`, `"Infinity"`, `"-Infinity"`}
)

// appendScalar appends a number or a bool in the fewest digits that read back exactly.
func appendScalar(dst []byte, b *record.Batch, row, col int, floats *spelling) []byte {
	t := b.Schema.Columns()[col].Type
	switch {
	case t.Signed():
		return strconv.AppendInt(dst, b.Int(row, col), 10)
	case t.Unsigned():
		return strconv.AppendUint(dst, b.Uint(row, col), 10)
	case t == record.Bool:
		return strconv.AppendBool(dst, b.Bool(row, col))
	}
	f, form := b.Float(row, col), byte('f')
	switch abs := math.Abs(f); {
	case math.IsNaN(f):
		return append(dst, floats.nan...)
	case math.IsInf(f, 1):
		return append(dst, floats.inf...)
	case math.IsInf(f, -1):
		return append(dst, floats.minusInf...)
	case abs != 0 && abs < 1e-5, abs >= 1e15:
		form = 'e'
	}
	return strconv.AppendFloat(dst, f, form, -1, 8*t.Size())
}

func newCSV(out io.Writer, schema *record.Schema, o Options) Writer {
	cols := schema.Columns()
	l := &lines{out: out}
	for col, c := range cols {
		if col > 0 {
			l.buf = append(l.buf, ',')
		}
		l.buf = appendField(l.buf, []byte(c.Name), o)
	}
	l.buf = append(l.buf, '\n')
	l.appendRow = func(dst []byte, b *record.Batch, row int) []byte {
		for col := range cols {
			if col > 0 {
				dst = append(dst, ',')
			}
			switch {
			case b.IsNull(row, col):
			case cols[col].Type == record.String:
				dst = appendField(dst, b.Text(row, col), o)
			default:
				dst = appendScalar(dst, b, row, col, plainFloats)
			}
		}
		return dst
	}
	return l
}

// appendField appends text as a CSV field. Quotes tell an empty string from a
// null and text from a comment, and keep it whole where ';' or a tab separates fields.
func appendField(dst, text []byte, o Options) []byte {
	guard := !o.Unguarded && len(text) > 0 && strings.IndexByte("=+-@\t\r", text[0]) >= 0
	quote := len(text) == 0 || text[0] == ' ' || text[0] == '#' || text[len(text)-1] == ' ' || bytes.ContainsAny(text, ",;\"\t\r\n")
	if quote {
		dst = append(dst, '"')
	}
	if guard {
		dst = append(dst, '\'')
	}
	for _, c := range text {
		if c == '"' {
			dst = append(dst, '"')
		}
		dst = append(dst, c)
	}
	if quote {
		dst = append(dst, '"')
	}
	return dst
}

func newJSONL(out io.Writer, schema *record.Schema, _ Options) Writer {
	cols := schema.Columns()
	labels := make([][]byte, len(cols))
	for col, c := range cols {
		labels[col] = append(appendJSON([]byte{','}, []byte(c.Name)), ':')
	}
	labels[0][0] = '{'
	return &lines{out: out, appendRow: func(dst []byte, b *record.Batch, row int) []byte {
		for col, label := range labels {
			switch dst = append(dst, label...); {
			case b.IsNull(row, col):
				dst = append(dst, "null"...)
			case cols[col].Type == record.String:
				dst = appendJSON(dst, b.Text(row, col))
			default:
				dst = appendScalar(dst, b, row, col, jsonFloats)
			}
		}
		return append(dst, '}')
	}}
}

// appendJSON appends UTF-8 text as a JSON string.
func appendJSON(dst, text []byte) []byte {
	const hex = "0123456789abcdef"
	dst = append(dst, '"')
	for _, c := range text {
		switch {
		case c == '"', c == '\\':
			dst = append(dst, '\\', c)
		case c < ' ', c == 0x7f:
			dst = append(dst, '\\', 'u', '0', '0', hex[c>>4], hex[c&15])
		default:
			dst = append(dst, c)
		}
	}
	return append(dst, '"')
}
