package rangetable

import (
	"cmp"
	"errors"
	"io/fs"
	"maps"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/sluicedb/sluice/internal/envelope"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/latch"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/vfs"
)

// Region is an ordered map in one directory. It is safe for concurrent use.
type Region struct {
	// Brief, set before Close, has that leave less log, for a region that is opened often.
	Brief bool

	engine  *Engine // nil if it is only read
	fs      vfs.FS
	dir     string
	stamp   string // of the directory when it was read
	next    atomic.Uint64
	swollen atomic.Bool
	size    atomic.Int64

	// commitMu is held to write to the log and to change the ranges.
	commitMu latch.Mutex
	log      vfs.Writer // nil until the next commit begins a segment
	segments []*segment // ascending
	firstLog uint64     // the segments before it are not replayed
	limit    []byte     // keys from here on were given away; nil for none
	unsure   []byte     // the last record found, if it may not be durable
	record   []byte
	writes   recent
	charged  int64 // to the engine

	mu      sync.Mutex
	current *version // nil once closed
	seq     uint64   // of the latest commit; changed under both locks
	queue   []*request
	err     error
}

var errClosed = fault.Unavailable.Errorf("the table's region is closed")

// Create makes an empty region in a directory that exists, unless there is one.
func Create(fsys vfs.FS, dir string) error {
	if _, err := vfs.ReadFile(fsys, filepath.Join(dir, ManifestName)); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return writeManifest(fsys, dir, &peerpb.RegionManifest{Ranges: []*peerpb.Range{{}}})
}

func writeManifest(fsys vfs.FS, dir string, m *peerpb.RegionManifest) error {
	data, err := envelope.Marshal(envelope.Region, m)
	if err != nil {
		return err
	}
	path := filepath.Join(dir, ManifestName)
	return vfs.Replace(fsys, path, path+".new", data)
}

// Open opens a region for writing. The caller must keep other writers away.
func (e *Engine) Open(fsys vfs.FS, dir string) (*Region, error) { return e.OpenInTerm(fsys, dir, 0) }

// OpenInTerm is Open for a region with several copies. Each term numbers its
// files apart, so that no name means one thing in one copy and another in the next.
func (e *Engine) OpenInTerm(fsys vfs.FS, dir string, term int64) (*Region, error) {
	// A writer that was killed may have left its last manifest undurable.
	if err := fsys.SyncDir(dir); err != nil {
		return nil, err
	}
	r, names, err := load(fsys, dir)
	if err != nil {
		return nil, err
	}
	for _, name := range names {
		if number, _ := parseName(name); number != 0 && r.current.files[number] == nil {
			_ = fsys.Remove(filepath.Join(dir, name)) // or else the next time
		}
	}
	r.engine = e
	r.next.Store(max(r.next.Load(), uint64(term)<<32))
	e.used.Add(r.charged)
	// The last record's writer may have died before syncing it, or have seen the
	// sync fail, and a power loss would then take it from under those that follow.
	r.commitMu.Lock()
	if r.unsure != nil {
		err = r.write(r.unsure, r.seq)
	}
	r.unsure = nil
	r.commitMu.Unlock()
	if err != nil {
		_ = r.Close()
		return nil, err
	}
	e.mu.Lock()
	e.regions[r] = true
	e.mu.Unlock()
	e.nudge()
	return r, nil
}

// Read opens a region as it is now, taking no lock and writing nothing.
func Read(fsys vfs.FS, dir string) (r *Region, err error) {
	// A writer elsewhere may delete files between two steps of loading.
	for range 100 {
		before, _ := stampOf(fsys, dir)
		if r, _, err = load(fsys, dir); err == nil {
			r.stamp, r.unsure = before, nil
			return r, nil
		}
		if after, _ := stampOf(fsys, dir); after == before {
			break
		}
	}
	return nil, err
}

// Stale reports whether a region from Read has been written to since.
func (r *Region) Stale() bool {
	now, err := stampOf(r.fs, r.dir)
	return err != nil || now != r.stamp
}

func (r *Region) spans() []*span {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.current == nil {
		return nil
	}
	return r.current.spans
}

// Err returns why the region takes no more writes, or nil. It can still be
// read, and opening it again recovers everything that was acknowledged.
func (r *Region) Err() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.err
}

func (r *Region) fail(err error) {
	if err != nil {
		r.commitMu.Lock()
		defer r.commitMu.Unlock()
		r.failLocked(err)
	}
}

// failLocked also stops charging for the items, which will never be merged now.
func (r *Region) failLocked(err error) {
	r.mu.Lock()
	r.err = cmp.Or(r.err, err)
	r.mu.Unlock()
	if e := r.engine; e != nil {
		r.charge(-r.charged)
		e.mu.Lock()
		delete(e.regions, r)
		e.mu.Unlock()
		e.announce()
	}
}

func (r *Region) charge(bytes int64) {
	if r.charged += bytes; r.engine != nil {
		r.engine.used.Add(bytes)
	}
}

// save writes the manifest and then deletes the files that it no longer names.
// The caller holds the engine's work lock.
func (r *Region) save(obsolete []*file) error {
	r.commitMu.Lock()
	if err := r.Err(); err != nil {
		r.commitMu.Unlock()
		return err
	}
	m := &peerpb.RegionManifest{NextFile: r.next.Load(), Limit: r.limit}
	m.Writes, m.Horizon = r.writes.latest(savedWrites)
	v := r.current.clone()
	// The log is replayed from the oldest item, or else from the segment being written.
	m.FirstLog, m.Base = m.NextFile+1, r.seq
	if r.log != nil {
		m.FirstLog = r.segments[len(r.segments)-1].File
	}
	for _, s := range v.spans {
		m.Ranges = append(m.Ranges, s.Range)
		if log, ok := s.active.oldest(); ok {
			m.FirstLog = min(m.FirstLog, log)
		}
	}
	r.segments = slices.DeleteFunc(r.segments, func(s *segment) bool {
		if s.File == m.FirstLog {
			m.Base = s.base
		}
		if s.File < m.FirstLog && s.Live == 0 {
			obsolete = append(obsolete, v.files[s.File])
			delete(v.files, s.File)
			return true
		}
		m.Segments = append(m.Segments, &peerpb.Segment{File: s.File, Size: s.Size, Live: s.Live})
		return false
	})
	r.firstLog = m.FirstLog
	r.install(v)
	r.commitMu.Unlock()

	r.size.Store(sizeOf(m.Ranges))
	if err := writeManifest(r.fs, r.dir, m); err != nil {
		return err
	}
	for _, f := range obsolete {
		_ = r.fs.Remove(f.path) // or else when the region is next opened
	}
	return nil
}

// Abandon stops all writing, as before the region's files are deleted. Close must follow.
func (r *Region) Abandon() { r.fail(errClosed) }

// Close ends the region's use; snapshots stay valid. No Apply may be running.
func (r *Region) Close() (err error) {
	if e := r.engine; e != nil {
		e.work.Lock()
		defer e.work.Unlock()
		if r.Err() == nil {
			err = r.finish()
		}
	}
	r.commitMu.Lock()
	defer r.commitMu.Unlock()
	if r.log != nil {
		_, r.log = r.log.Close(), nil // after a failure
	}
	r.failLocked(errClosed)
	r.mu.Lock()
	v := r.current
	r.current = nil
	r.mu.Unlock()
	if v != nil {
		r.release(v)
	}
	return err
}

// finish marks the end of the log, and merges a long one so that the next opening is quick.
func (r *Region) finish() (err error) {
	r.commitMu.Lock()
	if r.log != nil {
		err = r.write(make([]byte, recordHeader), r.seq)
		err, r.log = cmp.Or(err, r.log.Close()), nil
	}
	r.commitMu.Unlock()
	// Each short-lived writer leaves a segment. The larger the region, the more a merge costs.
	mostBytes, mostSegments := r.engine.segmentSize/4, 16+int(min(r.Size()>>19, 112))
	if r.Brief {
		mostBytes = min(mostBytes, max(128<<10, r.Size()>>10))
	}
	if size, segments := r.unmerged(); err != nil || size <= mostBytes && segments <= mostSegments {
		return err
	}
	for _, s := range r.spans() {
		if s.active.memory.Load() > 0 {
			if err := r.merge(s.Start); err != nil {
				return err
			}
		}
	}
	return r.save(nil)
}

// unmerged is the size of the log that would be replayed.
func (r *Region) unmerged() (size int64, segments int) {
	r.commitMu.Lock()
	defer r.commitMu.Unlock()
	for _, s := range r.segments {
		if s.File >= r.firstLog {
			size, segments = size+s.Size, segments+1
		}
	}
	return size, segments
}

func closeAll(files map[uint64]*file) {
	for f := range maps.Values(files) {
		_ = f.Close()
	}
}
