package koidb

import (
	"cmp"
	"fmt"
	"hash/crc32"
	"path/filepath"
	"runtime"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/runfile"
	"github.com/sluicedb/sluice/internal/vfs"
)

// files is a shard's output. Each flusher appends to a file of its own.
type files struct {
	shard   *Shard
	blocks  atomic.Uint64
	closing errgroup.Group

	mu       sync.Mutex
	all      []*file
	idle     []*file
	indexers []Indexer // of files that are full
}

func (fs *files) acquire() (*file, error) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	if n := len(fs.idle); n > 0 {
		f := fs.idle[n-1]
		fs.idle = fs.idle[:n-1]
		return f, nil
	}
	c := &fs.shard.config
	f := &file{number: int32(len(fs.all)), buffers: fs.shard.engine.buffers}
	f.info = &peerpb.File{Name: fmt.Sprintf("%s-%d%s", c.Prefix, f.number, c.Suffix)}
	var err error
	if f.out, err = c.FS.Create(filepath.Join(c.Dir, f.info.Name), true); err != nil {
		return nil, err
	}
	f.parquet = runfile.NewWriter(f, c.Schema)
	if n := len(fs.indexers); n > 0 {
		f.indexer, fs.indexers = fs.indexers[n-1], fs.indexers[:n-1]
	} else if c.NewIndexer != nil {
		f.indexer = c.NewIndexer()
	}
	fs.all = append(fs.all, f)
	return f, nil
}

// release takes a file back after a flush that ended with err.
func (fs *files) release(f *file, err error) error {
	if err == nil && f.parquet.Full(int64(fs.shard.config.FileSize)) {
		fs.mu.Lock()
		fs.indexers = append(fs.indexers, f.indexer)
		fs.mu.Unlock()
		f.end()
		fs.closing.Go(func() error {
			err := f.close()
			if err != nil {
				fs.shard.config.Failed(err)
			}
			return err
		})
		return nil
	}
	f.park()
	fs.mu.Lock()
	defer fs.mu.Unlock()
	fs.idle = append(fs.idle, f)
	return err
}

// close finishes all files. No flush may be running.
func (fs *files) close(placeholder bool) (*peerpb.Manifest, error) {
	if placeholder && len(fs.all) == 0 {
		f, err := fs.acquire()
		if err != nil {
			return nil, err
		}
		fs.idle = append(fs.idle, f)
	}
	for _, f := range fs.idle {
		f.end()
		fs.closing.Go(f.close)
	}
	fs.idle = nil
	if err := fs.closing.Wait(); err != nil {
		return nil, err
	}
	m := new(peerpb.Manifest)
	for _, f := range fs.all {
		m.Files, m.Runs = append(m.Files, f.info), append(m.Runs, f.runs...)
	}
	return m, nil
}

// abandon closes the files that are still open, whatever their state.
func (fs *files) abandon() {
	for _, f := range fs.idle {
		_, _ = f.wait(), f.out.Close()
	}
	fs.idle = nil
	_ = fs.closing.Wait()
}

// syncEvery spreads the disk's work over the ingest; it would otherwise put much
// of it off until the seal, when nothing else can be done meanwhile.
const syncEvery = 16 << 20

// file is a Parquet file whose bytes go to disk in the background, in order
// and in aligned pieces.
type file struct {
	number  int32
	info    *peerpb.File
	runs    []*peerpb.Run
	parquet *runfile.Writer
	indexer Indexer // or nil

	out      vfs.Writer
	buffers  chan []byte
	buf      []byte        // from buffers, while a flusher has the file
	rest     []byte        // less than a block, while none has
	last     chan struct{} // closed when the latest write has ended
	unsynced int           // bytes
	err      atomic.Pointer[error]
}

// add appends a run to one of the files.
func (fs *files) add(f *file, b *runfile.Builder, stray bool) error {
	run, err := f.parquet.Write(b)
	first := fs.blocks.Add(uint64(run.Pages)) - uint64(run.Pages)
	run.File, run.Stray, run.FirstBlock = f.number, stray, uint32(first)
	f.runs = append(f.runs, run)
	if err == nil && f.indexer != nil {
		return f.indexer.Run(first)
	}
	return err
}

func (f *file) Write(p []byte) (int, error) {
	f.info.Crc = crc32.Update(f.info.Crc, crc32.IEEETable, p)
	f.info.Size += int64(len(p))
	if f.buf == nil && len(f.rest)+len(p) < vfs.Align {
		f.rest = append(f.rest, p...)
		return len(p), nil
	}
	for left := p; len(left) > 0; {
		f.borrow()
		n := min(len(left), cap(f.buf)-len(f.buf))
		f.buf, left = append(f.buf, left[:n]...), left[n:]
		if len(f.buf) == cap(f.buf) {
			f.submit()
		}
	}
	return len(p), f.failure()
}

func (f *file) borrow() {
	if f.buf == nil {
		f.buf, f.rest = append((<-f.buffers)[:0], f.rest...), f.rest[:0]
	}
}

func (f *file) submit() {
	buf, previous, done := f.buf, f.last, make(chan struct{})
	f.buf, f.last = nil, done
	go func() {
		if previous != nil {
			<-previous
		}
		if len(buf) > 0 && f.failure() == nil {
			_, err := f.out.Write(buf)
			f.fail(err)
		}
		f.buffers <- buf
		if f.unsynced += len(buf); f.unsynced >= syncEvery && f.failure() == nil {
			f.unsynced = 0
			f.fail(f.out.Sync())
		}
		close(done)
	}()
	runtime.Gosched() // or the write would wait for the end of the flush
}

// park gives the buffer back, so that idle files cannot starve busy ones.
func (f *file) park() {
	if f.buf != nil {
		whole := len(f.buf) &^ (vfs.Align - 1)
		f.buf, f.rest = f.buf[:whole], append(f.rest, f.buf[whole:]...)
		f.submit()
	}
}

func (f *file) fail(err error) {
	if err != nil {
		f.err.CompareAndSwap(nil, &err)
	}
}

func (f *file) failure() error {
	if err := f.err.Load(); err != nil {
		return *err
	}
	return nil
}

func (f *file) wait() error {
	if f.last != nil {
		<-f.last
	}
	return f.failure()
}

// end writes the footer; close must follow.
func (f *file) end() {
	f.fail(f.parquet.Close())
	f.parquet, f.indexer = nil, nil
	f.borrow()
	f.submit()
}

func (f *file) close() error {
	err := f.wait()
	if err == nil {
		err = f.out.Sync()
	}
	return cmp.Or(err, f.out.Close())
}
