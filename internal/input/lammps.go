package input

import (
	"bytes"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/sluicedb/sluice/internal/record"
)

const (
	byteOrderMark = "\xef\xbb\xbf"
	itemMark      = "ITEM:"
)

func matchLAMMPS(head []byte) bool {
	_, ok := cutItem(head)
	return ok
}

// cutItem returns what follows "ITEM:". Files joined by cat can have a
// byte-order mark before any frame.
func cutItem(line []byte) ([]byte, bool) {
	line = bytes.TrimPrefix(line, []byte(byteOrderMark))
	return bytes.CutPrefix(line[skipSpace(line, 0):], []byte(itemMark))
}

// lammpsReader reads the text dumps of LAMMPS's atom and custom styles.
type lammpsReader struct {
	file   *file
	lines  lines
	step   int64 // of this frame; noStep until its header says
	before int64 // of the frame before
	atoms  int64
	schema *record.Schema
	labels bool // the type column holds labels
	// openHeader says that the file ended in the list of columns.
	openHeader bool
}

func openLAMMPS(f *file, in *stream) reader {
	return &lammpsReader{file: f, lines: lines{in: in}, step: noStep}
}

func (r *lammpsReader) park()    { r.lines.park() }
func (r *lammpsReader) release() { r.lines.release() }

// errorf blames the line after the last one consumed.
func (r *lammpsReader) errorf(format string, args ...any) error {
	place := fmt.Sprintf("line %d", r.lines.number+1)
	if r.step != noStep {
		place = fmt.Sprintf("step %d, %s", r.step, place)
	} else if r.before != noStep {
		place = fmt.Sprintf("after step %d, %s", r.before, place)
	}
	return r.file.errorf("%s: %w", place, fmt.Errorf(format, args...))
}

func (r *lammpsReader) next() (frame, error) {
	r.before, r.step, r.atoms = r.step, noStep, -1
	if _, err := r.lines.peek(); err == io.EOF && r.before != noStep {
		return frame{}, io.EOF
	}
	err := r.header()
	return frame{step: r.step, schema: r.schema, empty: r.atoms == 0, rank: noRank}, err
}

// header reads the sections up to and including the line ITEM: ATOMS.
func (r *lammpsReader) header() error {
	skippable := 0 // lines that the current section may still have
	for {
		line, err := r.headerLine(r.atoms == 0)
		if err != nil {
			return err
		}
		item, ok := cutItem(line)
		if !ok && skippable > 0 {
			skippable--
			r.lines.consume()
			continue
		}
		if !ok {
			return r.errorf("expected a line that begins with %s, found %.40q", itemMark, line)
		}
		words := strings.Fields(string(item))
		skippable = 0
		switch title := strings.Join(words, " "); {
		case title == "TIMESTEP" && r.step == noStep:
			r.step, err = r.count("step")
		case title == "NUMBER OF ATOMS" && r.atoms < 0:
			r.atoms, err = r.count("number of atoms")
		case title == "TIMESTEP", title == "NUMBER OF ATOMS":
			return r.errorf("ITEM: %s comes again before ITEM: ATOMS; the frame is cut off", title)
		case title == "TIME", title == "UNITS":
			skippable = 1
			r.lines.consume()
		case strings.HasPrefix(title, "BOX BOUNDS"):
			skippable = 3
			r.lines.consume()
		case len(words) > 0 && words[0] == "ATOMS":
			return r.columns(words[1:])
		case r.lines.open:
			return r.errorf("the file is cut off in a frame's header")
		default:
			return r.errorf("unknown section %.40q; only dumps of the atom and custom styles are read", title)
		}
		if err != nil {
			return err
		}
	}
}

// headerLine peeks at a line, which needs its newline unless it may end the frame.
func (r *lammpsReader) headerLine(mayEnd bool) ([]byte, error) {
	line, err := r.lines.peek()
	switch {
	case err == io.EOF, err == nil && r.lines.open && !mayEnd:
		return nil, r.errorf("the file is cut off in a frame's header")
	case err != nil:
		return nil, r.errorf("%w", err)
	}
	return line, nil
}

// count reads a section that holds one whole number; it is -1 on failure.
func (r *lammpsReader) count(what string) (int64, error) {
	r.lines.consume()
	line, err := r.headerLine(false)
	if err != nil {
		return -1, err
	}
	n, ok := parseInt(bytes.TrimSpace(line), 64)
	if !ok || n < 0 {
		return -1, r.errorf("expected the %s, found %.40q", what, line)
	}
	r.lines.consume()
	return n, nil
}

func (r *lammpsReader) columns(names []string) error {
	switch {
	case r.step == noStep:
		return r.errorf("ITEM: ATOMS comes before any ITEM: TIMESTEP")
	case r.atoms < 0:
		return r.errorf("ITEM: ATOMS comes before any ITEM: NUMBER OF ATOMS")
	case len(names) == 0:
		return r.errorf("ITEM: ATOMS names no columns; list them on that line")
	}
	if err := r.setSchema(names); err != nil {
		return err
	}
	r.openHeader = r.lines.open
	r.lines.consume()
	col := slices.Index(names, "type")
	if col < 0 || r.atoms == 0 {
		return nil
	}
	// Only the first atom can tell whether types are numbers or labels.
	line, err := r.row(0)
	if err != nil {
		return err
	}
	if countFields(line) != len(names) {
		return r.badRow(line, 0, 0, nil)
	}
	var field []byte
	for range col + 1 {
		field, line = cutField(line)
	}
	r.labels = isLabel(field)
	return r.setSchema(names)
}

func (r *lammpsReader) setSchema(names []string) error {
	cols := make([]record.Column, len(names))
	for i, name := range names {
		cols[i] = record.Column{Name: name, Type: lammpsType(name, r.labels)}
	}
	if r.schema != nil && slices.Equal(cols, r.schema.Columns()) {
		return nil
	}
	schema, err := record.NewSchema(cols)
	if err != nil {
		return r.errorf("%w", err)
	}
	r.schema = schema
	return nil
}

// lammpsType goes by name, not by value, so that a column of floats that all
// print as 0 in the first frame has the same type in the next.
func lammpsType(name string, labels bool) record.Type {
	switch name {
	case "id", "mol":
		return record.Int64
	case "element", "typelabel":
		return record.String
	case "type":
		if labels {
			return record.String
		}
		return record.Int32
	case "proc", "procp1", "ix", "iy", "iz":
		return record.Int32
	}
	if strings.HasPrefix(name, "i_") || strings.HasPrefix(name, "i2_") {
		return record.Int32
	}
	return record.Float64
}

// isLabel relies on LAMMPS forbidding a type label to begin with a digit.
func isLabel(field []byte) bool {
	digits, _ := cutSign(field)
	return len(digits) == 0 || !isDigit(digits[0])
}
