// Package input reads users' files as a sequence of epochs.
//
// A file is a source of bytes, perhaps compressed, that a format's reader cuts
// into frames: the rows of one step. Files that begin at the same step form a
// group and advance together, one frame from each making an epoch. Groups
// follow one another in order of their first step. The readers are in the
// packages below this one.
//
// Damage is reported only when its frame's turn comes, so that the frames
// before it can be kept.
package input

import (
	"errors"
	"io"

	"github.com/sluicedb/sluice/internal/fault"
)

// Input is an ordered set of files.
type Input struct {
	options Options
	files   []*file
	groups  [][]*file // the first is being read
	parts   []*Part   // of the epoch last returned
	notes   []string  // warnings for the first epoch
	roster  roster
	split   *splitter // if there is an epoch column
	err     error
}

// Open expands directories, recognises every file and orders the work. It
// fails if a path is missing, given twice or unrecognised. "-" is standard input.
func Open(paths []string, o Options) (*Input, error) {
	files, err := expand(paths, o.Follow != nil)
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
	if len(streams) == 0 {
		return nil, fault.Invalid.Errorf("no input streams were given")
	}
	files := make([]*file, len(streams))
	for i, s := range streams {
		files[i] = &file{name: s.Name, src: source{pipe: true, from: s.R}}
	}
	return open(files, o)
}

func open(files []*file, o Options) (*Input, error) {
	in := &Input{options: o, files: files}
	if err := in.probe(); err != nil {
		return nil, errors.Join(err, in.Close())
	}
	in.groups, in.notes = plan(files, o)
	if o.EpochColumn != "" {
		in.split = newSplitter(in)
	}
	return in, nil
}

// probe looks at pipes all at once, since their writers may open them in any order.
func (in *Input) probe() error {
	o := &in.options
	if err := o.check(); err != nil {
		return err
	}
	if o.Follow != nil && o.EpochColumn != "" && len(in.files) > 1 {
		return fault.Invalid.Errorf("--follow with --epoch-column takes one file, not %d", len(in.files))
	}
	forReaders, follow := o.forReaders(), newFollower(o.Follow)
	results, waiting := make(chan error, len(in.files)), 0
	for _, f := range in.files {
		if f.info.Options = forReaders; !f.src.pipe {
			f.src.follow = follow
		}
		if f.src.pipe {
			waiting++
			go func() { results <- f.probe(o) }()
		} else if err := f.probe(o); err != nil {
			return err
		}
	}
	for range waiting {
		if err := <-results; err != nil {
			return err
		}
	}
	return nil
}

// Size is the total of the files' bytes, or 0 if one of them is a pipe or is followed.
func (in *Input) Size() int64 {
	var n int64
	for _, f := range in.files {
		if f.src.pipe || in.options.Follow != nil {
			return 0
		}
		n += f.src.size
	}
	return n
}

// Next returns the next epoch, or io.EOF at the end. Every Read of the epoch
// before must have returned; parts that were not read are skipped. After a
// failure, here or in a Read, it keeps returning that error.
func (in *Input) Next() (*Epoch, error) {
	for _, p := range in.parts {
		if in.err == nil {
			in.err = p.skip()
		}
	}
	if in.err != nil {
		return nil, in.err
	}
	next := in.next
	if in.split != nil {
		next = in.split.next
	}
	var e *Epoch
	if e, in.err = next(); in.err != nil {
		return nil, in.err
	}
	in.parts = e.Parts
	return e, nil
}

func (in *Input) next() (*Epoch, error) {
	for ; len(in.groups) > 0; in.groups = in.groups[1:] {
		e, err := assemble(in.groups[0], &in.options)
		if err == io.EOF {
			continue
		}
		if err != nil {
			return nil, err
		}
		if in.roster.last == nil {
			e.notes = append(in.notes, e.strays()...)
			e.restart()
		}
		return e, in.roster.check(e)
	}
	return nil, io.EOF
}

// Close closes the files. It may be called during a Read, which then fails.
func (in *Input) Close() error {
	if in.split != nil {
		in.split.close()
	}
	var errs []error
	for _, f := range in.files {
		errs = append(errs, f.src.close())
	}
	return errors.Join(errs...)
}
