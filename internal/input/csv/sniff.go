package csv

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"

	"github.com/sluicedb/sluice/internal/input/frame"
	"github.com/sluicedb/sluice/internal/input/text"
)

const (
	// A sample has at least sampleBytes and sampleLines that are not comments, up to maxSample.
	sampleBytes = 64 << 10
	sampleLines = 20
	maxSample   = 4 << 20
	// sniffRows of it choose the delimiter and the header.
	sniffRows = 128
)

var (
	// ErrNoTable is the error of Check for text that is something else.
	ErrNoTable = errors.New("no table")

	// The line by which a file tells Excel its delimiter.
	delimiterHint = regexp.MustCompile(`\A(?:\x{feff})?"?sep=([[:punct:]\t])"?\r?\n`)
)

// shape is where a table's rows and columns are.
type shape struct {
	dialect
	// start is the position of the first row.
	start frame.Position
	names []string
	// header is nil if no line names the columns.
	header []cell
	// remarked says that the header is a comment.
	remarked bool
	// trailing says that rows tend to end in a delimiter.
	trailing bool
	notes    []string
}

// row is a row or a comment of the sample.
type row struct {
	at      frame.Position
	cells   []cell
	comment []byte
}

func (r row) line() int64 { return r.at.Lines + 1 }

// reading is what a sample looks like with one delimiter.
type reading struct {
	shape
	options *frame.Options
	rows    []row
	remarks []row
	end     frame.Position

	width   int    // that most rows have
	numeric []bool // for each column: most of its values are numbers
	body    int    // the first row that plainly holds values
	err     error
}

// sample reads the file's first whole lines, and reports whether they are all of it.
func sample(f *frame.File) (t []byte, all bool, err error) {
	lines, err := linesAt(f, frame.Position{})
	if err != nil {
		return nil, false, err
	}
	defer lines.Release()
	for n := 0; len(t) < maxSample && (len(t) < sampleBytes || n < sampleLines); lines.Consume() {
		if f.Followed && !lines.Ready() && sniff(t, f.Options).settled() {
			break
		}
		line, err := lines.PeekAny()
		if err == io.EOF || errors.Is(err, frame.ErrStopped) {
			return t, true, nil
		} else if err != nil {
			return nil, false, f.Errorf("line %d: %w", lines.Number+1, err)
		}
		if !text.IsBlank(line) && !isRemark(line) {
			n++
		}
		t = append(append(t, line...), '\n')
	}
	return t, false, nil
}

// isRemark also knows the comments of MATLAB, Fortran, Grace and C, which count only above a table.
func isRemark(line []byte) bool {
	line = bytes.TrimLeft(line, "\ufeff \t")
	hash, _ := dialect{}.hash(line)
	return hash || bytes.HasPrefix(line, []byte("//")) || len(line) > 1 && bytes.IndexByte([]byte("%!@"), line[0]) >= 0 && line[1] == ' '
}

// sniff reads a sample with each delimiter, and returns the reading that makes most sense.
func sniff(t []byte, o *frame.Options) *reading {
	delimiters, from := []byte("\t;,| "), frame.Position{}
	if o.Decimal == ',' && !bytes.Contains(t, []byte(`"`)) {
		delimiters = []byte("\t;| ")
	}
	if m := delimiterHint.FindSubmatch(t); m != nil {
		delimiters, from = m[1], frame.Position{Offset: int64(len(m[0])), Lines: 1}
	}
	if o.Delimiter != 0 {
		delimiters = []byte{o.Delimiter}
	}
	var best, comma *reading
	var most float64
	for _, delimiter := range delimiters {
		if len(delimiters) > 1 && delimiter != ',' && delimiter != ' ' && bytes.IndexByte(t, delimiter) < 0 {
			continue
		}
		r := &reading{shape: shape{dialect: dialect{delimiter: delimiter}}, options: o}
		r.cut(t, from)
		r.measure()
		r.err = r.findHeader()
		if merit := r.merit(); best == nil || merit > most {
			best, most = r, merit
		}
		if delimiter == ',' {
			comma = r
		}
	}
	// In a table of one column, a comma further down must not pass for a decimal mark.
	if best.width == 1 && comma != nil && comma.width == 1 {
		return comma
	}
	return best
}

func (r *reading) cut(t []byte, at frame.Position) {
	for rest := t[at.Offset:]; len(rest) > 0 && len(r.rows) < sniffRows; {
		size := lineSize(rest)
		if isRemark(rest[:size]) {
			r.remarks = append(r.remarks, row{at: at, comment: rest[:size]})
		} else {
			var cells []cell
			var err error
			if cells, size, err = r.split(nil, rest); err != nil {
				cells = []cell{{text: bytes.TrimSpace(rest[:size])}}
			}
			for i := range cells {
				cells[i].traits = classify(cells[i], r.options)
			}
			if filled(cells) > 0 {
				r.rows = append(r.rows, row{at: at, cells: cells})
			}
		}
		at.Offset, at.Lines = at.Offset+int64(size), at.Lines+int64(bytes.Count(rest[:size], newline))
		rest = rest[size:]
	}
	r.end = at
}

// measure finds the table's width, its columns of numbers, and where its values begin.
func (r *reading) measure() {
	votes := map[int]int{}
	for _, row := range r.rows {
		n := len(row.cells)
		if votes[n]++; slices.ContainsFunc(row.cells, r.isNumber) {
			votes[n] += 2
		}
		if votes[n] >= votes[r.width] {
			r.width = n
		}
	}
	// The later rows judge, since titles and headers come first; the earlier only if those are empty.
	usual := slices.DeleteFunc(slices.Clone(r.rows), func(row row) bool { return len(row.cells) != r.width })
	for col := range r.width {
		var numbers, words int
		for i, row := range slices.Backward(usual) {
			if i < len(usual)/2 && numbers+words > 0 {
				break
			} else if r.isNumber(row.cells[col]) {
				numbers++
			} else if r.isWord(row.cells[col]) {
				words++
			}
		}
		r.numeric = append(r.numeric, 2*numbers > words)
	}
	r.body = slices.IndexFunc(r.rows, func(row row) bool {
		numbers, words := r.tally(row.cells)
		return fits(row.cells, r.width) && numbers > 0 && words == 0
	})
	if r.body < 0 {
		r.body = len(r.rows)
	}
}

func (r *reading) isNumber(c cell) bool { return classify(c, r.options).has(number, grouped) }
func (r *reading) isWord(c cell) bool   { return classify(c, r.options).has(word, odd, boolean) }

// tally counts the numbers and the words that a row has in the columns of numbers.
func (r *reading) tally(cells []cell) (numbers, words int) {
	for col, c := range cells[:min(len(cells), r.width)] {
		if r.numeric[col] && r.isNumber(c) {
			numbers++
		} else if r.numeric[col] && r.isWord(c) {
			words++
		}
	}
	return numbers, words
}

// fitting counts the rows of the usual width, from the given one on.
func (r *reading) fitting(from int) (n int) {
	for _, row := range r.rows[from:] {
		if fits(row.cells, r.width) {
			n++
		}
	}
	return n
}

// merit ranks readings. The right delimiter leaves nearly all digits in the
// numbers of whole rows, where a wrong one glues them to others or to words.
func (r *reading) merit() (merit float64) {
	var digits, explained int
	for _, row := range r.rows {
		for col, c := range row.cells {
			n := 0
			for _, b := range c.text {
				if text.IsDigit(b) {
					n++
				}
			}
			if digits += n; col < r.width && r.numeric[col] && fits(row.cells, r.width) && c.traits.has(number) {
				explained += n
			}
		}
	}
	merit = float64(explained) / float64(max(digits, 1))
	if r.header != nil && !slices.ContainsFunc(r.header, func(c cell) bool { return bytes.IndexAny(c.text, "0123456789-") == 0 }) {
		merit += 0.3
	}
	if r.width > 1 || r.options.Decimal == ',' {
		// Spaces and commas also turn up in text, and a comma in numbers.
		merit += 0.4 + min(float64(explained), 1) + map[byte]float64{'\t': 0.2, ';': 0.2, '|': 0.2, ',': 0.1}[r.delimiter]
	}
	return merit
}

// settled reports whether more rows are unlikely to change the reading.
func (r *reading) settled() bool {
	n := r.fitting(r.body)
	return n >= 2 || n == 1 && r.header != nil && r.err == nil
}

// plausible tells a table from prose or a script.
func (r *reading) plausible() bool {
	return r.body < len(r.rows) && 2*r.fitting(0) > len(r.rows)
}

func (r *reading) notef(format string, args ...any) {
	r.notes = append(r.notes, fmt.Sprintf(format, args...))
}
