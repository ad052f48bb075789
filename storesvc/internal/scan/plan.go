package scan

import (
	"cmp"
	"container/heap"
	"math"
	"slices"

	"github.com/sluicedb/sluice/internal/order"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/runfile"
)

const (
	// A window's rows should stay in a core's cache while they are sorted. Pages
	// that straddle two windows are read twice, so where many runs overlap a
	// window grows, up to a limit.
	windowBytes    = 2 << 20
	maxWindowBytes = 12 << 20
	// Sorting takes this much for each row besides the row.
	sortBytes = 32
	// How many runs ahead their directories are prefetched.
	lookahead = 64
)

// piece is the rows of some pages of a run whose keys are in a range.
type piece struct {
	run        *runfile.Run
	first, end int
	keys       order.Range
	keyless    bool
}

// planner cuts a scan into windows: sets of pieces such that no row of one
// window sorts after any row of the next. Each window can then be read and
// radix-sorted on its own, in parallel, which is several times faster than a
// heap of rows.
//
// It thinks in ascending order. For a descending scan keys are complemented and
// pages are counted from the end.
type planner struct {
	shard      *Shard
	descending bool
	rowBytes   int   // in memory, without text
	text       []int // the stored string columns that are read
	budget     int   // bytes of new pages for the next window

	pending    []*peerpb.Run // not yet opened, by least key
	prefetched int           // of pending
	waiting    cursors       // with pages not yet begun
	begun      []*cursor     // with pages begun but not finished
	keyless    []*peerpb.Run
}

// cursor is the state of one run. Its pages lo to next-1 are begun.
type cursor struct {
	run           *runfile.Run
	lo, next, end int
	from          uint64 // rows of page lo below this key are done or unwanted
	nextKey       uint64 // the least of page next
}

type cursors []*cursor

func (h cursors) Len() int           { return len(h) }
func (h cursors) Less(i, j int) bool { return h[i].nextKey < h[j].nextKey }
func (h cursors) Swap(i, j int)      { h[i], h[j] = h[j], h[i] }
func (h *cursors) Push(x any)        { *h = append(*h, x.(*cursor)) }
func (h *cursors) Pop() any {
	last := (*h)[len(*h)-1]
	*h = (*h)[:len(*h)-1]
	return last
}

// newPlanner starts with windows of about firstRows rows, if that is not 0.
func newPlanner(s *Shard, l *layout, descending bool, firstRows int64) *planner {
	p := &planner{shard: s, descending: descending, rowBytes: l.schema.Width() + sortBytes, text: l.text, budget: windowBytes, pending: s.runs, keyless: s.keyless}
	if firstRows > 0 {
		p.budget = int(min(min(firstRows, windowBytes)*int64(p.rowBytes), windowBytes))
	}
	if descending {
		p.pending = slices.Clone(s.runs)
		slices.SortStableFunc(p.pending, func(a, b *peerpb.Run) int { return cmp.Compare(b.MaxKey, a.MaxKey) })
	}
	return p
}

// turn maps a range of keys to the planner's order and back.
func (p *planner) turn(r order.Range) order.Range {
	if p.descending {
		return order.Range{Min: ^r.Max, Max: ^r.Min}
	}
	return r
}

// turnPages does the same for pages first to end-1.
func (p *planner) turnPages(run *runfile.Run, first, end int) (int, int) {
	if p.descending {
		return run.Pages() - end, run.Pages() - first
	}
	return first, end
}

func (p *planner) keys(run *runfile.Run, page int) order.Range {
	page, _ = p.turnPages(run, page, page+1)
	return p.turn(run.Keys(page))
}

func (p *planner) cost(run *runfile.Run, first, end int) int {
	size := (run.Row(end) - run.Row(first)) * p.rowBytes
	for _, col := range p.text {
		size += run.Size(col, first, end)
	}
	return size
}

// peek returns the least key that any page not yet begun may hold, and whether
// that page is in a run not yet opened.
func (p *planner) peek() (key uint64, unopened bool) {
	key = math.MaxUint64
	if len(p.waiting) > 0 {
		key = p.waiting[0].nextKey
	}
	if len(p.pending) > 0 {
		if least := p.turn(keysOf(p.pending[0])).Min; least < key || len(p.waiting) == 0 {
			return least, true
		}
	}
	return key, false
}

func (p *planner) open() error {
	for ; p.prefetched < min(len(p.pending), 1+lookahead*p.budget/windowBytes); p.prefetched++ {
		info := p.pending[p.prefetched]
		p.shard.files[info.File].PrefetchRun(info)
	}
	run, err := p.shard.openRun(p.pending[0])
	if err != nil {
		return err
	}
	p.pending, p.prefetched = p.pending[1:], p.prefetched-1
	first, end := run.Find(p.shard.keys)
	if first, end = p.turnPages(run, first, end); first < end {
		heap.Push(&p.waiting, &cursor{run, first, first, end, p.turn(p.shard.keys).Min, p.keys(run, first).Min})
	}
	return nil
}

// next returns the next window, or nothing at the end.
func (p *planner) next() ([]piece, error) {
	wanted := p.turn(p.shard.keys)
	budget := max(p.budget, min(4*len(p.begun)*runfile.PageRows*p.rowBytes, maxWindowBytes))
	upTo := wanted.Max
	for size := 0; len(p.pending)+len(p.waiting) > 0; {
		key, unopened := p.peek()
		if size >= budget && key >= wanted.Min {
			// No page still to be begun has a row below key.
			upTo = key
			break
		}
		if unopened {
			if err := p.open(); err != nil {
				return nil, err
			}
			continue
		}
		c := p.waiting[0]
		if c.lo == c.next {
			p.begun = append(p.begun, c)
		}
		first, end := p.turnPages(c.run, c.next, c.next+1)
		size += p.cost(c.run, first, end)
		if c.next++; c.next == c.end {
			heap.Pop(&p.waiting)
		} else {
			c.nextKey = p.keys(c.run, c.next).Min
			heap.Fix(&p.waiting, 0)
		}
	}
	p.budget = min(2*p.budget, windowBytes)
	if len(p.begun) == 0 {
		return p.nextKeyless()
	}

	window := make([]piece, len(p.begun))
	for i, c := range p.begun {
		first, end := p.turnPages(c.run, c.lo, c.next)
		window[i] = piece{run: c.run, first: first, end: end, keys: p.turn(order.Range{Min: c.from, Max: upTo})}
		// Only the last page begun can reach past the window.
		if c.lo, c.from = c.next, wanted.Min; min(p.keys(c.run, c.next-1).Max, wanted.Max) > upTo {
			c.lo, c.from = c.next-1, upTo+1
		}
	}
	p.begun = slices.DeleteFunc(p.begun, func(c *cursor) bool { return c.lo == c.next })
	return window, nil
}

func (p *planner) nextKeyless() ([]piece, error) {
	if len(p.keyless) == 0 {
		return nil, nil
	}
	run, err := p.shard.openRun(p.keyless[0])
	if err != nil {
		return nil, err
	}
	p.keyless = p.keyless[1:]
	return []piece{{run: run, end: run.Pages(), keyless: true}}, nil
}
