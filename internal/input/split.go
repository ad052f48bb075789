package input

import (
	"cmp"
	"errors"
	"io"
	"io/fs"
	"maps"
	"math"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/sluicedb/sluice/internal/input/frame"
	"github.com/sluicedb/sluice/internal/record"
)

// maxEpochs is far above any run's, and below the values of a column chosen by mistake.
const maxEpochs = 100_000

// splitter makes epochs of one table by a column's values. Rows may come in any
// order, so all go through a spool first. Only a followed file must be in order,
// and each of its epochs is given out when the next begins.
//
// It runs on a goroutine of its own, in turns with the caller of next.
type splitter struct {
	in      *Input
	started bool
	turns   chan struct{}
	epochs  chan *Epoch // closed once err is set
	err     error
	closed  chan struct{}
	close   func()

	table  *Epoch
	column int
	mu     sync.Mutex
	spool  spool
	// In a followed file: the epoch being read, the rows before it, and those read so far.
	current, given, seen int64
	warned               int
}

func newSplitter(in *Input) *splitter {
	s := &splitter{in: in, turns: make(chan struct{}), epochs: make(chan *Epoch), closed: make(chan struct{})}
	s.close = sync.OnceFunc(func() { close(s.closed) })
	return s
}

func (s *splitter) next() (*Epoch, error) {
	if s.started {
		select {
		case s.turns <- struct{}{}:
		case <-s.closed:
		}
	} else {
		s.started = true
		go func() {
			defer close(s.epochs)
			defer s.spool.close()
			s.err = cmp.Or(s.run(), io.EOF)
		}()
	}
	if e, ok := <-s.epochs; ok {
		return e, nil
	}
	return nil, s.err
}

func (s *splitter) run() (err error) {
	if s.table, err = s.in.next(); err != nil {
		return err
	}
	for err = s.readAll(); errors.Is(err, ErrMisfit); err = s.readAll() {
		if err := s.table.Rewind(); err != nil {
			return err
		}
	}
	if err != nil {
		return err
	}
	// A signal says nothing of whether the writer has finished; its silence does.
	p := s.table.Parts[0]
	if follow := p.file.src.follow; follow != nil && len(s.spool.steps) > 0 && (follow.stopped() || p.unfinished) {
		return p.file.errorf("step %d: %w", s.current, frame.ErrStopped)
	}
	return s.giveAll()
}

func (s *splitter) readAll() error {
	lead, cols := s.table.Parts[0].file, s.table.Schema.Columns()
	if s.column = frame.Find(record.Names(cols), s.in.options.EpochColumn); s.column < 0 {
		return lead.errorf("--epoch-column: %w", record.UnknownColumn(s.in.options.EpochColumn, cols))
	} else if c := cols[s.column]; !c.Type.Numeric() {
		return lead.errorf("--epoch-column: %v does not hold numbers", c)
	}
	// A column named epoch comes back with every result.
	stored := slices.DeleteFunc(slices.Clone(cols), func(c record.Column) bool { return strings.EqualFold(c.Name, record.EpochColumn) })
	if err := s.spool.reset(s.table.Schema, stored); err != nil {
		return lead.errorf("%w", err)
	}
	s.seen = 0
	var failed atomic.Bool
	readers := s.table.group(1)
	for _, p := range s.table.Parts {
		readers.Go(func() (err error) {
			if !failed.Load() {
				err = p.Read(func(b *record.Batch) error { return s.add(p.file, b) })
				failed.CompareAndSwap(false, err != nil)
			}
			return err
		})
	}
	return readers.Wait()
}

func (s *splitter) add(f *file, b *record.Batch) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	// After a misfit, a followed file is read again from its start.
	from := int(min(max(s.given-s.seen, 0), int64(b.Len())))
	for n := b.Len(); from < n; {
		step, ok := stepOf(b, from, s.column)
		if !ok {
			return f.errorf("--epoch-column: %s is %v in a row, but an epoch is a whole number, 0 or more", b.Schema.Columns()[s.column].Name, cmp.Or(b.Value(from, s.column), "null"))
		}
		if f.info.Followed && step < s.current {
			return f.errorf("step %d comes after step %d; with --follow the rows must be in order of --epoch-column", step, s.current)
		} else if f.info.Followed && step > s.current {
			if err := s.giveAll(); err != nil {
				return err
			}
			s.current, s.given = step, s.seen+int64(from)
		}
		to := from + 1
		for to < n && !b.IsNull(to, s.column) && b.Uint(to, s.column) == b.Uint(from, s.column) {
			to++
		}
		if err := s.spool.add(step, b, from, to); err != nil {
			return f.errorf("%w", err)
		} else if len(s.spool.steps) > maxEpochs {
			return f.errorf("--epoch-column: %s has more than %d values", b.Schema.Columns()[s.column].Name, maxEpochs)
		}
		from = to
	}
	s.seen += int64(b.Len())
	return nil
}

func stepOf(b *record.Batch, row, col int) (step int64, ok bool) {
	switch t := b.Schema.Columns()[col].Type; {
	case b.IsNull(row, col):
		return 0, false
	case t.Float():
		f := b.Float(row, col)
		return int64(f), f >= 0 && f <= 1<<53 && f == math.Trunc(f)
	case t.Signed():
		step = b.Int(row, col)
	default:
		step = int64(b.Uint(row, col))
	}
	return step, step >= 0
}

// giveAll hands out what the spool holds, and empties it.
func (s *splitter) giveAll() error {
	t := s.table
	for _, step := range slices.Sorted(maps.Keys(s.spool.steps)) {
		e := &Epoch{Number: step, Schema: s.spool.schema, Key: t.Key, Tags: t.Tags, notes: t.Warnings[min(s.warned, len(t.Warnings)):]}
		e.Parts = []*Part{{epoch: e, file: t.Parts[0].file, spooled: s.spool.reader(step)}}
		e.restart()
		s.warned = len(t.Warnings)
		select {
		case s.epochs <- e:
		case <-s.closed:
			return fs.ErrClosed
		}
		select {
		case <-s.turns:
		case <-s.closed:
			return fs.ErrClosed
		}
	}
	s.spool.empty()
	return nil
}
