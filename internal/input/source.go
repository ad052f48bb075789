package input

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"sync"
)

// maxReplay bounds what is remembered of a pipe while it is being recognised.
const maxReplay = 4 << 20

// source yields a file's bytes as stored. A regular file is open only while
// in use. A pipe stays open, and replays what was read to recognise it.
type source struct {
	path string // "" for standard input
	pipe bool
	from io.ReadCloser // a pipe that is open already

	offset   int64
	replay   []byte // a pipe's first bytes
	pipeErr  error
	begun    bool
	counted  int64
	progress func(int64)

	mu     sync.Mutex // close may come from another goroutine
	fd     *os.File
	closed bool
}

func (s *source) open() error {
	_, err := s.handle()
	return err
}

func (s *source) handle() (*os.File, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	var err error
	switch {
	case s.closed:
		return nil, fs.ErrClosed
	case s.path == "" || s.from != nil:
		return os.Stdin, nil
	case s.fd == nil:
		s.fd, err = os.Open(s.path)
	}
	return s.fd, withoutPath(err)
}

func (s *source) Read(p []byte) (int, error) {
	n, err := s.read(p)
	s.offset += int64(n)
	if s.progress != nil && s.offset > s.counted {
		s.progress(s.offset - s.counted)
		s.counted = s.offset
	}
	return n, withoutPath(err)
}

func (s *source) read(p []byte) (int, error) {
	fd, err := s.handle()
	switch {
	case err != nil:
		return 0, err
	case !s.pipe:
		return fd.ReadAt(p, s.offset)
	case s.offset < int64(len(s.replay)):
		return copy(p, s.replay[s.offset:]), nil
	case s.pipeErr != nil:
		return 0, s.pipeErr
	case !s.begun && len(s.replay) >= maxReplay:
		return 0, io.ErrNoProgress
	}
	var n int
	if s.from != nil {
		n, s.pipeErr = s.from.Read(p)
	} else {
		n, s.pipeErr = fd.Read(p)
	}
	if !s.begun {
		s.replay = append(s.replay, p[:n]...)
	}
	return n, s.pipeErr
}

// rewind returns to the start. A pipe must not have been read past its replay.
func (s *source) rewind() { s.offset = 0 }

// begin ends recognition: from here on bytes count as progress.
func (s *source) begin(progress func(int64)) {
	s.begun, s.progress = true, progress
	s.park()
}

// park closes a regular file until the next Read.
func (s *source) park() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.pipe && s.fd != nil {
		_ = s.fd.Close() // nothing was written, so nothing can be lost
		s.fd = nil
	}
}

func (s *source) close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.from != nil && !s.closed {
		s.closed = true
		return s.from.Close()
	}
	fd := s.fd
	s.fd, s.closed = nil, true
	if fd == nil {
		return nil
	}
	return fd.Close()
}

// withoutPath drops the path from an error, since messages begin with it.
func withoutPath(err error) error {
	if e, ok := errors.AsType[*fs.PathError](err); ok {
		return e.Err
	}
	return err
}
