package input

import (
	"errors"
	"io"
	"os"
	"sync/atomic"
	"time"

	"github.com/sluicedb/sluice/internal/input/frame"
)

// poll is how often a file is looked at. Notifications would miss writes from other hosts.
const poll = 50 * time.Millisecond

// follower ends the following of all files together.
type follower struct {
	Follow
	idle atomic.Bool
}

// growth is what is known of one followed file.
type growth struct {
	first   os.FileInfo
	waiting time.Time // since when it has not grown; zero if it has
	// end is its size when following ended.
	end   int64
	ended bool
}

func newFollower(f *Follow) *follower {
	if f == nil {
		return nil
	}
	return &follower{Follow: *f}
}

func (f *follower) stopped() bool {
	select {
	case <-f.Stop:
		return true
	default:
		return false
	}
}

func (f *follower) over() bool { return f.stopped() || f.idle.Load() }

// pause waits a little, and reports whether it is worth looking again.
func (f *follower) pause(g *growth) bool {
	if g.waiting.IsZero() {
		g.waiting = time.Now()
	} else if f.Idle > 0 && time.Since(g.waiting) >= f.Idle {
		f.idle.Store(true)
	}
	if f.over() {
		return false
	}
	select {
	case <-f.Stop:
	case <-time.After(poll):
	}
	return true
}

// readGrowing waits at the end of the file for more. Once following is over, it
// gives what the file held then, and frame.ErrStopped.
func (s *source) readGrowing(fd *os.File, p []byte) (int, error) {
	for g := &s.growth; ; s.follow.pause(g) {
		over := s.follow.over()
		if !g.ended {
			size, err := s.currentSize(fd)
			if err != nil {
				return 0, err
			}
			g.end, g.ended = size, over
		}
		if s.offset < g.end {
			n, err := fd.ReadAt(p[:min(int64(len(p)), g.end-s.offset)], s.offset)
			if g.waiting = (time.Time{}); err == io.EOF {
				err = errShrunk
			}
			return n, err
		}
		if g.ended {
			return 0, frame.ErrStopped
		}
	}
}

var (
	errShrunk   = errors.New("the file has become shorter, as when a run starts again")
	errReplaced = errors.New("the file has been removed or replaced, as when a run starts again")
)

// currentSize fails if the file is no longer the one that was read so far.
func (s *source) currentSize(fd *os.File) (int64, error) {
	g := &s.growth
	info, err := fd.Stat()
	if err != nil {
		return 0, err
	}
	if g.first == nil {
		g.first = info
	}
	switch {
	case !os.SameFile(info, g.first):
		return 0, errReplaced
	case info.Size() < g.end:
		return 0, errShrunk
	case info.Size() == s.offset: // what it held has been read first
		if now, err := os.Stat(s.path); err != nil || !os.SameFile(now, info) {
			return 0, errReplaced
		}
	}
	return info.Size(), nil
}
