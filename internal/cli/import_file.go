package cli

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"github.com/sluicedb/sluice/internal/input/frame"
)

// rowForm is what the rows of one kind of import file look like.
type rowForm struct {
	// what describes a row, for errors.
	what string
	fits func(cells []string) bool
	// columns are the names that a header has, in either order and any case, perhaps in the plural.
	columns [2]string
	// verbatim has a line cut at its first tab and otherwise left alone, unless a delimiter is named.
	verbatim bool
	// longest bounds the bytes of a row.
	longest int
}

// names reports whether a header's cell is the name of a column.
func (f *rowForm) names(column int, cell string) bool {
	return strings.EqualFold(cell, f.columns[column]) || strings.EqualFold(cell, f.columns[column]+"s")
}

func (f *rowForm) isHeader(cells []string) bool {
	return len(cells) == 2 && (f.names(0, cells[0]) && f.names(1, cells[1]) || f.names(1, cells[0]) && f.names(0, cells[1]))
}

// importFile reads the rows of kv import and tag import: lines with tabs, or CSV.
// A line that could be a row is never skipped without a word.
type importFile struct {
	rowForm
	lineReader
	notef func(format string, args ...any)

	delimiterFlag string
	skipFlag      []string
	skip          []frame.Span
	// comments counts only if commentsGiven.
	comments, commentsGiven bool

	name string
	use  func(number int, cells []string) error
	// ahead holds the first lines, until they have settled the layout.
	ahead      []numberedLine
	aheadBytes int
	settled    bool
	layout

	row splitter
	// began and rowBytes are the first line and the size so far of the row.
	began, rowBytes int
	warned          map[string]bool
}

func (f *importFile) addFlags(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringVar(&f.delimiterFlag, "delimiter", "", "read a spreadsheet's cells with this `CHARACTER` between them, or tab, or space (default by content)")
	f.encoding.addFlag(cmd, "the file")
	flags.StringSliceVar(&f.skipFlag, "skip-lines", nil, "leave out the `LINES`, such as 1-3,90")
	flags.BoolVar(&f.comments, "comments", false, "skip every line that begins with #, or with =false none (default by content)")
}

func (f *importFile) checkFlags(cmd *cobra.Command) error {
	f.commentsGiven = given(cmd, "comments") || cmd.Flags().Changed("comments") // also to false
	return cmp.Or(character(&f.delimiter, "delimiter", f.delimiterFlag, delimiters), eachValue(&f.skip, "skip-lines", f.skipFlag, parseSpan))
}

// read passes on the cells of each row, with the number of its last line.
func (f *importFile) read(path string, p *progress, use func(number int, cells []string) error) error {
	_, err := readText(path, func(name string, r io.Reader) (struct{}, error) {
		f.notef = p.notef
		return struct{}{}, f.readFrom(name, p.reader(r), use)
	})
	return err
}

func (f *importFile) readFrom(name string, r io.Reader, use func(number int, cells []string) error) error {
	f.name, f.use, f.warned, f.limit = name, use, map[string]bool{}, f.longest
	err := f.eachLine(name, r, f.add)
	if !f.settled { // also after a failure, which the lines before it outlive
		err = cmp.Or(f.settle(), err)
	}
	if err == nil && f.row.open {
		return lineError{name, f.began, errOpenQuote}
	}
	return err
}

func (f *importFile) add(number int, line string) error {
	switch {
	case slices.ContainsFunc(f.skip, func(s frame.Span) bool { return s.First <= int64(number) && int64(number) <= s.Last }):
		return nil
	case f.settled:
		return f.take(number, line)
	}
	f.ahead = append(f.ahead, numberedLine{number, line})
	if f.aheadBytes += len(line) + 1; f.aheadBytes < layoutBytes {
		return nil
	}
	return f.settle()
}

// settle finds the layout, and takes the lines that waited for it.
func (f *importFile) settle() error {
	f.settled = true
	if err := f.findLayout(); err != nil {
		return err
	}
	f.row.delimiter = f.delimiter
	for _, l := range f.ahead {
		if l.number < f.firstRow {
			continue
		}
		if err := f.take(l.number, l.text); err != nil {
			return lineError{f.name, l.number, err}
		}
	}
	f.ahead = nil
	return nil
}

func (f *importFile) take(number int, line string) error {
	if !f.row.open {
		if isEmptyLine(line) || line == f.headerLine || line[0] == '#' && f.isComment(number, line) {
			return nil
		}
		f.began, f.rowBytes = number, 0
	}
	if !utf8.ValidString(line) {
		return errNotUTF8
	}
	cells, err := f.cellsOf(number, line)
	switch cells = f.inOrder(cells); {
	case err != nil || len(filled(cells)) == 0:
		return err
	case !f.fits(cells):
		return fmt.Errorf("%.40q is not %s; --delimiter names what is between them, and --skip-lines leaves a line out", line, f.what)
	}
	return f.use(number, cells)
}

// inOrder undoes the order of a header that has the second column first.
func (f *importFile) inOrder(cells []string) []string {
	if f.swapped && len(cells) > 1 {
		cells[0], cells[1] = cells[1], cells[0]
	}
	return cells
}

// cellsOf returns nothing until a row is whole.
func (f *importFile) cellsOf(number int, line string) ([]string, error) {
	if f.exact {
		cells := strings.SplitN(line, "\t", 2)
		if key := cells[0]; strings.HasPrefix(key, `"`) || strings.Contains(key, `,"`) || strings.Contains(key, `;"`) {
			f.warn(number, "double quotes are stored as they are; --delimiter has them read as a spreadsheet's")
		} else if f.isHeader(cells) {
			f.warn(number, "what may be a header is stored as a row; --delimiter tab or --skip-lines leaves it out")
		} else if number == f.title {
			f.warn(number, "what may be a title is stored as a row; --skip-lines leaves it out")
		}
		return cells, nil
	}
	if f.guessed && !f.row.open && hasBareTab(line) {
		return nil, fmt.Errorf("there is a tab, but the lines before have %q between their cells; say which is meant with --delimiter", f.delimiter)
	}
	if f.rowBytes += len(line) + 1; f.rowBytes > f.longest+1 {
		return nil, fmt.Errorf("the quote of line %d is not closed within %d bytes", f.began, f.longest)
	}
	if err := f.row.add(line); err != nil || f.row.open {
		return nil, err
	}
	return f.row.cells, nil
}

// isComment judges a line that begins with #, which a key or an object may do too.
func (f *importFile) isComment(number int, line string) bool {
	if f.commentsGiven {
		return f.comments
	}
	cells, err := splitLine(line, f.delimiter)
	if f.exact {
		cells, err = strings.SplitN(line, "\t", 2), nil
	}
	switch {
	case err != nil || !f.fits(f.inOrder(cells)):
		return true
	case !isRemark(line):
		f.warn(number, "a line that begins with # is stored as a row; --comments skips such lines, and --comments=false says that they are rows")
		return false
	case f.headerIn(line, f.delimiter) == nil:
		f.warn(number, "a comment that could be a row is skipped; --comments=false stores such lines, and --comments says that they are comments")
	}
	return true
}

// isRemark reports whether a line begins with # and a space, as few names do.
func isRemark(line string) bool { return strings.HasPrefix(line, "# ") }

// isEmptyLine leaves out commas beside a tab, which are a key or a value.
func isEmptyLine(line string) bool {
	return strings.TrimSpace(line) == "" || isBlank(line) && !strings.Contains(line, "\t")
}

// hasBareTab reports whether a line has a tab between other text, before any quote.
func hasBareTab(line string) bool {
	before, _, _ := strings.Cut(line, `"`)
	return strings.Contains(strings.TrimSpace(before), "\t")
}

// warn says each thing once.
func (f *importFile) warn(number int, doubt string) {
	if !f.warned[doubt] {
		f.warned[doubt] = true
		f.notef("warning: %s, line %d: %s", f.name, number, doubt)
	}
}
