package cli

import (
	"errors"
	"strings"
)

var errOpenQuote = errors.New("a quote is never closed")

// splitter cuts lines into cells as spreadsheets write them. A cell that begins
// with a double quote ends at the next lone one, which may be on a later line.
// Any other loses the spaces around it.
type splitter struct {
	// delimiter ' ' stands for any run of spaces and tabs.
	delimiter byte
	cells     []string
	// open says that the row goes on, inside the cell that quoted has the start of.
	open   bool
	quoted []byte
}

// splitLine returns the cells of one line, of which the last may be unfinished.
func splitLine(line string, delimiter byte) ([]string, error) {
	s := splitter{delimiter: delimiter}
	err := s.add(line)
	if s.open {
		s.cells = append(s.cells, string(s.quoted))
	}
	return s.cells, err
}

// add begins a row, or goes on with one that is open.
func (s *splitter) add(line string) error {
	if s.open {
		s.quoted = append(s.quoted, '\n')
	} else {
		s.cells = nil
	}
	for more := true; more; {
		var text string
		if !s.open {
			if line, s.open = strings.CutPrefix(s.skipSpaces(line), `"`); !s.open {
				text, line, more = s.cut(line)
				s.cells = append(s.cells, strings.TrimSpace(text))
				continue
			}
		}
		text, line, more = strings.Cut(line, `"`)
		s.quoted = append(s.quoted, text...)
		if strings.HasPrefix(line, `"`) {
			s.quoted, line = append(s.quoted, '"'), line[1:]
		} else if more {
			s.cells, s.quoted, s.open = append(s.cells, string(s.quoted)), s.quoted[:0], false
			if text, line, more = s.cut(line); strings.TrimSpace(text) != "" {
				return errors.New("a quote is out of place; within quotes it is written twice")
			}
		}
	}
	return nil
}

func (s *splitter) skipSpaces(line string) string {
	if s.delimiter == '\t' {
		return strings.TrimLeft(line, " ")
	}
	return strings.TrimLeft(line, " \t")
}

// cut splits at the next delimiter, and reports whether a cell follows.
func (s *splitter) cut(line string) (before, after string, more bool) {
	if s.delimiter != ' ' {
		return strings.Cut(line, string(s.delimiter))
	}
	if i := strings.IndexAny(line, " \t"); i >= 0 {
		line, after = line[:i], s.skipSpaces(line[i:])
	}
	return line, after, after != ""
}

// filled drops the empty cells with which a spreadsheet pads a row.
func filled(cells []string) []string {
	for len(cells) > 0 && cells[len(cells)-1] == "" {
		cells = cells[:len(cells)-1]
	}
	return cells
}
