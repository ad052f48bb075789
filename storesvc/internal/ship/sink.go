package ship

import (
	"cmp"
	"hash/crc32"
	"io"
	"path/filepath"
	"runtime"
	"sync"
	"sync/atomic"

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
	s, release, err := newSink()
	if err != nil {
		return err
	}
	defer release()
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
	smallSinks, largeSinks sync.Pool
	largeInUse             atomic.Int32
)

// newSink returns a large sink unless too many are in use. The caller must release it.
func newSink() (s *sink, release func(), _ error) {
	pool, half, large := &largeSinks, largeWrite, int32(1)
	if largeInUse.Add(1) > mostLarge {
		largeInUse.Add(-1)
		pool, half, large = &smallSinks, smallWrite, 0
	}
	s, _ = pool.Get().(*sink)
	if s == nil {
		memory, err := arena.New(2 * half)
		if err != nil {
			largeInUse.Add(-large)
			return nil, nil, err
		}
		s = &sink{buf: memory.Take(half), spare: memory.Take(half)}
		runtime.AddCleanup(s, (*arena.Arena).Close, memory)
	}
	*s = sink{buf: s.buf[:0], spare: s.spare}
	return s, func() {
		pool.Put(s)
		largeInUse.Add(-large)
	}, nil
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
