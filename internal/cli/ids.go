package cli

import (
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/sluicedb/sluice/client"
	"github.com/sluicedb/sluice/internal/record"
)

var (
	// A word that can head a column, and those of them that stand for a lost number.
	headerWord = regexp.MustCompile(`^[\pL_][^,;\t]*$`)
	lostNumber = regexp.MustCompile(`(?i)^(nan|inf|infinity|null|none|na|n/a)$`)
	// Groups of three digits, one of which no list would pad with a zero.
	groupedDigits = regexp.MustCompile(`^-?[1-9]\d{0,2}([, ]\d{3})*[, ]0\d\d([, ]\d{3})*$`)
)

// idReader reads ids from a bare list, or from a table with a header. Whatever
// is neither an id, a header with the id column's name, a comment nor blank
// gets a note or an error.
type idReader struct {
	lineReader
	// column is the dataset's id column, and types has all its columns.
	column string
	types  map[string]client.Type
	notef  func(format string, args ...any)

	name string
	ids  []client.ID
	// header is nil for a bare list. The ids are in its column at.
	header     []string
	headerLine string
	at         int
	// title is a first line of words that does not name the id column, and titleLine its
	// number. It is a title if a header follows, and otherwise left to otherHeader.
	title     string
	titleLine int
	titles    int // further lines of words
	// remark is a comment above the first row that has the id column's name in it.
	remark string
	// cells has the latest row of a table, which began on line opened.
	cells            splitter
	opened           int
	nulls, firstNull int
}

func newIDReader(epochs []client.EpochInfo, notef func(string, ...any)) *idReader {
	r := &idReader{notef: notef, types: map[string]client.Type{record.EpochColumn: client.Int64}}
	for _, e := range epochs {
		r.column = e.ID
		for _, c := range e.Columns {
			r.types[c.Name] = c.Type
		}
	}
	return r
}

func (r *idReader) read(name string, from io.Reader) ([]client.ID, error) {
	r.name = name
	err := r.eachLine(name, from, r.line)
	if r.title != "" && (err == nil || errors.Is(err, errTitle)) {
		if err = r.otherHeader(); err != nil {
			err = placed(err, name, r.titleLine, []byte(r.title))
		}
	}
	if err != nil {
		return nil, err
	}
	if r.cells.open {
		return nil, lineError{name, r.opened, errOpenQuote}
	}
	if r.nulls > 0 {
		r.notef("warning: %s: skipped %s with a null id, the first on line %d", name, counted(r.nulls, "row"), r.firstNull)
	}
	return r.ids, nil
}

func (r *idReader) line(number int, line string) (err error) {
	text := strings.TrimSpace(line)
	first := r.header == nil && len(r.ids) == 0
	switch {
	case r.cells.open:
		return r.row(number, line)
	case isBlank(text), first && isSeparatorHint(text):
		return nil
	case first && r.findHeader(text):
		if r.title != "" {
			r.title = ""
			r.notef("%s: skipped what stands above the header on line %d", r.name, number)
		}
		if isNumber(text) {
			r.notef("%s, line %d: took %s for a header, since the id column has that name", r.name, number, text)
		}
		return nil
	case text == r.headerLine && !isNumber(text): // results that were joined
		return nil
	case text[0] == '#' && !r.isRow(line) && failedCell(text) == nil:
		if first && slices.ContainsFunc(strings.FieldsFunc(text[1:], isListSeparator), r.isID) {
			r.remark = strings.TrimLeft(text, "# ")
		}
		return nil
	case first && r.remarkFits(text):
		r.notef("%s: took the comment %.60q for the header", r.name, r.remark)
		return r.row(number, line)
	case r.title != "" && isWordy(text):
		r.titles++
		return nil
	case r.title != "":
		if r.otherHeader() != nil {
			return errTitle
		}
	case len(r.header) > 1:
		return r.row(number, line)
	}
	if err := failedCell(text); err != nil {
		return err
	}
	text, _, _ = strings.Cut(text, "#")
	if text = strings.TrimSpace(text); r.header != nil {
		return r.cell(number, unquote(strings.TrimRight(text, ",;")))
	}
	if first && isWordy(text) {
		r.title, r.titleLine = text, number
		return nil
	}
	r.ids, err = appendIDs(r.ids, text)
	return err
}

// findHeader takes a line for the header if one of its fields is the id column's name.
func (r *idReader) findHeader(text string) bool {
	if r.isID(unquote(text)) {
		r.header, r.headerLine = []string{r.column}, text
		return true
	}
	for _, separator := range []byte(",;\t| ") {
		names := fieldsOf(text, separator)
		if text[0] == '#' && !slices.Contains(names, r.column) || strings.HasPrefix(text, "# ") {
			// NumPy writes its header as a comment. Prose has words that are not columns.
			names = fieldsOf(strings.TrimLeft(text, "# "), separator)
			if slices.ContainsFunc(names, func(name string) bool { return r.types[name] == 0 }) {
				continue
			}
		} else if _, known := r.types[firstOf(names)]; text[0] == '#' && !known {
			continue
		}
		at := slices.Index(names, r.column)
		if at < 0 {
			at = slices.IndexFunc(names, r.isID)
		}
		if at >= 0 && len(names) > 1 && !slices.ContainsFunc(names, isNumber) && !slices.Contains(names[at+1:], names[at]) {
			r.header, r.headerLine, r.at, r.cells.delimiter = names, text, at, separator
			return true
		}
	}
	return false
}

// remarkFits takes the remark for the header if it has a name for each field of the first row.
func (r *idReader) remarkFits(row string) bool {
	row, _, _ = strings.Cut(row, "#")
	n := len(strings.FieldsFunc(r.remark, isListSeparator))
	return n > 1 && n == len(strings.FieldsFunc(row, isListSeparator)) && r.findHeader(r.remark)
}

// isID allows for another case, unless that names another column, and for the guard of CSV output.
func (r *idReader) isID(name string) bool {
	return name == r.column || r.types[name] == 0 && strings.EqualFold(strings.TrimPrefix(name, "'"), r.column)
}

func isWordy(text string) bool {
	return headerWord.MatchString(firstWord(text)) && !lostNumber.MatchString(firstWord(text))
}

// errTitle stops the reading for what is wrong with an earlier line.
var errTitle = errors.New("no header follows the title")

// otherHeader takes the title for the header of a single column, if it can be one.
func (r *idReader) otherHeader() error {
	text := r.title
	name, words := unquote(text), strings.FieldsFunc(text, isListSeparator)
	known := slices.ContainsFunc(words, func(w string) bool { return r.types[unquote(w)] != 0 })
	if known || r.titles > 0 || !headerWord.MatchString(name) || slices.ContainsFunc(words, isNumber) {
		return fmt.Errorf("%.80q is neither ids nor a header with one column %q; give the column of ids that name, or list the ids alone, as 'sluice query --columns %s' does",
			text, r.column, shellWord(r.column))
	}
	r.header, r.headerLine, r.title = []string{name}, text, ""
	r.notef("%s, line %d: took %.60q for a header", r.name, r.titleLine, name)
	return nil
}

// isRow tells a row whose first field is text that begins with # from a comment.
func (r *idReader) isRow(line string) bool {
	if r.at == 0 || record.Type(r.types[r.header[0]]).Numeric() {
		return false
	}
	fields := fieldsOf(line, r.cells.delimiter)
	return strings.Count(line, `"`)%2 == 1 || len(fields) == len(r.header) && isNumber(fields[r.at])
}

// row reads a line of a table of several columns.
func (r *idReader) row(number int, line string) error {
	if !r.cells.open {
		r.opened = number
	}
	if r.cells.delimiter == ' ' {
		r.cells.cells = fieldsOf(line, ' ')
	} else if err := r.cells.add(line); err != nil || r.cells.open {
		return err
	}
	fields := r.cells.cells
	for len(fields) > len(r.header) && fields[len(fields)-1] == "" {
		fields = fields[:len(fields)-1]
	}
	if len(fields) != len(r.header) {
		return fmt.Errorf("%s, but the header has %d; write CSV, or only the column %q", counted(len(fields), "field"), len(r.header), r.column)
	}
	return r.cell(number, strings.TrimSpace(fields[r.at]))
}

// cell reads the one id of a row, which a query gives as empty or NULL if it is null.
func (r *idReader) cell(number int, text string) error {
	if text == "" || text == "NULL" {
		if r.nulls++; r.nulls == 1 {
			r.firstNull = number
		}
		return nil
	}
	id, err := client.ParseID(wholeNumber(text))
	r.ids = append(r.ids, id)
	return err
}

// fieldsOf returns nothing for a line whose quotes are out of place. Between
// spaces quotes mean nothing, since a query's table prints text as it is.
func fieldsOf(line string, separator byte) []string {
	if separator == ' ' {
		return strings.Fields(line)
	}
	fields, err := splitLine(line, separator)
	if err != nil {
		return nil
	}
	return trimmed(fields)
}

// appendIDs reads a list separated by commas, semicolons or spaces.
func appendIDs(ids []client.ID, text string) ([]client.ID, error) {
	if strings.ContainsAny(text, ", ") && groupedDigits.MatchString(text) {
		return nil, fmt.Errorf("%.60q looks like one id with its digits grouped; write ids without separators or leading zeros", text)
	}
	for word := range strings.FieldsFuncSeq(text, isListSeparator) {
		id, err := client.ParseID(wholeNumber(unquote(word)))
		if err != nil {
			return nil, err
		}
		ids = append(ids, id)
	}
	return ids, nil
}

// isListSeparator leaves out the no-break spaces, which group the digits of one number.
func isListSeparator(c rune) bool {
	return c == ',' || c == ';' || c <= unicode.MaxASCII && unicode.IsSpace(c)
}

func firstWord(text string) string {
	return strings.Trim(firstOf(strings.FieldsFunc(text[:min(len(text), 256)], isListSeparator)), `"'`)
}

func firstOf(words []string) string {
	if len(words) == 0 {
		return ""
	}
	return words[0]
}

// unquote removes a pair of quotes around the whole of text.
func unquote(text string) string {
	if n := len(text); n >= 2 && text[0] == text[n-1] && (text[0] == '"' || text[0] == '\'') {
		return strings.TrimSpace(strings.ReplaceAll(text[1:n-1], `""`, `"`))
	}
	return text
}
