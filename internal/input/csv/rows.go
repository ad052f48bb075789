package csv

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/sluicedb/sluice/internal/input/frame"
	"github.com/sluicedb/sluice/internal/input/text"
	"github.com/sluicedb/sluice/internal/record"
)

// What a spreadsheet's user puts under a table.
var totalRow = regexp.MustCompile(`(?i)^\s*"?(grand )?(totals?|sum|mean|average):?"?\s*[,;|\t ]`)

// cursor steps through a block's lines.
type cursor struct {
	*shape
	rest []byte
	// line is the number of the one last passed, and next that of the one in rest.
	line, next int64
	cells      []cell
	// hidden is the first comment that is shaped like a row.
	hidden int64
	// merged is the first row whose quotes span lines that are each shaped like one.
	merged int64
}

// advance passes a row, and leaves it in cells, or passes a blank line, a comment or the header once more.
func (c *cursor) advance() (isRow bool, err error) {
	maybe, surely := c.hash(c.rest)
	t := c.rest
	if surely {
		t = t[:lineSize(t)]
	}
	var size int
	c.cells, size, err = c.split(c.cells[:0], t)
	c.line, c.next, c.rest = c.next, c.next+int64(bytes.Count(t[:size], newline)), c.rest[size:]
	switch shaped := err == nil && fits(c.cells, len(c.names)); {
	case surely && c.isOtherHeader(t):
		return false, fmt.Errorf("the comment looks like a header with other columns, as of another file; ingest the files separately, or leave it out with --skip-lines %d", c.line)
	case surely, maybe && !shaped && err == nil:
		if n := len(c.names); shaped && c.hidden == 0 && n > 1 && classify(c.cells[n-1], &frame.Options{}).has(number) {
			c.hidden = c.line
		}
		return false, nil
	case err != nil:
		return false, err
	case filled(c.cells) == 0, c.isHeader():
		return false, nil
	case !shaped:
		return false, fmt.Errorf("%s, but the table has %d columns; if the line is no row, leave it out with --skip-lines %d", values(len(c.cells)), len(c.names), c.line)
	}
	if c.next > c.line+1 && c.merged == 0 && c.delimiter != ' ' && len(c.names) > 1 &&
		!slices.ContainsFunc(bytes.Split(t[:size-1], newline), func(line []byte) bool { return bytes.Count(line, []byte{c.delimiter}) != len(c.names)-1 }) {
		c.merged = c.line
	}
	return true, nil
}

// isOtherHeader recognises a comment that has at least half of the header's names, and is not the header.
func (c *cursor) isOtherHeader(comment []byte) bool {
	if !c.remarked {
		return false
	}
	header := texts(c.header[:filled(c.header)])
	names := strings.FieldsFunc(string(comment), func(r rune) bool { return strings.ContainsRune("\ufeff#,;|\" \t\r\n", r) })
	shared := slices.DeleteFunc(slices.Clone(names), func(name string) bool { return !slices.Contains(header, name) })
	return len(names) == len(header) && 2*len(shared) >= len(names) && !slices.Equal(names, header)
}

// isHeader recognises the header of a further file that was joined to the first.
func (c *cursor) isHeader() bool {
	return c.header != nil && slices.EqualFunc(c.cells, c.header, func(a, b cell) bool { return bytes.Equal(a.text, b.text) }) &&
		slices.ContainsFunc(c.header, func(name cell) bool { return classify(name, &frame.Options{}).has(word) })
}

// parsed is the rows of a block, up to a line that is none.
type parsed struct {
	rows *record.Batch
	// line is that of the failure, or else of the last row.
	line           int64
	err            error
	misfit         bool
	hidden, merged int64
	total          bool // the last row looks like a sum of the others
}

func (r *reader) layout(schema *record.Schema) *text.Layout {
	l := &text.Layout{Schema: schema, Delimiter: r.delimiter, Table: true, Nulls: r.file.Options.Nulls}
	for _, v := range r.verdicts {
		f := text.Field{Column: schema.Index(v.Name), Style: v.style, Declared: v.declared}
		if v.Type == 0 {
			f.Column = text.Ignored
		}
		l.Fields = append(l.Fields, f)
	}
	if r.trailing {
		l.Fields = append(l.Fields, text.Field{Column: text.Void})
	}
	return l.Prepare()
}

func (r *reader) parse(l *text.Layout, b text.Block) parsed {
	p := parsed{rows: frame.NewBatch(l.Schema)}
	c := cursor{shape: &r.shape, rest: b.Text, next: b.Line}
	var last []byte // from the start of the last row
	for p.err == nil {
		if size, rows, _ := l.Quick(p.rows, c.rest); rows > 0 {
			last = c.rest[bytes.LastIndexByte(c.rest[:size-1], '\n')+1:]
			c.rest, c.next = c.rest[size:], c.next+int64(rows)
			p.line = c.next - 1
		}
		if len(c.rest) == 0 {
			break
		}
		from := c.rest
		if isRow, err := c.advance(); err != nil {
			p.line, p.err = c.line, err
		} else if isRow {
			p.line, last = c.line, from
			r.store(l, &p, c.cells)
		}
	}
	p.hidden, p.merged, p.total = c.hidden, c.merged, totalRow.Match(last[:min(len(last), 32)])
	return p
}

func (r *reader) store(l *text.Layout, p *parsed, cells []cell) {
	row := p.rows.Grow(1)
	for k, name := range r.names {
		if err := l.Store(p.rows, k, cells[k].text, cells[k].quoted); err != nil {
			p.err, p.misfit = fmt.Errorf("column %s: %.40q %w", name, cells[k].text, err), !errors.Is(err, text.ErrEncoding)
			p.rows.Data = p.rows.Data[:row*l.Schema.Width()]
			return
		}
	}
}

func (r *reader) Read(out *frame.Sink) (bool, error) {
	f, l := r.file, r.layout(out.Schema)
	var total, hidden, merged int64
	var err error
	out.Unfinished, err = scan(r, everyLine, func(b text.Block) parsed { return r.parse(l, b) }, func(p parsed) error {
		defer frame.Recycle(p.rows)
		if hidden == 0 && p.hidden > 0 {
			hidden = p.hidden
			out.Warnf("%s: line %d begins with #, so it was skipped as a comment, though it is shaped like a row", f.Name, hidden)
		}
		if merged == 0 && p.merged > 0 {
			merged = p.merged
			out.Warnf("%s: line %d opens a quote that runs on over what looks like further rows, which are stored as text in one", f.Name, merged)
		}
		if p.total {
			total = p.line
		} else if p.rows.Len() > 0 {
			total = 0
		}
		// The rows before a bad one may complete an epoch of a followed file.
		if err := out.Flush(p.rows); err != nil || p.err == nil {
			return err
		}
		if p.misfit && p.line > r.seen {
			r.misfit = p.line
			return f.Errorf("line %d: %w: %w", p.line, frame.ErrMisfit, p.err)
		}
		return f.Errorf("line %d: %w", p.line, p.err)
	})
	switch {
	case err != nil:
		return true, err
	case total > 0 && !r.verdicts[0].declared:
		return true, f.Errorf("line %d looks like a total of the rows above; leave it out with --skip-lines %[1]d, or keep it with %s", total, r.verdicts[0].flag(record.String))
	case out.Unfinished:
		out.Warnf("%s: the last line is half written, and was left out", f.Name)
	}
	return true, nil
}
