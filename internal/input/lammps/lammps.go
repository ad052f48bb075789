// Package lammps reads the text dumps of LAMMPS.
package lammps

import (
	"bytes"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/sluicedb/sluice/internal/input/frame"
	"github.com/sluicedb/sluice/internal/input/text"
	"github.com/sluicedb/sluice/internal/textfile"
)

const itemMark = "ITEM:"

// Match recognises the styles that are made of ITEM sections: atom, custom, local and grid.
func Match(head []byte) bool { return isItem(head) }

func isItem(line []byte) bool {
	_, ok := cutItem(line)
	return ok
}

// cutItem returns what follows "ITEM:". Files joined by cat can have a
// byte-order mark before any frame.
func cutItem(line []byte) ([]byte, bool) {
	line = bytes.TrimPrefix(line, []byte(textfile.ByteOrderMark))
	return bytes.CutPrefix(bytes.TrimLeft(line, " \t\r\n"), []byte(itemMark))
}

// dump is what the readers of all styles keep.
type dump struct {
	file   *frame.File
	lines  *text.Lines
	frame  frame.Frame // its step is NoStep until the header says
	before int64       // the step of the frame before
	rows   text.Counted
	names  []string // of the layout in rows
	labels bool     // the type column holds labels
}

func newDump(f *frame.File) dump {
	return dump{file: f, lines: text.NewLines(f.Content, f.At), frame: frame.Frame{Step: frame.NoStep}}
}

func (d *dump) Park()    { d.lines.Park() }
func (d *dump) Release() { d.lines.Release() }

// begin starts a frame, unless the file has ended after one.
func (d *dump) begin(isHeader func([]byte) bool) error {
	d.before = d.frame.Step
	if d.lines.Ended() && d.before != frame.NoStep {
		return io.EOF
	}
	d.frame = frame.Frame{Step: frame.NoStep, Rank: frame.NoRank, At: d.lines.Position()}
	d.rows = text.Counted{File: d.file, Lines: d.lines, Layout: d.rows.Layout, Count: -1, Noun: "atoms", IsHeader: isHeader}
	return nil
}

// errorf blames the line after the last one consumed.
func (d *dump) errorf(format string, args ...any) error {
	place := fmt.Sprintf("line %d", d.lines.Number+1)
	if d.frame.Step != frame.NoStep {
		place = fmt.Sprintf("step %d, %s", d.frame.Step, place)
	} else if d.before != frame.NoStep {
		place = fmt.Sprintf("after step %d, %s", d.before, place)
	}
	return d.file.Errorf("%s: %w", place, fmt.Errorf(format, args...))
}

// headerLine peeks at a line, which needs its newline unless it may end the frame.
func (d *dump) headerLine(mayEnd bool) ([]byte, error) {
	line, err := d.lines.Peek()
	switch {
	case err == io.EOF, err == nil && d.lines.Open && !mayEnd:
		return nil, d.errorf("the file is cut off in a frame's header")
	case err != nil:
		return nil, d.errorf("%w", err)
	}
	return line, nil
}

// tag adds words to the frame's tag of that name.
func (d *dump) tag(name string, words ...string) {
	tags, value := d.frame.Tags, strings.Join(words, " ")
	if n := len(tags); n > 0 && tags[n-1].Name == name {
		tags[n-1].Value += " " + value
	} else if value != "" {
		d.frame.Tags = append(tags, frame.Tag{Name: name, Value: value})
	}
}

// itemReader reads the styles that Match recognises.
type itemReader struct {
	dump
	// label is what the frame counts: ATOMS, or in a local dump what the user chose.
	label string
}

// Open reads what Match recognises.
func Open(f *frame.File) frame.Reader { return &itemReader{dump: newDump(f)} }

func (r *itemReader) Next() (frame.Frame, error) {
	if err := r.begin(isItem); err != nil {
		return frame.Frame{}, err
	}
	err := r.header()
	r.keepUnits()
	return r.frame, err
}

// keepUnits gives every frame the units, which only a file's first states.
func (r *itemReader) keepUnits() {
	if i := slices.IndexFunc(r.frame.Tags, func(t frame.Tag) bool { return t.Name == "units" }); i >= 0 {
		r.file.Memo = r.frame.Tags[i]
	} else if units, ok := r.file.Memo.(frame.Tag); ok {
		r.frame.Tags = append(r.frame.Tags, units)
	}
}

// header reads the sections up to and including the one that lists the columns.
func (r *itemReader) header() error {
	r.label = "ATOMS"
	tag, left := "", 0 // the current section, and the lines that it may still have
	for {
		line, err := r.headerLine(r.rows.Count == 0)
		if err != nil {
			return err
		}
		item, ok := cutItem(line)
		if !ok && left == 0 {
			return r.errorf("expected a line that begins with %s, found %.40q", itemMark, line)
		} else if !ok {
			left--
			r.tag(tag, strings.Fields(string(line))...)
			r.lines.Consume()
			continue
		}
		words := strings.Fields(string(item))
		title := strings.Join(words, " ")
		counted, isCount := strings.CutPrefix(title, "NUMBER OF ")
		isGrid := strings.HasPrefix(title, "GRID SIZE")
		switch left = 0; {
		case title == "TIMESTEP" && r.frame.Step == frame.NoStep:
			r.frame.Step, err = r.count("step", 1)
		case isCount && r.rows.Count < 0:
			r.label, r.rows.Noun = counted, strings.ToLower(counted)
			r.rows.Count, err = r.count("number of "+r.rows.Noun, 1)
		case isGrid && r.rows.Count < 0:
			r.label, r.rows.Noun = "GRID CELLS", "cells"
			r.rows.Count, err = r.count("size of the grid", 3)
		case title == "TIMESTEP", isCount, isGrid:
			return r.errorf("ITEM: %s comes again before ITEM: %s; the frame is cut off", title, r.label)
		case title == "TIME", title == "UNITS", title == "DIMENSION":
			tag, left = strings.ToLower(title), 1
			r.lines.Consume()
		case strings.HasPrefix(title, "BOX BOUNDS"):
			tag, left = "box", 3
			r.boxKind(words[2:])
			r.lines.Consume()
		case title == r.label || strings.HasPrefix(title, r.label+" "):
			return r.columns(strings.Fields(title[len(r.label):]))
		case r.lines.Open:
			return r.errorf("the file is cut off in a frame's header")
		default:
			return r.errorf("unknown section %.40q", title)
		}
		if err != nil {
			return err
		}
	}
}

// boxKind reads what follows BOX BOUNDS, such as "xy xz yz pp pp ff".
func (r *itemReader) boxKind(words []string) {
	n := len(words)
	if n >= 3 && strings.Trim(words[n-1], "pfsm") == "" {
		n -= 3
	}
	r.tag("boundary", words[n:]...)
	r.tag("triclinic", words[:n]...)
}

// count reads a section that holds n whole numbers, and returns their product; -1 on failure.
func (r *itemReader) count(what string, n int) (int64, error) {
	r.lines.Consume()
	line, err := r.headerLine(false)
	if err != nil {
		return -1, err
	}
	fields, product := bytes.Fields(line), int64(1)
	for _, field := range fields {
		v, ok := text.Count(field)
		if product *= v; !ok || len(fields) != n || n > 1 && v > 1<<20 {
			return -1, r.errorf("expected the %s, found %.40q", what, line)
		}
	}
	if n > 1 {
		r.tag("grid", strings.Fields(string(line))...)
	}
	r.lines.Consume()
	return product, nil
}

func (r *itemReader) columns(names []string) error {
	if len(names) == 0 {
		names = r.file.Options.Names
	}
	switch {
	case r.frame.Step == frame.NoStep:
		return r.errorf("ITEM: %s comes before any ITEM: TIMESTEP", r.label)
	case r.rows.Count < 0:
		return r.errorf("ITEM: ATOMS comes before any ITEM: NUMBER OF ATOMS")
	case len(names) == 0:
		return r.errorf("ITEM: %s names no columns; give them with --names, such as id,type,xs,ys,zs", r.label)
	case r.lines.Open:
		r.frame.Warnings = []string{fmt.Sprintf("%s: step %d: the file ends without a newline, so the list of columns may be cut short", r.file.Name, r.frame.Step)}
	}
	return r.endHeader(names)
}

func (r *itemReader) Read(out *frame.Sink) (bool, error) {
	if err := r.watched(out, r.rows.Read); err != nil {
		return true, err
	}
	return r.rows.LookPast()
}
