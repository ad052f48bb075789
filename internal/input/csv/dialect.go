package csv

import (
	"bytes"
	"errors"
	"io"
	"slices"

	"github.com/sluicedb/sluice/internal/input/frame"
	"github.com/sluicedb/sluice/internal/input/text"
	"github.com/sluicedb/sluice/internal/textfile"
)

var (
	errUnclosed  = errors.New("a quote is never closed")
	errMisplaced = errors.New("text follows a closing quote; a quote within quotes is written twice")

	newline = []byte{'\n'}
)

// cell is a value without its quotes or the spaces around it.
type cell struct {
	text   []byte
	quoted bool
	// traits are kept only in a sample, whose cells are looked at many times.
	traits traits
}

// dialect is how a file's text falls into rows and cells.
type dialect struct {
	// delimiter is ' ' for any run of spaces and tabs.
	delimiter byte
	// hashRows says that the first column holds text, which may begin with #.
	hashRows bool
}

func (d dialect) isSpace(c byte) bool {
	return c == ' ' || c == '\r' || c == '\t' && d.delimiter != '\t'
}

func (d dialect) skipSpace(t []byte, i int) int {
	for i < len(t) && d.isSpace(t[i]) {
		i++
	}
	return i
}

func (d dialect) ends(c byte) bool {
	return c == '\n' || c == d.delimiter || d.delimiter == ' ' && d.isSpace(c)
}

// hash reports whether t begins a line that may be a comment, and whether it surely is one.
func (d dialect) hash(t []byte) (maybe, surely bool) {
	t = bytes.TrimPrefix(t, []byte(textfile.ByteOrderMark))
	if t = t[d.skipSpace(t, 0):]; len(t) == 0 || t[0] != '#' || text.FailedCell(t) != nil {
		return false, false
	}
	return true, !d.hashRows || len(t) == 1 || t[1] <= ' ' || t[1] == '#'
}

// closingQuote finds the end of the quoted text that begins at t[i], or returns -1.
func closingQuote(t []byte, i int) int {
	for ; ; i += 2 {
		n := bytes.IndexByte(t[i:], '"')
		if n < 0 {
			return -1
		}
		if i += n; i+1 == len(t) || t[i+1] != '"' {
			return i
		}
	}
}

// split appends the cells of the row with which t begins, and returns its size.
// t ends with a newline. After an error the size is that of the first line.
func (d dialect) split(cells []cell, t []byte) (_ []cell, size int, err error) {
	i := len(t) - len(bytes.TrimPrefix(t, []byte(textfile.ByteOrderMark)))
	for first := len(cells); ; i++ {
		start := d.skipSpace(t, i)
		if d.delimiter == ' ' && (t[start] == '\n' || t[start] == '#' && d.ends(t[start+1]) && len(cells) > first) {
			return cells, start + lineSize(t[start:]), nil
		}
		closed := -1
		if i = start; t[i] == '"' {
			if closed = closingQuote(t, i+1); closed < 0 {
				return cells, lineSize(t), errUnclosed
			}
			i = closed + 1
		}
		for !d.ends(t[i]) {
			i++
		}
		switch {
		case closed >= 0 && text.IsBlank(t[closed+1:i]):
			inner := t[start+1 : closed]
			if bytes.IndexByte(inner, '"') >= 0 {
				inner = bytes.ReplaceAll(inner, []byte(`""`), []byte(`"`))
			}
			cells = append(cells, cell{text: inner, quoted: true})
		case closed >= 0 && (d.delimiter != '\t' || bytes.ContainsAny(t[start:i], "\t\n")): // TSV need not quote at all
			return cells, lineSize(t), errMisplaced
		default:
			end := i
			for end > start && d.isSpace(t[end-1]) {
				end--
			}
			cells = append(cells, cell{text: t[start:end]})
		}
		if t[i] == '\n' {
			return cells, i + 1, nil
		}
	}
}

func lineSize(t []byte) int { return bytes.IndexByte(t, '\n') + 1 }

// whole measures the whole rows with which t begins. It goes from quote to
// quote, so that finding where to cut costs little beside parsing.
func (d dialect) whole(t []byte) (size int) {
	for at := 0; ; {
		quote := bytes.IndexByte(t[at:], '"')
		if quote < 0 {
			quote = len(t) - at
		}
		if end := bytes.LastIndexByte(t[at:at+quote], '\n'); end >= 0 {
			size = at + end + 1
		}
		if at += quote + 1; at > len(t) {
			return size
		}
		if !d.opens(t[size : at-1]) {
			continue
		}
		if at = closingQuote(t, at) + 1; at == 0 {
			return size
		}
	}
}

// opens reports whether a quote that follows the start of a row would open a cell.
func (d dialect) opens(before []byte) bool {
	n := len(before)
	for n > 0 && d.isSpace(before[n-1]) {
		n--
	}
	if n == 0 || string(before[:n]) == textfile.ByteOrderMark {
		return true
	}
	if before[n-1] != d.delimiter && (d.delimiter != ' ' || n == len(before)) {
		return false
	}
	_, comment := d.hash(before)
	return !comment
}

// filled is the number of cells up to the last that is not empty. It is 0 for a blank row.
func filled(cells []cell) int {
	n := len(cells)
	if n == 1 && cells[0].quoted { // "" is how a table of one column has a missing value
		return 1
	}
	for n > 0 && len(cells[n-1].text) == 0 {
		n--
	}
	if n == 1 && string(cells[0].text) == "\x1a" { // DOS ends a file so
		return 0
	}
	return n
}

// fits allows delimiters after the last of n columns.
func fits(cells []cell, n int) bool { return len(cells) >= n && filled(cells) <= n }

// blanking turns chosen lines into spaces, so that offsets and line numbers stay true.
type blanking struct {
	from  io.Reader
	spans []frame.Span
	line  int64 // the number of the one being read
}

func (b *blanking) Unread(int) bool { return false }

func (b *blanking) Read(p []byte) (int, error) {
	n, err := b.from.Read(p)
	if len(b.spans) == 0 {
		return n, err
	}
	for line := range bytes.Lines(p[:n]) {
		line, ended := bytes.CutSuffix(line, newline)
		if slices.ContainsFunc(b.spans, func(s frame.Span) bool { return s.First <= b.line && b.line <= s.Last }) {
			for i := range line {
				line[i] = ' '
			}
		}
		if ended {
			b.line++
		}
	}
	return n, err
}
