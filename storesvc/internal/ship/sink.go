package ship

import (
	"cmp"
	"hash/crc32"
	"io"
	"path/filepath"
	"runtime"
	"sync"

	"github.com/sluicedb/sluice/internal/arena"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/vfs"
)

const (
	// bufferSize is one huge page, from which direct I/O costs a third of the CPU.
	bufferSize = 2 << 20
	// syncEvery spreads the disk's work, which would otherwise all wait for the end.
	syncEvery = 32 * bufferSize
)

// Save makes a durable file of what fill writes. The file must match the
// description that fill returns. After an error there is no file.
func Save(fsys vfs.FS, path string, fill func(io.Writer) (*peerpb.File, error)) error {
	s, err := newSink()
	if err != nil {
		return err
	}
	defer sinks.Put(s)
	// Manifests are read again at once, and so should stay in the page cache.
	if s.file, err = fsys.Create(path, filepath.Ext(path) != ".manifest"); err != nil {
		return err
	}
	want, err := fill(s)
	if err == nil {
		err = s.finish(path, want)
	}
	if err = cmp.Or(err, s.file.Close()); err == nil {
		err = fsys.SyncDir(filepath.Dir(path))
	}
	if err != nil {
		_ = fsys.Remove(path) // or else with the rest of staging
	}
	return err
}

// sink gathers pieces of any size into aligned writes.
type sink struct {
	buf  []byte
	file vfs.Writer
	size int64
	crc  uint32
}

var sinks sync.Pool

func newSink() (*sink, error) {
	if s, ok := sinks.Get().(*sink); ok {
		*s = sink{buf: s.buf}
		return s, nil
	}
	memory, err := arena.New(bufferSize)
	if err != nil {
		return nil, err
	}
	s := &sink{buf: memory.Take(bufferSize)}
	runtime.AddCleanup(s, (*arena.Arena).Close, memory)
	return s, nil
}

func (s *sink) Write(p []byte) (done int, err error) {
	for done < len(p) && err == nil {
		n := copy(s.buf[s.size%bufferSize:], p[done:])
		s.crc = crc32.Update(s.crc, crc32.IEEETable, p[done:done+n]) // which the copy has brought into the cache
		if s.size, done = s.size+int64(n), done+n; s.size%bufferSize == 0 {
			_, err = s.file.Write(s.buf)
		}
		if s.size%syncEvery == 0 && err == nil {
			err = s.file.Sync()
		}
	}
	return done, err
}

func (s *sink) finish(path string, want *peerpb.File) error {
	if want.Size != s.size || want.Crc != s.crc {
		return fault.Corrupt.Errorf("what came for %s is corrupt: it fails its checksum", path)
	}
	if _, err := s.file.Write(s.buf[:s.size%bufferSize]); err != nil {
		return err
	}
	return s.file.Sync()
}
