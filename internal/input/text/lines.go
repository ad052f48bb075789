// Package text has what the readers of text formats share: lines, numbers, and
// the parsing of rows on every core.
package text

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"sync"

	"github.com/sluicedb/sluice/internal/input/frame"
	"github.com/sluicedb/sluice/internal/record"
)

const (
	// MaxLine bounds a line, or a row that is quoted across several.
	MaxLine = record.MaxRowText
	// blockBytes is the text that one core parses at a time. With its rows it stays in that core's cache.
	blockBytes = 256 << 10
	// headerBytes is read at a time where little is likely to be needed.
	headerBytes = 16 << 10
	// pad is the room after any text, which lets a number be read a word at a time.
	pad = 16
)

var (
	// ErrLongLine is the error for a line of more than MaxLine bytes.
	ErrLongLine = fmt.Errorf("the line is longer than %d bytes", MaxLine)

	buffers = sync.Pool{New: func() any { return new([blockBytes + pad]byte) }}
	newline = []byte{'\n'}
)

// Source is a file's content.
type Source interface {
	io.Reader
	Unread(n int) bool
}

// Lines splits a file into lines, or blocks of them.
type Lines struct {
	// Number counts the lines consumed.
	Number int64
	// Open says that the line last peeked at ended with the file, not with a newline.
	Open bool

	in     Source
	err    error
	buf    []byte
	lo, hi int   // buf[lo:hi] is read but not consumed
	size   int   // of the line last peeked at, with its newline
	offset int64 // of buf[lo] in the file
}

// NewLines reads from in, which is at the given position.
func NewLines(in Source, at frame.Position) *Lines {
	return &Lines{in: in, Number: at.Lines, offset: at.Offset}
}

// Position is that of the first line that has not been consumed.
func (l *Lines) Position() frame.Position { return frame.Position{Offset: l.offset, Lines: l.Number} }

func (l *Lines) rest() []byte { return l.buf[l.lo:l.hi] }

// Peek is PeekAny for the next line that is not blank.
func (l *Lines) Peek() ([]byte, error) {
	for {
		line, err := l.PeekAny()
		if err != nil || !IsBlank(line) {
			return line, err
		}
		l.Consume()
	}
}

// PeekAny returns the next line, which is valid until the next call other than
// Consume. The error is the source's, io.EOF at a clean end; a line that a
// failure broke off is never returned.
func (l *Lines) PeekAny() ([]byte, error) {
	for {
		rest := l.rest()
		switch end := bytes.IndexByte(rest, '\n'); {
		case end >= 0:
			l.size, l.Open = end+1, false
			return rest[:end], nil
		case len(rest) > MaxLine:
			return nil, ErrLongLine
		case l.err == nil:
			l.fill(headerBytes)
		case len(rest) == 0 || l.err != io.EOF:
			return nil, l.err
		default:
			l.size, l.Open = len(rest), true
			return rest, nil
		}
	}
}

// Consume moves past the line last peeked at.
func (l *Lines) Consume() { l.advance(l.size, 1) }

func (l *Lines) advance(size int, lines int64) {
	l.lo, l.offset, l.Number = l.lo+size, l.offset+int64(size), l.Number+lines
}

// Ready reports whether Peek would return without reading.
func (l *Lines) Ready() bool {
	rest := l.rest()
	return l.err != nil || bytes.IndexByte(rest[skipSpace(rest, 0):], '\n') >= 0
}

// Ended reports whether nothing but blank lines is left, of a whole file or of
// one that is no longer followed.
func (l *Lines) Ended() bool {
	_, err := l.Peek()
	return err == io.EOF || errors.Is(l.err, frame.ErrStopped) && IsBlank(l.rest())
}

// fill reads once, up to most bytes. What is unconsumed must be no longer than MaxLine.
func (l *Lines) fill(most int) {
	if room := len(l.buf) - pad - l.hi; room < most && l.lo > 0 || room <= 0 {
		if rest := l.rest(); len(rest) < len(l.buf)-pad {
			l.lo, l.hi = 0, copy(l.buf, rest)
		} else {
			recycle(l.detach())
		}
	}
	var n int
	n, l.err = l.in.Read(l.buf[l.hi:min(l.hi+most, len(l.buf)-pad)])
	l.hi += n
}

// detach moves what is unconsumed to a new buffer with room for more, and returns the old one.
func (l *Lines) detach() (old []byte) {
	old, rest := l.buf, l.rest()
	if len(rest) < blockBytes {
		l.buf = buffers.Get().(*[blockBytes + pad]byte)[:]
	} else {
		l.buf = make([]byte, MaxLine+1+pad)
	}
	l.lo, l.hi = 0, copy(l.buf, rest)
	return old
}

func recycle(buf []byte) {
	if len(buf) == blockBytes+pad {
		buffers.Put((*[blockBytes + pad]byte)(buf))
	}
}

// Park gives up the buffer. What was read ahead is read again where that is possible.
func (l *Lines) Park() {
	if l.in.Unread(l.hi - l.lo) {
		l.err = nil
		l.Release()
		return
	}
	rest := Padded(l.rest())
	l.Release()
	l.buf, l.hi = rest[:len(rest)+pad], len(rest)
}

// Release gives up the buffer and what was read ahead.
func (l *Lines) Release() {
	recycle(l.buf)
	l.buf, l.lo, l.hi = nil, 0, 0
}

// Padded copies text to where there is the room after it that a Block has.
func Padded(text []byte) []byte { return append(make([]byte, 0, len(text)+pad), text...) }

func isSpace(c byte) bool { return c <= ' ' && (c == ' ' || c == '\t' || c == '\r' || c == '\n') }

func skipSpace(line []byte, at int) int {
	for at < len(line) && isSpace(line[at]) {
		at++
	}
	return at
}

// IsBlank reports whether text holds only spaces, tabs and the ends of lines.
func IsBlank(text []byte) bool { return skipSpace(text, 0) == len(text) }

// CutField splits off a line's first field, which is empty if there is none.
func CutField(line []byte) (field, rest []byte) {
	start := skipSpace(line, 0)
	end := start
	for end < len(line) && !isSpace(line[end]) {
		end++
	}
	return line[start:end], line[end:]
}

// CountFields counts the fields that spaces separate.
func CountFields(line []byte) int {
	n := 0
	for field, rest := CutField(line); len(field) > 0; field, rest = CutField(rest) {
		n++
	}
	return n
}
