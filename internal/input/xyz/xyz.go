// Package xyz reads XYZ and extended XYZ files: for each frame a count, a
// comment, and a line for each atom.
package xyz

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/sluicedb/sluice/internal/input/frame"
	"github.com/sluicedb/sluice/internal/input/text"
	"github.com/sluicedb/sluice/internal/record"
	"github.com/sluicedb/sluice/internal/textfile"
)

// The step as LAMMPS, the extended format and CP2K write it.
var stepComment = regexp.MustCompile(`(?i)(?:(?:^|[\s,;])(?:time)?step\s*[:=]\s*"?|^\s*i =\s*)(\d{1,18})(?:$|[\s,;"])`)

func atomCount(line []byte) (int64, bool) {
	return text.Count(bytes.TrimPrefix(line, []byte(textfile.ByteOrderMark)))
}

func isCount(line []byte) bool {
	_, ok := atomCount(line)
	return ok
}

// Match recognises a file by its first three lines.
func Match(head []byte) bool {
	lines := bytes.SplitN(bytes.TrimLeft(head, "\r\n"), []byte("\n"), 4)
	if len(lines) < 3 || !isCount(lines[0]) {
		return false
	}
	atom := bytes.Fields(lines[2])
	if bytes.Contains(lines[1], []byte("Properties=")) {
		return true
	}
	// A table may have a count above it too. No species is a fraction, and no comment puts x elsewhere.
	names := strings.Fields(strings.ToLower(strings.TrimLeft(string(lines[1]), "# ")))
	x := slices.Index(names, "x")
	return len(atom) >= 4 && !slices.ContainsFunc(atom[1:4], isWord) && (isWord(atom[0]) || isCount(atom[0])) &&
		(len(names) != len(atom) || x < 0 || x == 1)
}

func isWord(field []byte) bool {
	_, err := text.Style{}.Float(field, 64)
	return errors.Is(err, text.ErrSyntax)
}

type reader struct {
	file   *frame.File
	lines  *text.Lines
	frames int64
	rows   text.Counted
	// columns are those of the last frame, which an empty one keeps.
	columns []record.Column
}

// Open reads what Match recognises.
func Open(f *frame.File) frame.Reader {
	return &reader{file: f, lines: text.NewLines(f.Content, f.At), frames: f.At.Frames}
}

func (r *reader) Park()    { r.lines.Park() }
func (r *reader) Release() { r.lines.Release() }

func (r *reader) Next() (frame.Frame, error) {
	fr := frame.Frame{Step: frame.NoStep, Rank: frame.NoRank}
	if r.lines.Ended() && r.frames > 0 {
		return fr, io.EOF
	}
	fr.At = r.lines.Position()
	fr.At.Frames = r.frames
	r.frames++
	err := r.header(&fr)
	return fr, err
}

func (r *reader) errorf(format string, args ...any) error {
	return r.file.Errorf("frame %d, line %d: %w", r.frames, r.lines.Number+1, fmt.Errorf(format, args...))
}

func (r *reader) headerLine() (string, error) {
	line, err := r.lines.PeekAny()
	if err == io.EOF || err == nil && r.lines.Open {
		return "", r.errorf("the file is cut off in a frame's header")
	} else if err != nil {
		return "", r.errorf("%w", err)
	}
	return strings.TrimSpace(string(line)), nil
}

func (r *reader) header(fr *frame.Frame) error {
	line, err := r.headerLine()
	if err != nil {
		return err
	}
	count, ok := atomCount([]byte(line))
	if !ok {
		return r.errorf("expected the number of atoms, found %.40q", line)
	}
	r.lines.Consume()
	if line, err = r.headerLine(); err != nil {
		return err
	}
	if m := stepComment.FindStringSubmatch(line); m != nil {
		fr.Step, _ = strconv.ParseInt(m[1], 10, 64) // 18 digits fit
	} else {
		fr.Step, fr.Counted = r.file.Step+fr.At.Frames, true
	}
	var properties string
	properties, fr.Tags = parseComment(line)
	if properties != "" {
		if r.columns, err = parseProperties(properties); err != nil {
			return r.errorf("%w", err)
		}
	}
	r.lines.Consume()
	r.rows = text.Counted{File: r.file, Lines: r.lines, Step: fr.Step, Count: count, Noun: "atoms", IsHeader: isCount}
	if properties == "" && (count > 0 || r.columns == nil) {
		if err := r.plainColumns(fr); err != nil {
			return err
		}
	}
	if r.rows.Layout, err = text.NewLayout(slices.Clone(r.columns), r.file.Options); err != nil {
		return r.errorf("%w", err)
	}
	fr.Schema, fr.Empty = r.rows.Layout.Schema, count == 0
	return nil
}

// plainColumns takes a species, a position and whatever else the first atom has.
func (r *reader) plainColumns(fr *frame.Frame) error {
	var atom [][]byte
	if r.rows.Count > 0 {
		line, err := r.rows.PeekRow()
		if err != nil {
			return err
		}
		atom = bytes.Fields(line)
	}
	names, err := r.file.Options.NamesFor(max(4, len(atom)))
	if err != nil {
		return r.errorf("%w", err)
	}
	if r.file.Options.Names == nil {
		copy(names, []string{"species", "x", "y", "z"})
		if fr.At.Frames == 0 && len(atom) > 4 && isCount(atom[0]) && isCount(atom[1]) {
			fr.Warnings = []string{r.file.Name + ": the first four columns were taken for species, x, y and z, though the second holds an integer; --names says otherwise"}
		}
	}
	r.columns = nil
	for i, name := range names {
		c := record.Column{Name: name, Type: record.Float64}
		if i == 0 || i >= 4 && isWord(atom[i]) {
			c.Type = record.String
		}
		r.columns = append(r.columns, c)
	}
	return nil
}

func (r *reader) Read(out *frame.Sink) (bool, error) {
	if err := r.rows.Read(out); err != nil {
		return true, err
	}
	return r.rows.LookPast()
}
