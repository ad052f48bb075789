package csv

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/sluicedb/sluice/internal/input/frame"
	"github.com/sluicedb/sluice/internal/input/text"
)

// A unit in brackets, or a rule under a name.
var decoration = regexp.MustCompile(`^(|\(\D*.*\)|\[.*\]|[-=:+]{2,})$`)

// findHeader names the columns and finds the first row. What lies above that
// is skipped only if it cannot be rows, and then with a note.
func (r *reading) findHeader() error {
	if len(r.rows) == 0 {
		return r.remarksOnly()
	}
	head, err := r.chooseHeader()
	if err != nil {
		return err
	}
	first, above := head+1, r.rows[:max(head, 0)]
	if head >= 0 {
		r.header = r.rows[head].cells
	} else {
		// A first row may lack its numbers, or have a word among them.
		first = slices.IndexFunc(r.rows, func(row row) bool {
			numbers, words := r.tally(row.cells)
			return fits(row.cells, r.width) && (numbers > 0 || words == 0) && !r.isDecoration(row)
		})
		first = max(first, 0)
		above, r.header = r.rows[:first], r.remarkHeader(r.rows[first].at, r.width)
		r.remarked = r.header != nil
	}
	if err := r.skipTitles(above); err != nil {
		return err
	}
	for ; first < len(r.rows) && r.isDecoration(r.rows[first]); first++ {
		r.notef("line %d holds units or a rule, and was skipped", r.rows[first].line())
	}
	if first < r.body && r.body < len(r.rows) {
		if numbers, words := r.tally(r.rows[first].cells); numbers == 0 && words > 0 {
			return fmt.Errorf("line %d holds words where the rows below have numbers; if they are units or more names, leave it out with --skip-lines %[1]d; if they mark missing values, name them with --null", r.rows[first].line())
		}
	}
	if head < 0 && r.header == nil && r.options.Names == nil && r.isRange(first) {
		return fmt.Errorf("line %d may be a row, or a header that numbers the columns; name them with --names, and for a header add --skip-lines %[1]d", r.rows[first].line())
	}
	r.setStart(head, first)
	return r.name(r.rows[first:])
}

// remarksOnly handles a table without rows, whose header is a comment.
func (r *reading) remarksOnly() error {
	if len(r.remarks) == 0 {
		return errors.New("the file is empty")
	}
	for _, delimiter := range []byte{r.delimiter, ',', ';', ' '} {
		if len(r.header) <= 1 {
			r.header = r.uncomment(r.remarks[len(r.remarks)-1], delimiter)
		}
	}
	r.start, r.width = r.end, len(r.header)
	return r.name(nil)
}

// chooseHeader returns the place of the row that names the columns, or -1.
func (r *reading) chooseHeader() (int, error) {
	used := 0
	for _, row := range r.rows[r.body:] {
		if len(row.cells) == r.width {
			used = max(used, filled(row.cells))
		}
	}
	var best []int
	for i, row := range r.rows {
		numbers, words := r.tally(row.cells)
		if numbers > 0 && i > r.body || len(row.cells) < used || filled(row.cells) > r.width || r.isDecoration(row) {
			continue
		}
		// A name on the command line settles it, even below lines that look like rows.
		if r.hasWanted(row.cells) {
			return i, nil
		}
		if i == r.body && i == 0 && len(row.cells[0].text) == 0 && r.width > 2 && countsUp(row.cells[1:]) {
			return i, nil // as pandas writes a matrix
		}
		if r.body == len(r.rows) && best != nil && filled(r.rows[best[0]].cells) > 1 {
			break // nothing tells the header from the rows, but that it comes after any title
		}
		if i >= r.body || words == 0 && r.body < len(r.rows) || numbers > 0 && best != nil {
			continue
		}
		if best == nil {
			best = []int{i}
			continue
		}
		// A title of as many words gives itself away by a number, or by the space below it.
		rival := r.rows[best[len(best)-1]]
		isTitle := slices.ContainsFunc(rival.cells, r.isNumber) || rival.line()+1 < row.line()
		if lead := namesIn(row.cells) - namesIn(rival.cells); lead > 0 || lead == 0 && isTitle {
			best = []int{i}
		} else if lead == 0 {
			best = append(best, i)
		}
	}
	if best == nil {
		return -1, nil
	}
	head := r.rows[best[0]]
	if len(best) > 1 && r.body < len(r.rows) {
		return -1, fmt.Errorf("lines %d and %d could both be the header; leave one out, as with --skip-lines %[2]d", head.line(), r.rows[best[1]].line())
	}
	if numbers, _ := r.tally(head.cells); numbers > 0 {
		if r.options.Names != nil || r.remarkHeader(head.at, r.width) != nil {
			return -1, nil
		}
		r.notef("line %d was taken for the header, though it holds numbers; if it is a row, name the columns with --names", head.line())
	}
	return best[0], nil
}

func texts(cells []cell) []string {
	out := make([]string, len(cells))
	for i, c := range cells {
		out[i] = strings.Join(strings.Fields(string(c.text)), " ")
	}
	return out
}

// namesIn counts the different cells that are not empty.
func namesIn(cells []cell) int {
	names := append(texts(cells), "")
	slices.Sort(names)
	return len(slices.Compact(names)) - 1
}

// hasWanted reports whether a column of numbers would get a name that the user has asked for.
func (r *reading) hasWanted(cells []cell) bool {
	for col, wanted := range frame.Among(texts(cells), slices.Concat(r.options.Indexed, r.options.Whole)) {
		if wanted && col < r.width && r.numeric[col] {
			return r.options.Names == nil
		}
	}
	return false
}

func (r *reading) isDecoration(row row) bool {
	return namesIn(row.cells) > 0 && !slices.ContainsFunc(row.cells, func(c cell) bool {
		return !decoration.Match(c.text) || r.isNumber(cell{text: bytes.Trim(c.text, "()[]")})
	})
}

func countsUp(cells []cell) bool {
	for i, c := range cells {
		if string(c.text) != strconv.Itoa(i) {
			return false
		}
	}
	return true
}

// isRange reports whether a row is 0, 1, 2 and so on, above one that has no integer.
func (r *reading) isRange(i int) bool {
	return r.width > 1 && i+1 < len(r.rows) && countsUp(r.rows[i].cells) &&
		!slices.ContainsFunc(r.rows[i+1].cells, func(c cell) bool { return !classify(c, r.options).has(floating) })
}

// remarkHeader looks for n names in the comments before a position, the last first.
func (r *reading) remarkHeader(before frame.Position, n int) (header []cell) {
	for _, remark := range slices.Backward(r.remarks) {
		for _, delimiter := range []byte{r.delimiter, ' ', ',', '\t'} {
			if remark.at.Offset >= before.Offset {
				break
			}
			cells := r.uncomment(remark, delimiter)
			if !fits(cells, n) || namesIn(cells) != filled(cells) || filled(cells) == 0 || slices.ContainsFunc(cells, r.isNumber) || r.isDecoration(row{cells: cells}) {
				continue
			}
			if r.hasWanted(cells) {
				return cells
			} else if header == nil {
				header = cells
			}
		}
	}
	return header
}

func (r *reading) uncomment(remark row, delimiter byte) []cell {
	cells, _, _ := dialect{delimiter: delimiter}.split(nil, bytes.TrimLeft(remark.comment, "\ufeff#%!@/ \t"))
	return cells
}

func (r *reading) skipTitles(above []row) error {
	for _, row := range above {
		cells := row.cells[:filled(row.cells)]
		switch numbers := !slices.ContainsFunc(cells, func(c cell) bool { return !r.isNumber(c) }); {
		case numbers && (len(cells) > 1 || r.header == nil), r.header == nil && r.options.Names == nil:
			advice := ""
			if r.delimiter == ',' && r.width == 2 && len(cells) == 1 {
				advice = "; if the comma below is a decimal mark, say --decimal ,"
			}
			return fmt.Errorf("line %d has %s, but most lines have %d; if it is no row, leave it out with --skip-lines %[1]d, and name the columns with --names%[4]s",
				row.line(), values(len(row.cells)), r.width, advice)
		}
	}
	if n := len(above); n == 1 {
		r.notef("line %d, above the table, was skipped", above[0].line())
	} else if n > 1 {
		r.notef("lines %d to %d, above the table, were skipped", above[0].line(), above[n-1].line())
	}
	return nil
}

func values(n int) string {
	if n == 1 {
		return "1 value"
	}
	return fmt.Sprint(n, " values")
}

// setStart also decides whether a # can begin a row. A remark just above the
// first row is left for the reading of rows to judge, if it may be one.
func (r *reading) setStart(head, first int) {
	if r.start = r.end; first < len(r.rows) {
		r.start = r.rows[first].at
	}
	r.hashRows = !r.numeric[0] && r.delimiter != ' '
	for _, remark := range r.remarks {
		if first > 0 && remark.at.Offset < r.rows[first-1].at.Offset || remark.at.Offset > r.start.Offset {
			continue
		}
		hash, _ := r.hash(remark.comment)
		cells, _, _ := r.split(nil, remark.comment)
		if numbers, words := r.tally(cells); hash && head >= 0 || fits(cells, r.width) && numbers > 0 && (hash || words == 0) {
			r.start = remark.at
		}
	}
}

// name settles the number of columns, without an empty one that a delimiter at the end of each line makes.
func (r *reading) name(rows []row) error {
	n := filled(r.header)
	for _, row := range rows {
		if len(row.cells) == r.width {
			n = max(n, filled(row.cells))
		}
	}
	if given := len(r.options.Names); n < given && given <= r.width {
		n = given
	}
	var err error
	if r.names, err = r.options.NamesFor(n); err != nil {
		return err
	}
	if r.header == nil && r.options.Names == nil && len(r.options.Unnamed) == n {
		r.names = r.options.Unnamed
	}
	r.trailing = r.width == n+1
	for i := range r.header {
		r.header[i].text = bytes.Clone(r.header[i].text) // so that the sample can go
	}
	for i, name := range texts(r.header[:min(n, len(r.header))]) {
		switch {
		case r.options.Names != nil:
		case !utf8.Valid(r.header[i].text):
			return fmt.Errorf("the header's %.40q %w", r.header[i].text, text.ErrEncoding)
		case name != "" && slices.Contains(r.names[:i], name):
			return fmt.Errorf("two columns are named %q; name them all with --names", name)
		default:
			r.names[i] = cmp.Or(name, r.names[i])
		}
	}
	return nil
}
