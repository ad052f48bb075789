package cli

import (
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/sluicedb/sluice/internal/input/text"
	"github.com/sluicedb/sluice/internal/order"
)

var epochWord = regexp.MustCompile(`(?i)^(epoch|step|timestep)$`)

// batchLine is one query of a batch file.
type batchLine struct {
	number     int
	epoch      natural
	begin, end string
}

// batchReader reads epoch,begin,end lines, or a table whose header names those columns.
type batchReader struct {
	lineReader
	notef func(format string, args ...any)

	name  string
	lines []batchLine
	// at is where a header puts the epoch and the bounds, among width fields.
	at    []int
	width int
}

func (r *batchReader) read(name string, from io.Reader) ([]batchLine, error) {
	r.name, r.width = name, 3
	if err := r.eachLine(name, from, r.line); err != nil {
		return nil, err
	}
	if len(r.lines) == 0 {
		return nil, fmt.Errorf("%s holds no epoch,begin,end lines", name)
	}
	return r.lines, nil
}

func (r *batchReader) line(number int, line string) error {
	if err := failedCell(line); err != nil {
		return err
	}
	line, comment, _ := strings.Cut(line, "#")
	heading := r.lines == nil && r.at == nil
	if isBlank(line) {
		if heading {
			r.findHeader(batchFields(comment))
		}
		return nil
	}
	fields := batchFields(line)
	numbers := len(slices.DeleteFunc(slices.Clone(fields), func(f string) bool { return !isNumber(plainNumber(f)) }))
	switch {
	case heading && (isSeparatorHint(line) || r.findHeader(fields)):
		return nil
	case heading && len(fields) >= 3 && slices.ContainsFunc(fields[1:], epochWord.MatchString):
		return errors.New("a header that does not begin with the epoch must name the columns epoch, begin and end")
	case heading && numbers < 2 && strings.IndexAny(fields[0], "0123456789+-") != 0:
		r.notef("%s, line %d: skipped %.60q, which is no query", r.name, number, line)
		return nil
	case len(fields) < r.width || !isBlank(strings.Join(fields[r.width:], "")):
		return fmt.Errorf("%s, but a line is epoch,begin,end, or what its header lists", counted(len(fields), "field"))
	case r.at != nil:
		fields = []string{fields[r.at[0]], fields[r.at[1]], fields[r.at[2]]}
	}
	l, err := parseBatchLine(fields, strings.Contains(line, ";"))
	l.number = number
	r.lines = append(r.lines, l)
	return err
}

// findHeader looks for epoch, begin and end, also as a log names them.
func (r *batchReader) findHeader(fields []string) bool {
	var at []int
	for _, want := range []string{"epoch", "begin", "end"} {
		at = append(at, slices.IndexFunc(fields, func(name string) bool { return strings.TrimPrefix(strings.ToLower(name), "q") == want }))
	}
	if slices.Min(at) >= 0 {
		r.at, r.width = at, len(filled(fields))
	}
	return r.at != nil
}

// batchFields prefers the other separators to the comma, so that a decimal comma
// beside them never splits a bound in two.
func batchFields(line string) []string {
	line, separator := strings.TrimSpace(line), byte(',')
	words := strings.Fields(line)
	switch {
	case strings.Contains(line, ";"):
		separator = ';'
	case strings.Count(line, "|") >= 2:
		separator = '|'
	case strings.Count(line, "\t") >= 2 && !strings.Contains(line, ",\t"):
		separator = '\t'
	case len(words) >= 3 && !strings.Contains(line, ", ") && !strings.Contains(line, ",\t") && !strings.Contains(words[0], ","):
		line, separator = strings.Join(words, " "), ' '
	}
	fields, err := splitLine(line, separator)
	if err != nil {
		return []string{line}
	}
	for i, f := range fields {
		fields[i] = unquote(strings.TrimSpace(f))
	}
	return fields
}

func isNumber(text string) bool {
	_, err := strconv.ParseFloat(text, 64)
	return err == nil
}

// plainNumber rewrites a decimal comma, a Fortran exponent or a typeset minus as C has them. Other text stays.
func plainNumber(field string) string {
	d, ok := text.Style{Comma: strings.Contains(field, ",")}.Split([]byte(field))
	if !ok || isNumber(field) {
		return field
	}
	plain := string(d.Whole)
	if d.Negative {
		plain = "-" + plain
	}
	if d.Pointed {
		plain += "." + string(d.Fraction)
	}
	if d.Exponent != nil {
		plain += "e" + string(d.Exponent)
	}
	return plain
}

// wholeNumber drops the decimal zeros of an integer that went through a float, if it cannot have been rounded there.
func wholeNumber(field string) string {
	if n, err := (text.Style{}).Integer([]byte(field), 54, true); err == nil {
		return strconv.FormatInt(int64(n), 10)
	}
	return field
}

// Where cells are not separated by semicolons, a comma before three digits may as well group thousands.
var maybeThousands = regexp.MustCompile(`^\D?[1-9]\d{0,2},\d{3}$`)

func parseBatchLine(fields []string, semicolons bool) (l batchLine, err error) {
	if err := l.epoch.Set(wholeNumber(fields[0])); err != nil {
		return l, fmt.Errorf("epoch %.40q: %w", fields[0], err)
	}
	for _, bound := range fields[1:3] {
		if bound == "" {
			return l, errors.New("a bound is empty; an open end is -inf or inf")
		} else if !semicolons && maybeThousands.MatchString(bound) {
			return l, fmt.Errorf("%q may have a decimal comma, or be thousands; write it with a point, or without the comma", bound)
		}
	}
	l.begin, l.end = plainNumber(fields[1]), plainNumber(fields[2])
	_, err = order.ParseBounds(l.begin, l.end)
	return l, err
}
