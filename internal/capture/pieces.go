package capture

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"

	"github.com/sluicedb/sluice/internal/input"
)

// file is a captured file as the indexer has it.
type file struct {
	id        int
	name      string
	job       job
	since     int  // the clock when it was first opened
	continues bool // it had content before that
	final     bool // its writer has closed it for good
	content   content
	size      int64

	// A LAMMPS text dump is cut into frames as it grows. Any other file is one piece.
	sniffed, framed bool
	cutter          cutter
	scanned         int64
	failed          bool

	cutAt    int64    // where the last piece ends
	released bool     // the keeper has been told to let go of some of it, if only none
	pieces   []*piece // not yet stored
	latest   span     // the step of the last piece there has been
}

// piece is one file's share of a step.
type piece struct {
	file     *file
	from, to int64
	step     int64
	ranks    int // as the piece states them, or 0
	at       int // the clock when it was complete
	// guessed says that neither the file nor the user gave its step.
	guessed bool
}

func (f *file) span() (s span) {
	add := func(step int64) {
		if !s.Known {
			s.First, s.Known = step, true
		}
		s.Last = step
	}
	if n := len(f.pieces); n > 0 {
		add(f.pieces[0].step)
		add(f.pieces[n-1].step)
	}
	if f.cutter.known {
		add(f.cutter.step)
	}
	return s
}

// scan looks for the ends of frames in what has come.
func (x *indexer) scan(f *file) error {
	f.size = f.content.extents[len(f.content.extents)-1].end()
	if !f.sniffed && (!f.released || f.cutAt == 0) && f.size >= int64(len(itemMark)) {
		head := x.scratch[:len(itemMark)]
		if _, err := f.content.ReadAt(head, 0); err != nil {
			return err
		}
		f.sniffed, f.framed = true, bytes.Equal(head, []byte(itemMark)) && (x.Input.Format == "" || x.Input.Format == "lammps")
		if f.framed { // it may have passed for an empty file
			x.withdraw(f)
		}
	}
	before := f.span()
	for f.framed && !f.failed && f.scanned < f.size {
		p := x.scratch[:min(int64(len(x.scratch)), f.size-f.scanned)]
		if _, err := f.content.ReadAt(p, f.scanned); err != nil {
			return err
		}
		for len(p) > 0 {
			n, whole, err := f.cutter.cut(p)
			if errors.Is(err, errUncounted) && f.cutAt == 0 {
				f.framed, f.cutter = false, cutter{}
				return nil
			}
			if err != nil {
				f.failed, x.touched[f.id] = true, f
				return fmt.Errorf("%s: %w", f.name, err)
			}
			if p, f.scanned = p[n:], f.scanned+int64(n); whole {
				x.add(&piece{file: f, from: f.cutAt, to: f.scanned, step: f.cutter.next()})
			}
		}
	}
	if f.span() != before {
		x.touched[f.id] = f
	}
	return nil
}

func (x *indexer) add(p *piece) {
	f := p.file
	p.at = x.clock
	f.pieces, f.cutAt, f.latest = append(f.pieces, p), p.to, span{Last: p.step, Known: true}
	x.touched[f.id] = f
	x.roll.add(p)
}

// withdraw takes back the piece of a file that has since grown or been renamed.
func (x *indexer) withdraw(f *file) {
	for _, p := range f.pieces {
		x.roll.remove(p)
		f.cutAt = p.from
	}
	f.pieces = nil
}

// close deals with what is left of a file that is closed, though perhaps not for good.
func (x *indexer) close(f *file) error {
	last := f.final || x.roll.ended
	if f.framed {
		return x.closeFramed(f, last)
	}
	if x.withdraw(f); f.cutAt == f.size && f.released {
		return nil
	}
	delete(x.roll.ragged, f.id)
	p := &piece{file: f, from: f.cutAt, to: f.size}
	numbered, err := x.probe(p)
	switch {
	case f.size == 0 && (err != nil || !numbered || x.roll.stored[p.step] != nil):
		x.skip(f)
	case err != nil:
		if x.roll.ragged[f.id] = f; last {
			return err
		}
	case numbered || x.roll.ended: // until then, a rename may give it a step
		x.add(p)
	}
	return nil
}

func (x *indexer) closeFramed(f *file, last bool) error {
	switch {
	case f.failed || !f.cutter.between():
		if x.roll.ragged[f.id] = f; last && !f.failed {
			return fmt.Errorf("%s: %s", f.name, f.cutter.progress())
		}
	case f.cutAt == f.size:
	case len(f.pieces) > 0: // blank lines go with the last frame
		f.pieces[len(f.pieces)-1].to, f.cutAt = f.size, f.size
	default:
		x.skip(f)
	}
	return nil
}

// skip releases what is left of a file, which holds no rows.
func (x *indexer) skip(f *file) {
	r := report{Stored: map[int]int64{}}
	f.cutAt = f.size
	x.release(f, f.size, r)
	x.send(r)
}

// probe reads a piece's step, and reports whether its content or its name gave one.
func (x *indexer) probe(p *piece) (numbered bool, err error) {
	const unnumbered = math.MaxInt64 / 2
	o := x.Input
	if o.Fallback = unnumbered; o.Epoch != nil {
		o.Epoch = &o.Fallback
	}
	in, err := input.OpenStreams(streams(p), o)
	if err != nil {
		return false, err
	}
	defer in.Close()
	e, err := in.Next()
	if err == io.EOF {
		return false, fmt.Errorf("%s holds no timestep", p.file.name)
	} else if err != nil {
		return false, err
	}
	if p.ranks = e.Ranks; e.Number < unnumbered {
		p.step = e.Number
		return true, nil
	}
	if p.guessed = x.Input.Epoch == nil && x.Input.EpochColumn == ""; x.Input.Epoch != nil {
		p.step = *x.Input.Epoch
	}
	return false, nil
}
