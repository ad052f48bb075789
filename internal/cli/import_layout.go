package cli

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

const (
	// layoutBytes is as much of an import file as its layout is judged by.
	layoutBytes = 64 << 10
	// mostTitles bounds the lines that are skipped above a header.
	mostTitles = 20
	// guessable are the delimiters that need no flag.
	guessable = "\t,;|"
)

type numberedLine struct {
	number int
	text   string
}

// layout is how an import file sets out its rows.
type layout struct {
	delimiter byte
	// exact says that lines are taken verbatim, and guessed that only their content says they are CSV.
	exact, guessed bool
	headerLine     string
	// swapped says that the header has the second column first.
	swapped bool
	// firstRow is the line from which there can be rows, and title a first row that may be none.
	firstRow, title int
}

func (f *importFile) findLayout() error {
	lines := slices.DeleteFunc(slices.Clone(f.ahead), func(l numberedLine) bool { return isEmptyLine(l.text) })
	if len(lines) > 0 && isSeparatorHint(lines[0].text) {
		f.delimiter, f.firstRow, lines = cmp.Or(f.delimiter, lines[0].text[len("sep=")]), lines[0].number+1, lines[1:]
	}
	rows, told := f.likelyRows(lines), f.delimiter != 0
	if !told && (len(rows) == 0 || strings.Contains(rows[0].text, "\t")) {
		if f.delimiter, f.exact = '\t', f.verbatim; f.exact {
			if lone := func(l numberedLine) bool { return !hasBareTab(l.text) }; len(rows) > 1 && lone(rows[0]) && !lone(rows[len(rows)-1]) {
				f.title = rows[0].number
			}
			return nil // as kv scan writes it, where every line is a row
		}
	}
	if !f.findHeader(lines, rows) && f.delimiter == 0 {
		if err := f.guessDelimiter(rows); err != nil {
			return lineError{f.name, rows[0].number, err}
		}
	}
	f.exact, f.guessed = !told && f.delimiter == '\t' && f.verbatim, !told && f.delimiter != '\t'
	// Only a header of words can pass for a row, and a tag is never that.
	if f.guessed && f.verbatim && f.headerLine == "" && len(f.skip) == 0 {
		f.notef("%s: read as cells between %q; line %d is taken for a row, and if it is a header --skip-lines leaves it out", f.name, f.delimiter, rows[0].number)
	}
	return nil
}

// likelyRows leaves out the lines that begin with #, unless only those could be rows.
func (f *importFile) likelyRows(lines []numberedLine) []numberedLine {
	if f.commentsGiven && !f.comments {
		return lines
	}
	rows := slices.DeleteFunc(slices.Clone(lines), func(l numberedLine) bool { return l.text[0] == '#' })
	if len(rows) > 0 || f.comments {
		return rows
	}
	return slices.DeleteFunc(slices.Clone(lines), func(l numberedLine) bool { return isRemark(l.text) || !strings.ContainsAny(l.text, guessable) })
}

// findHeader looks for a header above the rows, or below titles that do not begin like one.
func (f *importFile) findHeader(lines, rows []numberedLine) bool {
	candidates := []byte(guessable)
	if f.delimiter != 0 {
		candidates = []byte{f.delimiter}
	}
	for _, l := range lines[:min(len(lines), mostTitles+1)] {
		at := slices.IndexFunc(candidates, func(d byte) bool { return f.headerIn(l.text, d) != nil })
		if at < 0 {
			continue
		}
		if len(rows) > 0 && rows[0].number < l.number {
			if cells, err := splitLine(rows[0].text, candidates[at]); err == nil && f.fits(cells) && len(filled(cells)) > 1 {
				return false
			}
			f.firstRow = l.number
			f.notef("warning: %s: skipped what stands above the header on line %d", f.name, l.number)
		}
		f.delimiter, f.headerLine = candidates[at], l.text
		f.swapped = f.names(1, f.headerIn(l.text, f.delimiter)[0])
		return true
	}
	return false
}

// headerIn returns a line's cells if it is a header, perhaps behind #.
func (f *importFile) headerIn(line string, delimiter byte) []string {
	if cells, err := splitLine(strings.TrimLeft(line, "# "), delimiter); err == nil && f.isHeader(filled(cells)) {
		return cells
	}
	return nil
}

// guessDelimiter takes the one that makes rows of the most lines.
func (f *importFile) guessDelimiter(rows []numberedLine) error {
	most, rival := 0, byte(0)
	f.delimiter = '\t'
	for _, d := range []byte(guessable) {
		n := 0
		for _, l := range rows {
			if cells, err := splitLine(l.text, d); err == nil && f.fits(cells) {
				n++
			}
		}
		if n > most {
			f.delimiter, most, rival = d, n, 0
		} else if n == most && n > 0 {
			rival = d
		}
	}
	if rival != 0 {
		return fmt.Errorf("either %q or %q may be between the cells; say which with --delimiter", f.delimiter, rival)
	}
	return nil
}
