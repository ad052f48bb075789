package capture

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"

	"github.com/sluicedb/sluice/internal/input"
)

// indexer turns the keeper's events into epochs.
type indexer struct {
	Config
	spool   spool
	report  func(report)
	sink    Sink
	scratch []byte

	files   map[int]*file
	open    map[int]*file // those that may grow
	touched map[int]*file // those of which the keeper has yet to hear
	clock   int           // counts events
	roll    roll
	broken  error // the first file that cannot be stored; whole steps before it still are
}

func newIndexer(c Config, s spool, send func(report)) *indexer {
	x := &indexer{
		Config: c, spool: s, report: send, scratch: make([]byte, 256<<10),
		files: map[int]*file{}, open: map[int]*file{}, touched: map[int]*file{},
	}
	x.roll = newRoll(c, jobOf(os.Environ()), x.open)
	return x
}

// run returns nil once the program has ended and all that it wrote is stored.
func (x *indexer) run(ctx context.Context, events <-chan []event) (err error) {
	if x.sink, err = x.Connect(ctx); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, x.sink.Close()) }()
	for batch := range events {
		for range len(events) {
			batch = append(batch, <-events...)
		}
		for _, e := range batch {
			x.clock++
			x.apply(e)
		}
		x.send(report{})
		for {
			s, share, err := x.roll.next()
			if err != nil {
				return errors.Join(x.broken, err)
			}
			if s == nil {
				break
			}
			if err := x.store(ctx, s, share); err != nil {
				return err
			}
		}
		if x.broken != nil {
			return x.broken
		}
		if x.roll.ended {
			return x.roll.leftover()
		}
	}
	return errors.New("the keeper has gone")
}

// send adds to a report what has become known of the files' steps.
func (x *indexer) send(r report) {
	if len(x.touched) == 0 && r.Stored == nil && r.Failure == "" && !r.Done {
		return
	}
	r.Holds = map[int]span{}
	for id, f := range x.touched {
		r.Holds[id] = f.span()
	}
	clear(x.touched)
	x.report(r)
}

func (x *indexer) apply(e event) {
	f := x.files[e.File]
	var err error
	switch e.Kind {
	case opened:
		if f == nil {
			f = &file{id: e.File, name: e.Name, job: e.Job, since: x.clock, continues: e.Continues, content: content{spool: x.spool}}
			x.files[f.id] = f
		}
		x.open[f.id], f.final = f, false
		delete(x.roll.ragged, f.id)
	case grew:
		f.content.extents = append(f.content.extents, e.Extent)
		err = x.scan(f)
	case closed:
		delete(x.open, f.id)
		f.name, f.final = e.Name, e.Final
		err = x.close(f)
	case renamed:
		f.name = e.Name
	case forgotten:
		delete(x.files, e.File)
	case ended:
		x.roll.ended, x.roll.status = true, e.Status
		for _, id := range slices.Sorted(maps.Keys(x.files)) {
			x.note(x.close(x.files[id]))
		}
	}
	x.note(err)
}

func (x *indexer) note(err error) {
	if x.broken == nil {
		x.broken = err
	}
}

// store makes an epoch of a step, or several if its files have more in them.
func (x *indexer) store(ctx context.Context, s *step, share Share) error {
	in, err := input.OpenStreams(streams(s.pieces...), x.Input)
	if err != nil {
		return err
	}
	defer in.Close()
	for {
		e, err := in.Next()
		if err == io.EOF {
			break
		}
		if err == nil {
			err = x.sink.Store(ctx, e, share)
		}
		if err != nil {
			return fmt.Errorf("storing step %d: %w", s.number, err)
		}
	}
	x.roll.done(s)
	r := report{Stored: map[int]int64{}}
	for _, p := range s.pieces {
		p.file.pieces = p.file.pieces[1:]
		x.release(p.file, p.to, r)
	}
	x.send(r)
	return nil
}

func (x *indexer) release(f *file, upTo int64, r report) {
	f.content.drop(upTo)
	f.released, r.Stored[f.id], x.touched[f.id] = true, upTo, f
}

func streams(pieces ...*piece) []input.Stream {
	all := make([]input.Stream, len(pieces))
	for i, p := range pieces {
		all[i] = input.Stream{Name: p.file.name, R: io.NopCloser(io.NewSectionReader(p.file.content, p.from, p.to-p.from))}
	}
	return all
}
