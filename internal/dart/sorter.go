package dart

import (
	"bufio"
	"container/heap"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"

	"github.com/klauspost/compress/s2"
)

const (
	lineOverhead = 32
	frameBytes   = 16 << 10
	// At this many runs on disk they are merged into one, which bounds the memory of the last merge.
	maxRuns = 128
)

// sorter sorts lines and drops repeats. Beyond its memory it spills runs to a file
// without a name, which no crash can leave behind.
type sorter struct {
	memory int
	// keep, unless it is 0, says that only so many of the least lines are wanted.
	keep int64

	lines []string
	size  int
	file  *os.File
	ends  []int64 // of the runs
}

func spillError(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("sorting many tags on disk (TMPDIR says where): %w", err)
}

func (s *sorter) close() {
	if s.file != nil {
		_ = s.file.Close()
	}
}

func (s *sorter) add(line string) error {
	s.lines = append(s.lines, line)
	if s.size += len(line) + lineOverhead; s.size < s.memory {
		return nil
	}
	if s.sort(); s.size < s.memory/2 {
		return nil
	}
	if err := s.spill(s.eachInMemory); err != nil {
		return err
	}
	clear(s.lines)
	if s.lines, s.size = s.lines[:0], 0; len(s.ends) < maxRuns {
		return nil
	}
	old := &sorter{file: s.file, ends: s.ends}
	defer old.close()
	s.file, s.ends = nil, nil
	return s.spill(old.each)
}

func (s *sorter) sort() {
	slices.Sort(s.lines)
	if s.lines = slices.Compact(s.lines); s.keep > 0 && int64(len(s.lines)) > s.keep {
		s.lines = slices.Delete(s.lines, int(s.keep), len(s.lines))
	}
	s.size = 0
	for _, line := range s.lines {
		s.size += len(line) + lineOverhead
	}
}

func (s *sorter) eachInMemory(visit func(string) error) error {
	for _, line := range s.lines {
		if err := visit(line); err != nil {
			return err
		}
	}
	return nil
}

// spill writes a run, in compressed frames with checksums.
func (s *sorter) spill(produce func(func(string) error) error) (err error) {
	if s.file == nil {
		if s.file, err = os.CreateTemp("", "sluice-tags-"); err == nil {
			err = os.Remove(s.file.Name())
		}
		if err != nil {
			return spillError(err)
		}
	}
	w := s2.NewWriter(s.file, s2.WriterConcurrency(1), s2.WriterBlockSize(frameBytes))
	var buf []byte
	if err := produce(func(line string) error {
		buf = append(binary.AppendUvarint(buf[:0], uint64(len(line))), line...)
		_, err := w.Write(buf)
		return spillError(err)
	}); err != nil {
		return err
	}
	if err := w.Close(); err != nil {
		return spillError(err)
	}
	size, err := s.file.Seek(0, io.SeekCurrent)
	s.ends = append(s.ends, size)
	return spillError(err)
}

// run is a sorted source of lines, which ends with io.EOF.
type run struct {
	line string
	next func() (string, error)
}

type runs []*run

func (h runs) Len() int           { return len(h) }
func (h runs) Less(i, j int) bool { return h[i].line < h[j].line }
func (h runs) Swap(i, j int)      { h[i], h[j] = h[j], h[i] }
func (h *runs) Push(r any)        { *h = append(*h, r.(*run)) }
func (h *runs) Pop() any          { *h = (*h)[:len(*h)-1]; return nil }

func (s *sorter) open() runs {
	rest := s.lines
	all := runs{{next: func() (line string, _ error) {
		if len(rest) == 0 {
			return "", io.EOF
		}
		line, rest = rest[0], rest[1:]
		return line, nil
	}}}
	var start int64
	var buf []byte
	for _, end := range s.ends {
		in := bufio.NewReader(s2.NewReader(io.NewSectionReader(s.file, start, end-start), s2.ReaderMaxBlockSize(frameBytes)))
		start, all = end, append(all, &run{next: func() (string, error) {
			size, err := binary.ReadUvarint(in)
			if err == nil {
				buf = slices.Grow(buf[:0], int(size))[:size]
				_, err = io.ReadFull(in, buf)
			}
			return string(buf), err
		}})
	}
	return all
}

// each visits the lines in order. It may be called again.
func (s *sorter) each(visit func(line string) error) error {
	if s.sort(); s.file == nil {
		return s.eachInMemory(visit)
	}
	// No line is empty, so every run begins at the top and is read before any is visited.
	for h, last := s.open(), ""; len(h) > 0; {
		var err error
		if h[0].line != last {
			last = h[0].line
			if err := visit(last); err != nil {
				return err
			}
		}
		if h[0].line, err = h[0].next(); errors.Is(err, io.EOF) {
			heap.Pop(&h)
		} else if err != nil {
			return spillError(err)
		} else {
			heap.Fix(&h, 0)
		}
	}
	return nil
}
