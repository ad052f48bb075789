package ship

import (
	"cmp"
	"hash/crc32"
	"io"
	"path/filepath"
	"runtime"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/sluicedb/sluice/internal/arena"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/vfs"
)

const (
	// Go's monitor thread polls through the first milliseconds of every write, so few
	// and large ones cost a backup a fifth less. Only mostLarge files at a time get them.
	smallWrite, largeWrite, mostLarge = 1 << 20, 8 << 20, 4
	// syncEvery spreads the disk's work, which would otherwise all wait for the end.
	syncEvery = 64 << 20
)

// Save makes a durable file of what fill writes. The file must match the
// description that fill returns. After an error there is no file.
func Save(fsys vfs.FS, path string, fill func(io.Writer) (*peerpb.File, error)) error {
	s, err := newSink()
	if err != nil {
		return err
	}
	defer s.release()
	// Manifests are read again at once, and so should stay in the page cache.
	if s.file, err = fsys.Create(path, filepath.Ext(path) != ".manifest"); err != nil {
		return err
	}
	want, err := fill(s)
	if err == nil {
		err = s.finish(path, want)
	}
	if err = cmp.Or(err, s.writing.Wait(), s.file.Close()); err == nil {
		err = fsys.SyncDir(filepath.Dir(path))
	}
	if err != nil {
		_ = fsys.Remove(path) // or else with the rest of staging
	}
	return err
}

// sink gathers pieces of any size into aligned writes. One half of its memory
// fills while the other is written.
type sink struct {
	buf, spare []byte
	file       vfs.Writer
	size       int64
	crc        uint32
	writing    errgroup.Group
}

var (
	smallSinks sync.Pool
	// largeSinks has those not in use, and nil for each not yet made. A pool would keep one for each core.
	largeSinks = func() chan *sink {
		c := make(chan *sink, mostLarge)
		for range mostLarge {
			c <- nil
		}
		return c
	}()
)

// newSink returns a large sink if one is free. The caller must release it.
func newSink() (s *sink, _ error) {
	half := largeWrite
	select {
	case s = <-largeSinks:
	default:
		s, _ = smallSinks.Get().(*sink)
		half = smallWrite
	}
	if s != nil {
		*s = sink{buf: s.buf[:0], spare: s.spare}
		return s, nil
	}
	memory, err := arena.New(2 * half)
	if err != nil {
		if half == largeWrite {
			largeSinks <- nil
		}
		return nil, err
	}
	s = &sink{buf: memory.Take(half)[:0], spare: memory.Take(half)}
	runtime.AddCleanup(s, (*arena.Arena).Close, memory)
	return s, nil
}

func (s *sink) release() {
	_ = s.writing.Wait() // after a panic
	if cap(s.buf) == largeWrite {
		largeSinks <- s
	} else {
		smallSinks.Put(s)
	}
}

func (s *sink) Write(p []byte) (done int, err error) {
	for done < len(p) && err == nil {
		piece := p[done:min(len(p), done+cap(s.buf)-len(s.buf))]
		s.buf = append(s.buf, piece...)
		s.crc = crc32.Update(s.crc, crc32.IEEETable, piece) // which the copy has brought into the cache
		if s.size, done = s.size+int64(len(piece)), done+len(piece); len(s.buf) == cap(s.buf) {
			err = s.submit(s.size%syncEvery == 0)
		}
	}
	return done, err
}

// submit begins to write the buffer once the write before has ended.
func (s *sink) submit(durably bool) error {
	if err := s.writing.Wait(); err != nil {
		return err
	}
	full := s.buf
	s.buf, s.spare = s.spare[:0], full
	s.writing.Go(func() error {
		_, err := s.file.Write(full)
		if err == nil && durably {
			err = s.file.Sync()
		}
		return err
	})
	return nil
}

func (s *sink) finish(path string, want *peerpb.File) error {
	if want.Size != s.size || want.Crc != s.crc {
		return fault.Corrupt.Errorf("what came for %s is corrupt: it fails its checksum", path)
	}
	return s.submit(true)
}
