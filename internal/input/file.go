package input

import (
	"io"

	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/input/frame"
	"github.com/sluicedb/sluice/internal/record"
)

const (
	noStep = frame.NoStep
	noRank = frame.NoRank
)

// file is one input and how far it has been read.
type file struct {
	name string
	src  source
	coding
	info frame.File

	format    *format
	schema    *record.Schema // of a format without a header
	falseGzip bool           // begins like gzip, but is not
	first     int64          // the step it begins at, or noStep
	crowded   bool           // one of too many in its group for all to stay open

	stream *stream
	reader frame.Reader
	frames int
	ended  bool
}

func (f *file) errorf(format string, args ...any) error {
	return fault.Invalid.Errorf("%s: "+format, append([]any{f.name}, args...)...)
}

// probe finds the file's format and first step, and leaves it at its start.
func (f *file) probe(o *Options) (err error) {
	f.first, f.info.Name, f.info.Followed = pathStep(f.name), f.name, o.Follow != nil
	switch {
	case o.EpochColumn != "": // all files are one table
		f.first = noStep
	case f.first != noStep:
		f.info.Step = f.first
	case o.Epoch != nil:
		f.info.Step = *o.Epoch
	default:
		f.info.Step = o.Fallback
	}
	if err := f.src.open(); err != nil {
		return f.errorf("%w", err)
	}
	defer f.src.begin(o.Progress)
	if f.format, err = f.recognise(o); err != nil {
		return err
	}
	switch {
	case o.EpochColumn != "" && !f.format.table:
		return f.errorf("--epoch-column is for tables, but this is a %s file, which has frames of its own", f.format.name)
	case o.Follow != nil && f.format.finished:
		return f.errorf("a %s file is of no use until it is finished; ingest it then, without --follow", f.format.name)
	case f.format == cfgFormat && f.first == noStep && o.Epoch == nil:
		if f.first = loneNumber(f.name); f.first != noStep { // LAMMPS insists on putting the step in the name
			f.info.Step = f.first
		}
	case f.format.stepped || f.format == xyzFormat:
		f.start()
		fr, _ := f.reader.Next() // any damage is met again when the frame's turn comes
		if f.format.stepped || fr.Step != noStep && !fr.Counted {
			f.first = fr.Step
		}
		f.stop()
	}
	return nil
}

// content makes a stream, and brings what a reader is told up to date.
func (f *file) content() *stream {
	s := newStream(&f.src, f.coding, f.info.At.Offset)
	f.info.Content, f.info.Size = s, -1
	f.info.Live = f.src.pipe || f.src.follow != nil
	if f.info.Followed = f.info.Followed && f.info.Live; !f.info.Live && f.plain() {
		f.info.Size = f.src.size
	}
	return s
}

func (f *file) start() {
	f.stream = f.content()
	f.reader = f.format.open(f)
}

func (f *file) stop() {
	if f.reader != nil {
		f.reader.Release()
		f.src.park()
		f.reader, f.stream, f.info.Content = nil, nil, nil
	}
}

func (f *file) park() {
	f.reader.Park()
	f.src.park()
}

// finish ends the file, unless it is rewound.
func (f *file) finish() {
	f.ended = true
	f.stop()
	f.src.dropCopy()
}

// abandon ends a file for good, read or not. The writer of a pipe is not cut off.
func (f *file) abandon() {
	if f.src.pipe && !f.ended {
		f.src.drain()
	}
	f.src.kept, f.src.replay, f.info.Memo = false, nil, nil
	f.finish()
}

// rewind goes back to a frame.
func (f *file) rewind(at frame.Position) {
	f.stop()
	f.info.At, f.ended, f.frames = at, false, 0
}

// next reads the header of the file's next frame.
func (f *file) next() (frame.Frame, error) {
	if f.ended {
		return frame.Frame{}, io.EOF
	}
	if f.reader == nil {
		f.start()
	}
	fr, err := f.reader.Next()
	f.frames++
	switch {
	case err != nil:
		f.finish()
	case f.src.pipe || !f.crowded:
	case f.frames == 1:
		// Reading one header twice costs less than holding a decompressor.
		f.stop()
		f.src.dropCopy()
	default:
		f.park()
	}
	return fr, err
}

// read delivers the rows of the frame that next returned.
func (f *file) read(was frame.Frame, out *frame.Sink) error {
	if f.reader == nil {
		f.start()
		fr, err := f.reader.Next()
		if err == io.EOF || err == nil && (fr.Step != was.Step || !fr.Empty && !fr.Schema.Equal(was.Schema)) {
			err = f.errorf("the file changed while it was being read")
		}
		if f.frames++; err != nil {
			f.finish()
			return err
		}
	}
	last, err := f.reader.Read(out)
	if last || err != nil {
		f.finish()
	} else if f.crowded {
		f.park()
	}
	return err
}
