package input

import (
	"errors"
	"fmt"
	"runtime"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/input/frame"
	"github.com/sluicedb/sluice/internal/record"
)

var (
	// ErrMisfit is the error of a Read that met a value for which a table's guessed
	// types are too narrow. Rewind then finds the right ones.
	ErrMisfit = frame.ErrMisfit
	// ErrStopped is the error for a frame that was half written when following ended.
	ErrStopped = frame.ErrStopped
	// ErrPipe is the error of Rewind for rows that are gone.
	ErrPipe = errors.New("a pipe cannot be read again")
)

const oneAtATime = "give only one of them, or ingest one after the other with --replace to keep the later"

// Epoch is one step's rows. The same Number comes again if the files repeat a step.
type Epoch struct {
	Number int64
	Schema *record.Schema
	// Key is the format's natural key, if it has one.
	Key string
	// Parts has one entry for each file that holds this epoch.
	Parts []*Part
	// Ranks is how many the files say that their run has, or 0.
	Ranks int
	// Piped says that parts may wait for their writers, and those for each other.
	// All should then be read at once.
	Piped bool
	// Tags are what the files say about themselves.
	Tags []frame.Tag
	// Warnings are doubts for the user to see. Reading a part can add to
	// them, so look once every Read has returned.
	Warnings []string

	options *Options
	view    *view
	// The warnings that come before any Read: of the files together, and of their headers.
	notes, doubts []string

	mu         sync.Mutex
	identities map[string]string // to the names of their files
	ids        frame.IDSet
}

// Part is one file's share of an epoch.
type Part struct {
	epoch *Epoch
	file  *file
	frame frame.Frame
	// spooled, if set, has the rows in the file's stead.
	spooled    func(emit func(*record.Batch) error) error
	used       bool
	unfinished bool
	err        error
}

// Name is the file's path as the user gave it.
func (p *Part) Name() string { return p.file.name }

// Read calls emit with batches of about record.BatchBytes, each borrowed until
// emit returns. It returns nil only if the frame was whole, and an error of
// emit's unchanged. Different parts may be read at the same time.
func (p *Part) Read(emit func(*record.Batch) error) error {
	if p.used {
		return fault.Conflict.Errorf("%s: step %d was already read", p.Name(), p.epoch.Number)
	}
	p.used = true
	if p.spooled != nil {
		p.err = p.spooled(emit)
	} else {
		p.err = p.read(emit)
	}
	return p.err
}

func (p *Part) read(emit func(*record.Batch) error) error {
	e := p.epoch
	out := &frame.Sink{Schema: p.frame.Schema, Warnf: e.warnf}
	if p.frame.Guessed || p.frame.Empty {
		out.Schema = e.view.common
	}
	if len(e.Parts) > 1 {
		out.IDs = new(frame.IDSet)
	}
	var err error
	if out.Emit, err = e.view.adapt(out.Schema, emit); err != nil {
		return p.file.errorf("%w", err)
	}
	if err := p.file.read(p.frame, out); err != nil {
		return err
	}
	p.unfinished = out.Unfinished
	e.mu.Lock()
	defer e.mu.Unlock()
	if other, ok := e.identities[out.Identity]; ok && out.Identity != "" && out.Doubtful {
		e.Warnings = append(e.Warnings, fmt.Sprintf("step %d: %s and %s both begin with %s; %s, so if they are copies, rows are doubled", e.Number, other, p.Name(), out.Identity, asRanks))
	} else if ok && out.Identity != "" {
		return fault.Invalid.Errorf("step %d is in both %s and %s, which hold %s and so are not ranks of one run; %s",
			e.Number, min(other, p.Name()), max(other, p.Name()), out.Identity, oneAtATime)
	}
	if e.identities[out.Identity] = p.Name(); out.IDs == nil {
		return nil
	}
	if id := e.ids.Merge(*out.IDs); id != 0 {
		return p.file.errorf("id %d is also in another file of step %d, so they are not ranks of one run; give each dump a dataset of its own", id, e.Number)
	}
	return nil
}

// skip moves past a part, and returns any failure of reading it.
func (p *Part) skip() error {
	if p.spooled == nil && p.file.format.table && p.err == nil {
		p.file.abandon()
		return nil
	} else if p.used || p.spooled != nil {
		return p.err
	}
	return p.Read(func(*record.Batch) error { return nil })
}

// Rereadable reports whether Rewind would work once the parts have been read.
// It may be called during a Read.
func (e *Epoch) Rereadable() bool {
	return !slices.ContainsFunc(e.Parts, func(p *Part) bool { return !p.rereadable() })
}

func (p *Part) rereadable() bool { return p.spooled != nil || !p.file.src.pipe || p.file.src.kept }

// Rewind makes the parts readable once more. Every Read must have returned. If
// one did so with ErrMisfit, the Schema changes.
func (e *Epoch) Rewind() error {
	misfit := slices.ContainsFunc(e.Parts, func(p *Part) bool { return errors.Is(p.err, ErrMisfit) })
	for _, p := range e.Parts {
		if p.used && !p.rereadable() {
			return p.file.errorf("%w", ErrPipe)
		}
	}
	surveys := e.group(runtime.GOMAXPROCS(0))
	for _, p := range e.Parts {
		again := misfit && p.frame.Guessed
		if p.spooled == nil && (p.used || again) {
			p.file.rewind(p.frame.At)
		}
		if p.used, p.err = false, nil; again {
			surveys.Go(func() error {
				p.file.info.Thorough = true
				p.frame, p.err = p.file.next()
				p.used = p.err != nil
				return p.err
			})
		}
	}
	if err := surveys.Wait(); err != nil {
		return err
	}
	if misfit {
		return e.settle()
	}
	e.restart()
	return nil
}

// group runs so many tasks at a time, or all if they may wait for each other.
func (e *Epoch) group(limit int) *errgroup.Group {
	var g errgroup.Group
	if !e.Piped {
		g.SetLimit(limit)
	}
	return &g
}

// restart forgets what reading has found.
func (e *Epoch) restart() {
	e.Warnings, e.identities, e.ids = slices.Concat(e.notes, e.doubts), map[string]string{}, nil
}

// notef adds a warning that outlasts a Rewind.
func (e *Epoch) notef(format string, args ...any) {
	e.notes = append(e.notes, fmt.Sprintf(format, args...))
	e.restart()
}

func (e *Epoch) warnf(format string, args ...any) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.Warnings = append(e.Warnings, fmt.Sprintf(format, args...))
}
