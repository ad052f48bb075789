package input

import (
	"bytes"
	"fmt"
	"sync"

	"github.com/sluicedb/sluice/internal/record"
)

const (
	maxLine    = record.MaxRowText
	chunkBytes = 64 << 10
)

var (
	errLongLine = fmt.Errorf("the line is longer than %d bytes", maxLine)
	chunks      = sync.Pool{New: func() any { return new([chunkBytes]byte) }}
)

// lines splits a stream into lines that are not blank.
type lines struct {
	in     *stream
	chunk  *[chunkBytes]byte
	buf    []byte // the chunk, or a larger buffer for a long line
	rest   []byte // read but not consumed
	size   int    // of the line that peek returned, with its newline
	number int64  // of lines consumed
	open   bool   // the line ended with the file, not with a newline
}

// peek returns the next line, which is valid until the next peek or park. The
// error is the stream's, io.EOF at a clean end; a line that a failure broke off
// is never returned.
func (l *lines) peek() ([]byte, error) {
	for {
		end := bytes.IndexByte(l.rest, '\n')
		switch {
		case end >= 0:
			l.size, l.open = end+1, false
		case len(l.rest) > maxLine:
			return nil, errLongLine
		case l.in.err == nil:
			l.fill()
			continue
		case len(l.rest) == 0 || !l.in.endedCleanly():
			return nil, l.in.err
		default:
			end = len(l.rest)
			l.size, l.open = end, true
		}
		if line := l.rest[:end]; skipSpace(line, 0) < end {
			return line, nil
		}
		l.consume()
	}
}

// consume moves past the line that peek returned.
func (l *lines) consume() {
	l.rest = l.rest[l.size:]
	l.number++
}

// ready reports whether peek would return without reading.
func (l *lines) ready() bool {
	return l.in.err != nil || bytes.IndexByte(l.rest[skipSpace(l.rest, 0):], '\n') >= 0
}

func (l *lines) fill() {
	if l.chunk == nil {
		l.chunk = chunks.Get().(*[chunkBytes]byte)
		l.buf = l.chunk[:]
	}
	if len(l.rest) >= len(l.buf) {
		l.buf = make([]byte, maxLine+1)
	}
	kept := copy(l.buf, l.rest)
	n, _ := l.in.Read(l.buf[kept:]) // the stream keeps its error
	l.rest = l.buf[:kept+n]
}

// park gives up the buffer. What was read ahead is read again where that is possible.
func (l *lines) park() {
	if l.in.unread(len(l.rest)) {
		l.rest = nil
	}
	rest := bytes.Clone(l.rest)
	l.release()
	l.rest = rest
}

func (l *lines) release() {
	if l.chunk != nil {
		chunks.Put(l.chunk)
	}
	l.chunk, l.buf, l.rest = nil, nil, nil
}

func isSpace(c byte) bool { return c <= ' ' && (c == ' ' || c == '\t' || c == '\r' || c == '\n') }

func skipSpace(line []byte, at int) int {
	for at < len(line) && isSpace(line[at]) {
		at++
	}
	return at
}

// cutField splits off a line's first field, which is empty if there is none.
func cutField(line []byte) (field, rest []byte) {
	start := skipSpace(line, 0)
	end := start
	for end < len(line) && !isSpace(line[end]) {
		end++
	}
	return line[start:end], line[end:]
}

func countFields(line []byte) int {
	n := 0
	for field, rest := cutField(line); len(field) > 0; field, rest = cutField(rest) {
		n++
	}
	return n
}
