package input

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"sync"
)

const (
	// maxReplay bounds what is remembered of a pipe while it is being recognised.
	maxReplay = 8 << 20

	tempAdvice = "cannot keep a temporary copy (TMPDIR says where)"
)

// source yields a file's bytes as stored. A regular file is open only while
// in use. A pipe stays open, and replays what was read to recognise it.
type source struct {
	path string
	pipe bool
	size int64 // when it was found; meaningless for a pipe
	// follow is set if the file may grow.
	follow *follower
	growth growth
	// kept says that all of a pipe can be replayed: what follows its first bytes goes to a file.
	kept bool

	offset   int64
	replay   []byte // a pipe's first bytes
	received int64  // all that it has given
	pipeErr  error
	begun    bool
	counted  int64
	progress func(int64)

	mu     sync.Mutex // close may come from another goroutine
	from   io.ReadCloser
	tmp    *os.File
	closed bool
}

func (s *source) open() error {
	_, err := s.handle()
	for s.follow != nil && errors.Is(err, fs.ErrNotExist) && s.follow.pause(&s.growth) {
		_, err = s.handle()
	}
	return err
}

func (s *source) handle() (io.Reader, error) {
	s.mu.Lock()
	from, closed := s.from, s.closed
	s.mu.Unlock()
	if closed {
		return nil, fs.ErrClosed
	} else if from != nil {
		return from, nil
	}
	fd, err := os.Open(s.path) // which for a named pipe waits for a writer
	if err != nil {
		return nil, withoutPath(err)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return nil, errors.Join(fs.ErrClosed, fd.Close())
	}
	s.from = fd
	return fd, nil
}

func (s *source) Read(p []byte) (n int, err error) {
	from, err := s.handle()
	switch {
	case err != nil:
	case s.pipe:
		n, err = s.readPipe(from, p)
	case s.follow != nil:
		n, err = s.readGrowing(from.(*os.File), p)
	default:
		n, err = from.(*os.File).ReadAt(p, s.offset)
	}
	s.offset += int64(n)
	s.count(s.offset)
	return n, withoutPath(err)
}

// ReadAt is for a regular file.
func (s *source) ReadAt(p []byte, offset int64) (int, error) {
	from, err := s.handle()
	if err != nil {
		return 0, err
	}
	n, err := from.(*os.File).ReadAt(p, offset)
	s.count(min(s.counted+int64(n), s.size))
	return n, withoutPath(err)
}

func (s *source) count(total int64) {
	if s.progress != nil && total > s.counted {
		s.progress(total - s.counted)
		s.counted = total
	}
}

func (s *source) readPipe(from io.Reader, p []byte) (n int, err error) {
	switch beyond := s.offset - int64(len(s.replay)); {
	case beyond < 0:
		return copy(p, s.replay[s.offset:]), nil
	case s.offset < s.received && s.tmp != nil:
		return s.tmp.ReadAt(p[:min(int64(len(p)), s.received-s.offset)], beyond)
	case s.pipeErr != nil:
		return 0, s.pipeErr
	case s.offset != s.received, !s.begun && len(s.replay) >= maxReplay:
		return 0, ErrPipe
	}
	n, s.pipeErr = from.Read(p)
	if !s.begun || s.kept && s.tmp == nil && len(s.replay) < maxReplay/8 {
		s.replay = append(s.replay, p[:n]...)
	} else if s.kept && n > 0 {
		if err := s.keep(p[:n]); err != nil {
			n, s.pipeErr = 0, err
		}
	}
	s.received += int64(n)
	return n, s.pipeErr
}

func (s *source) keep(p []byte) error {
	if s.tmp == nil {
		if _, err := s.newCopy(); err != nil {
			return err
		}
	}
	if _, err := s.tmp.Write(p); err != nil {
		return fmt.Errorf("%s: %w", tempAdvice, withoutPath(err))
	}
	return nil
}

// drain reads a pipe to its end.
func (s *source) drain() {
	if from, err := s.handle(); err == nil {
		_, _ = io.Copy(io.Discard, from) // nothing of it is wanted
	}
}

// newCopy returns a temporary file, which lasts until dropCopy or close.
func (s *source) newCopy() (tmp *os.File, err error) {
	s.dropCopy()
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return nil, fs.ErrClosed
	}
	s.tmp, err = tempFile()
	return s.tmp, err
}

// dropCopy spares that of a pipe which is kept.
func (s *source) dropCopy() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.tmp != nil && !s.kept {
		_ = s.tmp.Close() // it is not read again
		s.tmp = nil
	}
}

// tempFile has no name, so that nothing is left however the process ends.
func tempFile() (*os.File, error) {
	f, err := os.CreateTemp("", "sluice-input-")
	if err != nil {
		return nil, fmt.Errorf("%s: %w", tempAdvice, withoutPath(err))
	}
	_ = os.Remove(f.Name())
	return f, nil
}

// begin ends recognition: from here on bytes count as progress.
func (s *source) begin(progress func(int64)) {
	s.begun, s.progress = true, progress
	s.park()
}

// park closes a regular file until the next Read.
func (s *source) park() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.pipe && s.from != nil {
		_ = s.from.Close() // nothing was written, so nothing can be lost
		s.from = nil
	}
}

func (s *source) close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	from := s.from
	if s.from, s.closed = nil, true; s.tmp != nil {
		_ = s.tmp.Close() // it is not read again
	}
	if from == nil {
		return nil
	}
	return from.Close()
}

// withoutPath drops the path from an error, since messages begin with it.
func withoutPath(err error) error {
	if e, ok := errors.AsType[*fs.PathError](err); ok {
		return e.Err
	}
	return err
}
