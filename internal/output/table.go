package output

import (
	"bytes"
	"io"
	"strconv"
	"unicode"

	"github.com/mattn/go-runewidth"

	"github.com/sluicedb/sluice/internal/record"
)

const (
	tableRows  = 1000
	tableBytes = 256 << 10
	// A longer cell sticks out, instead of padding every row after it.
	maxCellWidth = 80
)

// table aligns a block of rows at a time. Columns only ever widen, so the
// blocks of a long result soon line up with each other.
type table struct {
	blocks
	out     io.Writer
	columns []record.Column
	widths  []int
	// The block as text; at first it holds the header.
	text  []byte
	cells []cell
	buf   []byte
}

type cell struct{ end, width int }

func newTable(out io.Writer, schema *record.Schema, _ Options) Writer {
	t := &table{out: out, columns: schema.Columns(), widths: make([]int, len(schema.Columns()))}
	t.blocks = blocks{rows: tableRows, bytes: tableBytes, emit: t.add}
	for col, c := range t.columns {
		t.addText(col, c.Name)
	}
	return t
}

func (t *table) add(b *record.Batch) error {
	for row := range b.Len() {
		for col, c := range t.columns {
			switch at := len(t.text); {
			case b.IsNull(row, col):
				t.addText(col, "NULL")
			case c.Type == record.String:
				t.addText(col, string(b.Text(row, col)))
			default:
				t.text = appendScalar(t.text, b, row, col, plainFloats)
				t.endCell(col, len(t.text)-at)
			}
		}
	}
	return t.print()
}

// addText escapes whatever could move the cursor or reorder the line.
func (t *table) addText(col int, text string) {
	at := len(t.text)
	for _, r := range text {
		if unicode.In(r, unicode.Cc, unicode.Zl, unicode.Zp, unicode.Bidi_Control) {
			quoted := strconv.QuoteRuneToASCII(r)
			t.text = append(t.text, quoted[1:len(quoted)-1]...)
		} else {
			t.text = append(t.text, string(r)...)
		}
	}
	t.endCell(col, runewidth.StringWidth(string(t.text[at:])))
}

func (t *table) endCell(col, width int) {
	t.cells = append(t.cells, cell{len(t.text), width})
	if width <= maxCellWidth {
		t.widths[col] = max(t.widths[col], width)
	}
}

var spaces = bytes.Repeat([]byte{' '}, maxCellWidth)

func (t *table) print() error {
	buf, start := t.buf[:0], 0
	for i, c := range t.cells {
		col := i % len(t.columns)
		text, pad := t.text[start:c.end], spaces[:max(0, t.widths[col]-c.width)]
		start = c.end
		if t.columns[col].Type.Numeric() {
			buf, pad = append(buf, pad...), nil
		}
		if buf = append(buf, text...); col == len(t.columns)-1 {
			buf = append(buf, '\n')
		} else {
			buf = append(append(buf, pad...), "  "...)
		}
	}
	t.buf, t.text, t.cells = buf, t.text[:0], t.cells[:0]
	_, err := t.out.Write(buf)
	return err
}

func (t *table) Close() error {
	if err := t.flush(); err != nil || len(t.cells) == 0 {
		return err
	}
	return t.print()
}

func (*table) Abort() {}
