package text

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"

	"github.com/sluicedb/sluice/internal/input/frame"
	"github.com/sluicedb/sluice/internal/record"
	"github.com/sluicedb/sluice/internal/textfile"
)

// minWitnesses is how many longer values it takes to judge that a file's last
// value, with no newline after it, was cut.
const minWitnesses = 8

// Counted is the rows of a frame whose header has given their number and their
// columns, which spaces separate.
type Counted struct {
	File   *frame.File
	Lines  *Lines
	Layout *Layout
	Step   int64
	Count  int64
	// Noun is what the rows are, in the plural.
	Noun string
	// IsHeader recognises the line with which a frame begins.
	IsHeader func(line []byte) bool
	// Rewrite, if set, turns a block into plain rows in place, and keeps its lines.
	Rewrite func(text []byte)

	done     int64
	shortest int // of the last column's values
}

// parsed is the rows of a block, up to a line that is none.
type parsed struct {
	rows     *record.Batch
	shortest int
	line     int64
	bad      []byte
	cause    error
}

// Errorf blames the line after the last one consumed.
func (c *Counted) Errorf(format string, args ...any) error {
	return c.errorAt(c.Lines.Number+1, format, args...)
}

func (c *Counted) errorAt(line int64, format string, args ...any) error {
	return c.File.Errorf("step %d, line %d: %w", c.Step, line, fmt.Errorf(format, args...))
}

func (c *Counted) cutOff() error {
	return c.Errorf("the file is cut off after %d of %d %s", c.done, c.Count, c.Noun)
}

// PeekRow returns the next line that is not blank, which the frame must have.
func (c *Counted) PeekRow() ([]byte, error) {
	line, err := c.Lines.Peek()
	if err == io.EOF {
		return nil, c.cutOff()
	} else if err != nil {
		return nil, c.Errorf("%w", err)
	}
	return line, nil
}

// Read delivers the rows.
func (c *Counted) Read(out *frame.Sink) error {
	c.shortest = math.MaxInt
	use := func(p parsed) error {
		defer frame.Recycle(p.rows)
		c.done, c.shortest = c.done+int64(p.rows.Len()), min(c.shortest, p.shortest)
		if p.cause != nil {
			return c.explain(p)
		}
		return out.Flush(p.rows)
	}
	// Blank lines are among those taken, so one round may fall short.
	for c.done < c.Count {
		line, err := c.PeekRow()
		if err != nil {
			return err
		}
		if c.Lines.Open {
			return c.openRow(line, out)
		}
		end := c.Lines.Number + min(c.Count-c.done, math.MaxInt64-c.Lines.Number)
		take := func() (Block, error) {
			if c.Lines.Number < end {
				if b, err := c.Lines.takeLines(end - c.Lines.Number); err == nil {
					return b, nil
				}
			}
			return Block{}, io.EOF // PeekRow meets any failure again
		}
		if err := Parse(c.Lines, take, c.parse, use); err != nil {
			return err
		}
	}
	return nil
}

func (c *Counted) parse(b Block) parsed {
	if c.Rewrite != nil {
		c.Rewrite(b.Text)
	}
	p := parsed{rows: frame.NewBatch(c.Layout.Schema), shortest: math.MaxInt, line: b.Line}
	for text := b.Text; ; p.line++ {
		size, rows, shortest := c.Layout.Quick(p.rows, text)
		p.line, p.shortest = p.line+int64(rows), min(p.shortest, shortest)
		line, rest, found := bytes.Cut(text[size:], newline)
		if text = rest; !found {
			return p
		}
		if IsBlank(line) {
			continue
		}
		last, err := c.store(p.rows, line)
		if err != nil {
			p.rows.Data = p.rows.Data[:len(p.rows.Data)-c.Layout.Schema.Width()]
			p.bad, p.cause = bytes.Clone(line), err
			return p
		}
		digits, _ := CutSign(last)
		p.shortest = min(p.shortest, len(digits))
	}
}

// store appends a row even if it fails, and returns the line's last field.
func (c *Counted) store(b *record.Batch, line []byte) (field []byte, err error) {
	b.Grow(1)
	fields := c.Layout.Fields
	if n := CountFields(line); n != len(fields) || c.IsHeader(line) {
		return nil, fmt.Errorf("%d values, but the header lists %d columns", n, len(fields))
	}
	for k, f := range fields {
		field, line = CutField(line)
		if err := c.Layout.Store(b, k, field, false); err != nil {
			return nil, fmt.Errorf("column %s: %.40q %w", b.Schema.Columns()[f.Column].Name, field, err)
		}
	}
	return field, nil
}

func (c *Counted) explain(p parsed) error {
	if c.IsHeader(p.bad) {
		return c.errorAt(p.line, "the frame ends after %d of %d %s", c.done, c.Count, c.Noun)
	}
	return c.errorAt(p.line, "%w", p.cause)
}

// openRow reads a line that the end of the file may have cut.
func (c *Counted) openRow(line []byte, out *frame.Sink) error {
	cut := !isSpace(line[len(line)-1])
	p := c.parse(Block{Text: Padded(append(bytes.Clone(line), '\n')), Line: c.Lines.Number + 1})
	defer frame.Recycle(p.rows)
	last := line[bytes.LastIndexAny(line, " \t")+1:]
	switch {
	case p.cause != nil && (c.IsHeader(line) || CountFields(p.bad) > len(c.Layout.Fields)):
		return c.explain(p)
	case p.cause != nil, c.done+int64(p.rows.Len()) < c.Count:
		return c.cutOff()
	case cut && c.done >= minWitnesses && p.shortest < c.shortest:
		return c.Errorf("the file seems cut off: no newline follows its last value, %.40q, which is shorter than all above it; if it is whole, add a newline", last)
	case cut:
		out.Warnf("%s: step %d, line %d: the file ends without a newline, so its last value, %.40q, may be cut short", c.File.Name, c.Step, c.Lines.Number+1, last)
	}
	c.Lines.Consume()
	c.done++
	return out.Flush(p.rows)
}

// LookPast checks that what follows the last row does not condemn the frame: a
// further row, or a wrong checksum. Other damage is the next frame's.
func (c *Counted) LookPast() (last bool, err error) {
	if c.File.Live && !c.Lines.Ready() {
		// A running simulation's step must not wait for the one after it.
		return false, nil
	}
	line, err := c.Lines.Peek()
	if errors.Is(err, textfile.ErrChecksum) {
		return true, c.Errorf("%w", err)
	}
	if err == nil && !c.IsHeader(line) && !c.Lines.Open && CountFields(line) == len(c.Layout.Fields) {
		return true, c.Errorf("more %s follow the %d that the header lists", c.Noun, c.Count)
	}
	return err == io.EOF, nil
}

// NewLayout is for lines that hold the columns in order, between spaces. Those
// that o declares get that type.
func NewLayout(cols []record.Column, o *frame.Options) (*Layout, error) {
	l := &Layout{Delimiter: ' ', Fields: make([]Field, len(cols))}
	for i, c := range o.Declared(record.Names(cols)) {
		if l.Fields[i] = (Field{Column: i, Declared: c.Type != 0}); c.Type != 0 {
			cols[i].Type = c.Type
		}
	}
	var err error
	if l.Schema, err = record.NewSchema(cols); err != nil {
		return nil, err
	}
	return l.Prepare(), nil
}
