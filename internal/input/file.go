package input

import (
	"io"

	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/record"
)

// file is one input and how far it has been read.
type file struct {
	name string
	size int64 // on disk; meaningless for a pipe
	src  source

	format    *format
	schema    *record.Schema // of a format without a header
	gzip      bool
	falseGzip bool  // begins like gzip, but is not
	first     int64 // the step it begins at, or noStep
	crowded   bool  // one of too many in its group for all to stay open

	stream *stream
	reader reader
	frames int
	ended  bool
}

func (f *file) errorf(format string, args ...any) error {
	return fault.Invalid.Errorf("%s: "+format, append([]any{f.name}, args...)...)
}

// plain reports whether size is that of the content, which can be read again.
func (f *file) plain() bool { return !f.gzip && !f.src.pipe }

// probe finds the file's format and first step, and leaves it at its start.
func (f *file) probe(o Options) error {
	if err := f.src.open(); err != nil {
		return f.errorf("%w", err)
	}
	defer f.src.begin(o.Progress)
	head, err := f.sniff()
	if f.format, err = recognise(f, head, err, o); err != nil {
		return err
	}
	f.first, f.schema = pathStep(f.name), o.Schema
	if f.format == carpFormat {
		f.schema = carpSchema
	}
	if f.format.match != nil {
		f.start()
		fr, _ := f.reader.next() // any damage is met again when the frame's turn comes
		f.first = fr.step
		f.stop()
	}
	return nil
}

func (f *file) start() {
	f.src.rewind()
	f.stream = &stream{src: &f.src, gzip: f.gzip}
	f.reader = f.format.open(f, f.stream)
}

func (f *file) stop() {
	f.reader.release()
	f.stream.release()
	f.src.park()
	f.reader, f.stream = nil, nil
}

func (f *file) park() {
	f.reader.park()
	f.src.park()
}

// next reads the header of the file's next frame.
func (f *file) next() (frame, error) {
	if f.ended {
		return frame{}, io.EOF
	}
	if f.reader == nil {
		f.start()
	}
	fr, err := f.reader.next()
	f.frames++
	switch {
	case err != nil:
		f.ended = true
		f.stop()
	case f.src.pipe || !f.crowded:
	case f.frames == 1:
		// Reading one header twice costs less than holding a decompressor.
		f.stop()
	default:
		f.park()
	}
	return fr, err
}

// read delivers the rows of the frame that next returned.
func (f *file) read(out *sink) error {
	if f.reader == nil {
		f.start()
		fr, err := f.reader.next()
		if was := out.part.frame; err == io.EOF || err == nil && (fr.step != was.step || !fr.schema.Equal(was.schema)) {
			err = f.errorf("the file changed while it was being read")
		}
		if err != nil {
			f.stop()
			return err
		}
	}
	last, err := f.reader.read(out)
	if f.ended = last || err != nil; f.ended {
		f.stop()
	} else if f.crowded {
		f.park()
	}
	return err
}
