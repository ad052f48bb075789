package scan

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/record"
	"github.com/sluicedb/sluice/internal/runfile"
)

// Blocks are those Listed, which ascend, and all from number From on. One that
// compaction has removed is passed over.
type Blocks struct {
	Listed []uint32
	From   uint32
}

// task is some pages of one run; all of them if pages is nil.
type task struct {
	run   *peerpb.Run
	pages []int
}

// Fetch lends to emit, in no order, the rows of some blocks that match and pass
// the shard's expression. Each block is read once: first
// the column to be matched, and the others only if a row does match.
func (s *Shard) Fetch(ctx context.Context, blocks Blocks, match Match, schema *record.Schema, emit func(*record.Batch) error) error {
	l, err := newLayout(s, schema.Columns(), false)
	if err != nil {
		return err
	}
	convert, err := record.NewConverter(l.schema, schema)
	if err != nil {
		return err
	}
	test, err := newMatcher(s.schema, match)
	if err != nil {
		return err
	}
	tasks := s.tasks(blocks)
	for _, t := range tasks[min(1, len(tasks)):min(lookahead, len(tasks))] {
		s.files[t.run.File].PrefetchRun(t.run)
	}
	var mu sync.Mutex
	var next atomic.Int64
	g, ctx := errgroup.WithContext(ctx)
	for range min(Workers(), len(tasks)) {
		g.Go(func() error {
			f := &fetcher{shard: s, layout: l, matcher: *test, convert: convert, likely: match.IDs != nil, out: record.Batch{Schema: schema}}
			f.emit = func(b *record.Batch) error {
				mu.Lock()
				defer mu.Unlock()
				return emit(b)
			}
			return f.work(ctx, func() *task {
				i := int(next.Add(1)) - 1
				if ahead := i + lookahead; ahead < len(tasks) {
					s.files[tasks[ahead].run.File].PrefetchRun(tasks[ahead].run)
				}
				if i >= len(tasks) {
					return nil
				}
				return &tasks[i]
			})
		})
	}
	return g.Wait()
}

func (s *Shard) tasks(blocks Blocks) (tasks []task) {
	runs := s.byBlock()
	for len(runs) > 0 && runs[len(runs)-1].FirstBlock >= blocks.From {
		tasks, runs = append(tasks, task{run: runs[len(runs)-1]}), runs[:len(runs)-1]
	}
	slices.Reverse(tasks)
	for _, block := range blocks.Listed {
		i, found := slices.BinarySearchFunc(runs, block, func(run *peerpb.Run, block uint32) int {
			if block < run.FirstBlock {
				return 1
			}
			return -int((block - run.FirstBlock) / run.Pages)
		})
		if !found {
			continue
		}
		if len(tasks) == 0 || tasks[len(tasks)-1].run != runs[i] {
			tasks = append(tasks, task{run: runs[i]})
		}
		t := &tasks[len(tasks)-1]
		t.pages = append(t.pages, int(block-runs[i].FirstBlock))
	}
	return tasks
}

// Pages lends some columns of each page of a run to visit.
func (s *Shard) Pages(ctx context.Context, info *peerpb.Run, columns []record.Column, visit func(*record.Batch)) error {
	l, err := newLayout(s, columns, false)
	if err != nil {
		return err
	}
	run, err := s.openRun(info)
	if err != nil {
		return err
	}
	w, _ := newWindow(l) // it has no expression
	defer windows.Put(w)
	l.prefetch(run, 0, run.Pages())
	for page := range run.Pages() {
		w.rows.Reset()
		if err := w.read(s, l, run, run.Row(page), run.Row(page+1), nil); err != nil {
			return err
		}
		visit(&w.rows)
	}
	return ctx.Err()
}

// fetcher is one of the goroutines of a fetch.
type fetcher struct {
	shard   *Shard
	layout  *layout
	matcher matcher
	convert *record.Converter
	likely  bool // nearly every block holds a match, so all columns are prefetched
	emit    func(*record.Batch) error
	w       *window
	out     record.Batch
}

func (f *fetcher) work(ctx context.Context, next func() *task) (err error) {
	if f.w, err = newWindow(f.layout); err != nil {
		return err
	}
	defer windows.Put(f.w)
	defer f.shard.account(&f.w.decoder)
	f.w.rows.Reset()
	for t := next(); t != nil; t = next() {
		if err := ctx.Err(); err != nil {
			return err
		}
		if err := f.fetch(t); err != nil {
			return err
		}
	}
	return f.flush()
}

func (f *fetcher) fetch(t *task) error {
	run, err := f.shard.openRun(t.run)
	if err != nil {
		return err
	}
	if t.pages == nil {
		for page := range run.Pages() {
			t.pages = append(t.pages, page)
		}
	}
	f.shard.blocksRead.Add(int64(len(t.pages)))
	for first, end := range stretches(t.pages) {
		run.Prefetch(f.matcher.col, first, end)
		if f.likely {
			f.layout.prefetch(run, first, end)
		}
	}
	for first, end := range stretches(t.pages) {
		if err := f.stretch(run, first, end); err != nil {
			return err
		}
	}
	return nil
}

// stretches yields the ascending pages as ranges of neighbours.
func stretches(pages []int) func(func(first, end int) bool) {
	return func(yield func(first, end int) bool) {
		for len(pages) > 0 {
			n := 1
			for n < min(len(pages), stretchPages) && pages[n] == pages[0]+n {
				n++
			}
			if !yield(pages[0], pages[0]+n) {
				return
			}
			pages = pages[n:]
		}
	}
}

func (f *fetcher) stretch(run *runfile.Run, first, end int) error {
	base := run.Row(first)
	hits, err := f.matcher.find(&f.w.decoder, run, base, run.Row(end))
	for page := first; len(hits) > 0 && err == nil; {
		// Take the hits of neighbouring pages together, and skip pages that have none.
		n := 0
		for ; n < len(hits) && (n == 0 || base+int(hits[n]) < run.Row(min(page+2, end))); n++ {
			for base+int(hits[n]) >= run.Row(page+1) {
				page++
			}
		}
		from, to := hits[0], hits[n-1]+1
		for i := range n {
			hits[i] -= from
		}
		err = f.w.read(f.shard, f.layout, run, base+int(from), base+int(to), hits[:n])
		if hits = hits[n:]; err == nil && f.w.rows.Size() >= record.BatchBytes/2 {
			err = f.flush()
		}
	}
	return err
}

func (f *fetcher) flush() error {
	defer f.w.rows.Reset()
	rows := f.w.passed[:0]
	for row := range f.w.rows.Len() {
		rows = append(rows, uint32(row))
	}
	f.w.passed = rows
	return f.w.send(f.convert, &f.out, rows, f.emit)
}
