// Package csv reads tables of text: CSV, TSV and columns between spaces.
//
// The start of a file gives its delimiter, its header and a guess at its types.
// A row that contradicts the guess ends the reading with frame.ErrMisfit. The
// next reader then looks at every row first, so most files are parsed once, and
// none is misread.
package csv

import (
	"cmp"
	"errors"
	"io"
	"math"
	"slices"

	"github.com/sluicedb/sluice/internal/input/frame"
	"github.com/sluicedb/sluice/internal/input/text"
	"github.com/sluicedb/sluice/internal/record"
)

// table is what is known of a file, from one reader to the next.
type table struct {
	shape
	evidence []evidence
	// The evidence is of the lines up to seen. misfit is the last line known to contradict it.
	seen, misfit int64
}

const everyLine = math.MaxInt64

type reader struct {
	file *frame.File
	*table
	verdicts []verdict
}

// Check returns ErrNoTable unless a file looks like a table with numbers in it.
func Check(f *frame.File) error { return (&reader{file: f}).glance(true) }

// Open reads a table as one frame.
func Open(f *frame.File) frame.Reader { return &reader{file: f} }

func (*reader) Park()    {}
func (*reader) Release() {}

func linesAt(f *frame.File, at frame.Position) (*text.Lines, error) {
	if err := f.Content.Restart(at.Offset); err != nil {
		return nil, f.Errorf("%w", err)
	}
	return text.NewLines(&blanking{f.Content, f.Options.Skip, at.Lines + 1}, at), nil
}

func (r *reader) Next() (frame.Frame, error) {
	f := r.file
	fr := frame.Frame{Step: f.Step, Rank: frame.NoRank, Guessed: true}
	if r.table, _ = f.Memo.(*table); r.table == nil {
		if err := r.glance(false); err != nil {
			return fr, err
		}
	}
	// Nothing is refused or warned of on part of the evidence.
	if r.judge(); f.Thorough || !f.Followed && slices.ContainsFunc(r.verdicts, func(v verdict) bool { return v.err != nil || v.doubt != "" || v.unsure }) {
		if err := r.survey(); err != nil {
			return fr, err
		}
		r.judge()
	}
	var cols []record.Column
	notes := slices.Clone(r.notes)
	for _, v := range r.verdicts {
		if v.err != nil {
			return fr, f.Errorf("%w", v.err)
		} else if note := cmp.Or(v.doubt, v.note); note != "" {
			notes = append(notes, note)
		}
		cols = append(cols, v.Column)
	}
	for _, note := range notes {
		fr.Warnings = append(fr.Warnings, f.Name+": "+note)
	}
	if _, err := f.Options.Choose(&fr, cols, nil); err != nil {
		return fr, f.Errorf("%w", err)
	}
	return fr, nil
}

// judge finds no fault with a column that is left out.
func (r *reader) judge() {
	r.verdicts = judge(&r.shape, r.evidence, r.file.Options)
	for i, excluded := range frame.Among(r.names, r.file.Options.Exclude) {
		if excluded {
			r.verdicts[i] = verdict{Column: record.Column{Name: r.names[i]}}
		}
	}
}

// glance learns what it can from a sample.
func (r *reader) glance(sceptical bool) error {
	t, all, err := sample(r.file)
	if err != nil {
		return err
	}
	best := sniff(t, r.file.Options)
	if sceptical && !best.plausible() {
		return ErrNoTable
	} else if best.err != nil {
		return r.file.Errorf("%w", best.err)
	}
	if len(best.names) > record.MaxColumns+len(r.file.Options.Exclude) {
		return r.file.Errorf("the table has %d columns; the limit is %d", len(best.names), record.MaxColumns)
	}
	r.table = &table{shape: best.shape}
	rows := t[r.start.Offset:]
	r.evidence = r.examine(text.Block{Text: rows[:r.whole(rows)], Line: r.start.Lines + 1})
	if all {
		r.seen = everyLine
	}
	r.file.Memo = r.table
	return nil
}

// survey gathers the evidence of all rows; in a followed file, of those up to the misfit.
func (r *reader) survey() error {
	last := int64(everyLine)
	if r.file.Followed {
		last = r.misfit
	}
	if r.seen >= last {
		return nil
	}
	all := make([]evidence, len(r.names))
	_, err := scan(r, last, r.examine, func(some []evidence) error {
		for i := range all {
			all[i].add(&some[i])
		}
		return nil
	})
	r.evidence, r.seen = all, last
	return err
}

// examine passes over lines that are not rows, for Read to report.
func (r *reader) examine(b text.Block) []evidence {
	all := make([]evidence, len(r.names))
	for c := (cursor{shape: &r.shape, rest: b.Text, next: b.Line}); len(c.rest) > 0; {
		if isRow, _ := c.advance(); isRow {
			for i := range all {
				all[i].note(classify(c.cells[i], r.file.Options), c.line, c.cells[i].text)
			}
		}
	}
	return all
}

// scan parses the rows up to a line, or a little beyond. It reports whether a followed file stopped within one.
func scan[R any](r *reader, last int64, parse func(text.Block) R, use func(R) error) (unfinished bool, err error) {
	lines, err := linesAt(r.file, r.start)
	if err != nil {
		return false, err
	}
	defer lines.Release()
	err = text.Parse(lines, func() (text.Block, error) {
		if lines.Number >= last {
			return text.Block{}, io.EOF
		}
		switch b, err := lines.TakeRows(r.whole, r.file.Followed); {
		case err == nil, err == io.EOF:
			return b, err
		case errors.Is(err, frame.ErrStopped):
			unfinished = !lines.Ended()
			return b, io.EOF
		case errors.Is(err, text.ErrLongLine):
			return b, r.file.Errorf("line %d: %w, or %w", lines.Number+1, err, errUnclosed)
		default:
			return b, r.file.Errorf("line %d: %w", lines.Number+1, err)
		}
	}, parse, use)
	return unfinished, err
}
