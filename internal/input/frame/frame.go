// Package frame is the contract between package input and the readers of its
// formats. A frame is the rows that one file holds of one step.
package frame

import (
	"errors"
	"fmt"
	"io"

	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/record"
)

// What a Frame has where its header says nothing.
const (
	NoStep = -1
	NoRank = -1
)

var (
	// ErrStopped takes the place of io.EOF in a file that was being followed.
	ErrStopped = errors.New("the rest has not been written yet")
	// ErrMisfit says that a value does not fit the type that was guessed for its column.
	ErrMisfit = errors.New("a column's type was guessed wrongly")
)

// Reader cuts a file into frames. Calls of Next and Read alternate.
type Reader interface {
	// Next reads a frame's header, or returns io.EOF. With another error, the
	// frame still has the step if the header was sound that far.
	Next() (Frame, error)
	// Read delivers the frame's rows and reports whether the file is known to end there.
	Read(*Sink) (last bool, err error)
	// Park gives up what memory it can until the next call.
	Park()
	// Release gives up all of it.
	Release()
}

// Frame is what a header says of one step's rows.
type Frame struct {
	Step   int64
	Schema *record.Schema
	// At is where a new Reader would find this frame.
	At Position
	// Empty says that no row settled the types, so only the columns' names count.
	Empty bool
	// Guessed says that the types come from the text of the rows. Read then
	// delivers the Sink's schema instead, which may be wider and in another order.
	Guessed bool
	// Counted says that Step is only the frame's place in its file.
	Counted bool
	// Ranks is 0 if not stated, and then there is no Species either.
	Rank, Ranks, Species int
	// Omitted names the columns that the reader has left out for Options.Exclude.
	Omitted  []string
	Tags     []Tag
	Warnings []string
}

// Tag is something that a file says about itself.
type Tag struct{ Name, Value string }

// Position is a place in a file's content, and the number of lines and frames before it.
type Position struct{ Offset, Lines, Frames int64 }

// Content is a file's bytes, decompressed, and as UTF-8 if they are text. Its errors persist.
type Content interface {
	io.Reader
	// Unread steps back n bytes if that is cheap.
	Unread(n int) bool
	// Restart goes to an offset. It is only for formats that have their pipes kept.
	Restart(offset int64) error
	// Whole gives access at random, if need be to a temporary copy.
	Whole() (*io.SectionReader, error)
}

// File is what a Reader is made from.
type File struct {
	Name    string
	Options *Options
	// Content is at At.
	Content Content
	At      Position
	// Size is that of the content, or -1 if unknown.
	Size int64
	// Step is that of the path, or else of the options, for formats that state none.
	Step int64
	// Live says that reading may wait for a writer, so a frame must not look ahead.
	Live bool
	// Followed says that rows must not wait for others to fill a batch either.
	Followed bool
	// Thorough asks a reader that guesses to look at every row, or in a followed
	// file at those up to the one that did not fit.
	Thorough bool
	// Memo is kept from one Reader of the file to the next.
	Memo any
}

// Errorf blames the file.
func (f *File) Errorf(format string, args ...any) error {
	return fault.Invalid.Errorf("%s: %w", f.Name, fmt.Errorf(format, args...))
}

// Fill reads until p is full or r ends. Unlike io.ReadFull it tells a clean
// end, io.EOF, from a failure, and does so even if p is full.
func Fill(r io.Reader, p []byte) (n int, err error) {
	for n < len(p) && err == nil {
		var k int
		k, err = r.Read(p[n:])
		n += k
	}
	return n, err
}
