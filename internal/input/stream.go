package input

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"

	"github.com/klauspost/compress/flate"
	"github.com/klauspost/compress/gzip"
)

var (
	errGzipCut  = errors.New("the gzip stream is cut off")
	errChecksum = errors.New("the gzip checksum is wrong, so anything read from this file may be damaged")
)

// stream yields a file's content, decompressed if need be. Its errors persist.
type stream struct {
	src  *source
	gzip bool
	z    *inflater
	err  error
}

type inflater struct {
	in  *bufio.Reader
	out gzip.Reader
}

var inflaters = sync.Pool{New: func() any { return &inflater{in: bufio.NewReaderSize(nil, 16<<10)} }}

func (s *stream) Read(p []byte) (n int, err error) {
	if s.err != nil {
		return 0, s.err
	}
	if s.gzip {
		n, err = s.inflate(p)
		s.err = explainGzip(err)
	} else {
		n, s.err = s.src.Read(p)
	}
	return n, s.err
}

func (s *stream) inflate(p []byte) (int, error) {
	if s.z == nil {
		s.z = inflaters.Get().(*inflater)
		s.z.in.Reset(s.src)
		if err := s.z.out.Reset(s.z.in); err == io.EOF {
			return 0, io.ErrUnexpectedEOF // even empty content takes a header
		} else if err != nil {
			return 0, err
		}
	}
	return s.z.out.Read(p)
}

func explainGzip(err error) error {
	_, corrupt := errors.AsType[flate.CorruptInputError](err)
	switch {
	case errors.Is(err, io.ErrUnexpectedEOF):
		return errGzipCut
	case errors.Is(err, gzip.ErrChecksum):
		return errChecksum
	case corrupt, errors.Is(err, gzip.ErrHeader):
		return fmt.Errorf("the gzip stream is damaged (%w)", err)
	}
	return err
}

func (s *stream) release() {
	if s.z != nil {
		s.z.in.Reset(nil)
		inflaters.Put(s.z)
		s.z = nil
	}
}

func (s *stream) endedCleanly() bool { return s.err == io.EOF }

// unread steps back n bytes, if the content is that of a regular file.
func (s *stream) unread(n int) bool {
	if s.gzip || s.src.pipe {
		return false
	}
	s.src.offset -= int64(n)
	s.err = nil
	return true
}

// fill reads until p is full or the stream ends. Unlike io.ReadFull it tells a
// clean end, io.EOF, from a failure, and does so even if p is full.
func (s *stream) fill(p []byte) (n int, err error) {
	for n < len(p) && err == nil {
		var k int
		k, err = s.Read(p[n:])
		n += k
	}
	return n, err
}

// sniff decides whether the file is compressed, and returns the start of its
// content with any failure to read that far.
func (f *file) sniff() ([]byte, error) {
	head, err := readHead(&stream{src: &f.src}, headBytes)
	named := strings.HasSuffix(strings.ToLower(f.name), ".gz")
	const magic = "\x1f\x8b\x08"
	if len(head) == 0 && !named || !bytes.HasPrefix([]byte(magic), head[:min(len(head), len(magic))]) {
		return head, err
	}
	f.src.rewind()
	z := &stream{src: &f.src, gzip: true}
	defer z.release()
	inner, innerErr := readHead(z, headBytes)
	f.gzip = named || byContent(inner) != nil || inflatesOn(z, len(inner))
	if f.gzip {
		return inner, innerErr
	}
	f.falseGzip = len(head) >= len(magic)
	return head, err
}

// inflatesOn tells gzip from records that begin with its magic number by
// chance, which break the format within a few bytes.
func inflatesOn(z *stream, got int) bool {
	more, err := readHead(z, 4<<10)
	if err == nil {
		return true
	}
	// A small gzip file that is cut or has a wrong checksum fails at its very end.
	_, end := z.z.in.Peek(1)
	got += len(more)
	return end == io.EOF && (err == errGzipCut && got >= headBytes || err == errChecksum && got > 0)
}

func readHead(s *stream, size int) ([]byte, error) {
	head := make([]byte, size)
	n, err := s.fill(head)
	if err == io.EOF || n == size {
		err = nil
	}
	return head[:n], err
}
