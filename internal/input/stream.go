package input

import (
	"fmt"
	"io"

	"github.com/sluicedb/sluice/internal/textfile"
)

// coding is what stands between a file's bytes and its content.
type coding struct {
	compression *textfile.Compression
	encoding    *textfile.Encoding
	returns     bool // lines end in CR alone
}

// plain reports whether the content has the file's own offsets.
func (c coding) plain() bool { return c.compression == nil && c.encoding == nil }

// stream yields a file's content. It is a frame.Content. A source serves only the latest.
type stream struct {
	src *source
	coding
	from         io.Reader
	decompressor *textfile.Decompressor
	offset       int64
	magic        [8]byte // the first bytes, for Whole
	err          error
}

func newStream(src *source, c coding, offset int64) *stream {
	s := &stream{src: src, coding: c}
	_ = s.Restart(offset) // the stream keeps its error
	return s
}

func (s *stream) Restart(offset int64) error {
	s.from, s.err, s.offset, s.src.offset = s.src, nil, offset, offset
	if s.plain() {
		return nil
	}
	s.src.offset = 0
	if s.compression != nil {
		s.decompressor = s.compression.NewReader(s.from)
		s.from = s.decompressor
	}
	if s.encoding != nil {
		s.from = s.encoding.NewReader(s.from)
	}
	_, s.err = io.CopyN(io.Discard, s.from, offset)
	if s.err == io.EOF {
		return nil // just after a last line without its newline
	}
	return s.err
}

func (s *stream) Read(p []byte) (n int, err error) {
	if s.err != nil {
		return 0, s.err
	}
	n, s.err = s.from.Read(p)
	if s.offset < int64(len(s.magic)) {
		copy(s.magic[s.offset:], p[:n])
	}
	s.offset += int64(n)
	for i := 0; s.returns && i < n; i++ {
		if p[i] == '\r' {
			p[i] = '\n'
		}
	}
	return n, s.err
}

func (s *stream) Unread(n int) bool {
	if !s.plain() || s.src.pipe {
		return false
	}
	return s.Restart(s.offset-int64(n)) == nil
}

// Whole copies what cannot be read in place. Of what has been read already, only the magic number is there.
func (s *stream) Whole() (*io.SectionReader, error) {
	if s.plain() && !s.src.pipe {
		return io.NewSectionReader(s.src, 0, s.src.size), nil
	}
	tmp, err := s.src.newCopy()
	if err == nil {
		_, err = tmp.WriteAt(s.magic[:], 0)
	}
	if err != nil {
		return nil, err
	}
	if _, err := io.Copy(io.NewOffsetWriter(tmp, s.offset), s); err != nil && s.err == nil {
		return nil, fmt.Errorf("%s: %w", tempAdvice, err)
	} else if err != nil {
		return nil, err
	}
	return io.NewSectionReader(tmp, 0, s.offset), nil
}
