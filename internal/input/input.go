// Package input reads users' files as a sequence of epochs.
//
// A file is a source of bytes, perhaps compressed, that a format's reader cuts
// into frames: the rows of one step. Files that begin at the same step form a
// group and advance together, one frame from each making an epoch. Groups
// follow one another in order of their first step.
//
// Damage is reported only when its frame's turn comes, so that the frames
// before it can be kept.
package input

import (
	"errors"
	"fmt"
	"io"
	"sync"

	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/record"
)

// Options say what the files cannot.
type Options struct {
	// Format is one of Formats, or "" to detect it for each file.
	Format string
	// Schema describes raw records. It implies the raw format for files that
	// are not recognised as another.
	Schema *record.Schema
	// Epoch numbers the files whose content and path give no step.
	Epoch *int64
	// Progress, if set, is called from any goroutine with each further count
	// of file bytes consumed.
	Progress func(bytes int64)
}

// Input is an ordered set of files.
type Input struct {
	files  []*file
	groups [][]*file // the first is being read
	parts  []*Part   // of the epoch last returned
	notes  []string  // warnings for the first epoch
	roster roster
	err    error
}

// Epoch is one step's rows. The same Number comes again if the files repeat a step.
type Epoch struct {
	Number int64
	Schema *record.Schema
	// Key is the format's natural key, if it has one.
	Key string
	// Parts has one entry for each file that holds this epoch.
	Parts []*Part
	// Warnings are doubts for the user to see. Reading a part can add to
	// them, so look once every Read has returned.
	Warnings []string

	mu       sync.Mutex
	firstIDs map[int64]string
	doubled  bool
}

// Part is one file's share of an epoch.
type Part struct {
	epoch *Epoch
	file  *file
	frame frame
	used  bool
	err   error
}

// Open expands directories, recognises every file and orders the work. It
// fails if a path is missing, given twice or unrecognised. "-" is standard input.
func Open(paths []string, o Options) (*Input, error) {
	if err := o.check(); err != nil {
		return nil, err
	}
	files, err := expand(paths)
	if err != nil {
		return nil, err
	}
	return open(files, o)
}

// Stream is a file that is being written, and the path that its writer knows it by.
type Stream struct {
	Name string
	R    io.ReadCloser
}

// OpenStreams is Open for pipes that are open already, which the Input then owns.
// It waits for the first header of each.
func OpenStreams(streams []Stream, o Options) (*Input, error) {
	files := make([]*file, len(streams))
	for i, s := range streams {
		files[i] = &file{name: s.Name, src: source{pipe: true, from: s.R}}
	}
	if err := o.check(); err != nil {
		return nil, errors.Join(err, (&Input{files: files}).Close())
	}
	return open(files, o)
}

func open(files []*file, o Options) (*Input, error) {
	in := &Input{files: files}
	for _, f := range files {
		if err := f.probe(o); err != nil {
			return nil, errors.Join(err, in.Close())
		}
	}
	in.groups, in.notes = plan(files, o)
	return in, nil
}

// Size is the total of the files' bytes, or 0 if one of them is a stream.
func (in *Input) Size() int64 {
	var n int64
	for _, f := range in.files {
		if f.src.pipe {
			return 0
		}
		n += f.size
	}
	return n
}

// Next returns the next epoch, or io.EOF at the end. Every Read of the epoch
// before must have returned; parts that were not read are skipped. After a
// failure, here or in a Read, it keeps returning that error.
func (in *Input) Next() (*Epoch, error) {
	if in.err != nil {
		return nil, in.err
	}
	var e *Epoch
	e, in.err = in.next()
	return e, in.err
}

func (in *Input) next() (*Epoch, error) {
	for _, p := range in.parts {
		if !p.used {
			p.err = p.Read(func(*record.Batch) error { return nil })
		}
		if p.err != nil {
			return nil, p.err
		}
	}
	for ; len(in.groups) > 0; in.groups = in.groups[1:] {
		e, err := assemble(in.groups[0])
		if err == io.EOF {
			continue
		}
		if err != nil {
			return nil, err
		}
		e.Warnings, in.notes = in.notes, nil
		if err := in.roster.check(e); err != nil {
			return nil, err
		}
		in.parts = e.Parts
		return e, nil
	}
	return nil, io.EOF
}

// Close closes the files. It may be called during a Read, which then fails.
func (in *Input) Close() error {
	var errs []error
	for _, f := range in.files {
		errs = append(errs, f.src.close())
	}
	return errors.Join(errs...)
}

// Name is the file's path as the user gave it.
func (p *Part) Name() string { return p.file.name }

// Read calls emit with batches of at most record.BatchBytes, or of one row,
// each borrowed until emit returns. It returns nil only if the frame was whole,
// and an error of emit's unchanged. Different parts may be read at the same time.
func (p *Part) Read(emit func(*record.Batch) error) error {
	if p.used {
		return fault.Conflict.Errorf("%s: step %d was already read", p.Name(), p.epoch.Number)
	}
	p.used = true
	b := batches.Get().(*record.Batch)
	defer batches.Put(b)
	b.Reset()
	b.Schema = p.frame.schema
	p.err = p.file.read(&sink{part: p, batch: b, emit: emit})
	return p.err
}

var batches = sync.Pool{New: func() any {
	return &record.Batch{Data: make([]byte, 0, record.BatchBytes)}
}}

// sink is where a reader puts a frame's rows and its doubts about them.
type sink struct {
	part  *Part
	batch *record.Batch
	emit  func(*record.Batch) error
}

func (s *sink) flush() error {
	if len(s.batch.Data) == 0 {
		return nil
	}
	// The batch is lent as a copy, so that emit cannot swap the pooled buffers.
	lent := *s.batch
	s.batch.Reset()
	return s.emit(&lent)
}

func (s *sink) warnf(format string, args ...any) {
	e := s.part.epoch
	e.mu.Lock()
	defer e.mu.Unlock()
	e.warnf(format, args...)
}

// firstID notes the id of a part's first row. Ranks never share an id, so a
// match gives away two copies of one run, which would double its rows.
func (s *sink) firstID(id int64) {
	e := s.part.epoch
	e.mu.Lock()
	defer e.mu.Unlock()
	if other, ok := e.firstIDs[id]; ok && !e.doubled {
		e.doubled = true
		e.warnf("step %d: %s and %s both hold id %d; files that begin at the same step are read as ranks of one run, so rows may be doubled",
			e.Number, other, s.part.Name(), id)
	}
	e.firstIDs[id] = s.part.Name()
}

func (e *Epoch) warnf(format string, args ...any) {
	e.Warnings = append(e.Warnings, fmt.Sprintf(format, args...))
}
