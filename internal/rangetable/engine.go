package rangetable

import (
	"cmp"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/sluicedb/sluice/internal/latch"
)

// Options configure an engine. Zero values are the defaults.
type Options struct {
	// Memory is the budget in bytes for the item tables of all regions: 64 MiB.
	Memory int64
	// FileSize is the size beyond which a range is split: 16 MiB, or half of Memory if that is less.
	FileSize int64
	// Values of at least so many bytes are medium (100) and large (1000).
	Medium, Large int
	// MaxRuns is how many runs of medium values a range may have before they are folded: 4.
	MaxRuns int
}

// An item table's slots can address 512 MiB.
const maxFileSize = 256 << 20

// Engine is the memory and the one background worker that regions share. With a
// single merge at a time, the disk holds at most two range files to spare.
type Engine struct {
	options     Options
	segmentSize int64
	used        atomic.Int64
	wake        chan struct{}
	stopped     chan struct{}

	// work is held for a merge, a collection or anything else that writes a manifest.
	work latch.Mutex

	mu      sync.Mutex
	freed   sync.Cond
	regions map[*Region]bool // those open for writing
}

// NewEngine starts an engine, which the caller must Close after its regions.
func NewEngine(o Options) *Engine {
	o.Memory = cmp.Or(o.Memory, 64<<20)
	o.FileSize = min(cmp.Or(o.FileSize, min(16<<20, o.Memory/2)), maxFileSize)
	o.Medium, o.Large, o.MaxRuns = cmp.Or(o.Medium, 100), cmp.Or(o.Large, 1000), cmp.Or(o.MaxRuns, 4)
	e := &Engine{options: o, segmentSize: min(o.Memory/4, 16<<20), wake: make(chan struct{}, 1), stopped: make(chan struct{}), regions: map[*Region]bool{}}
	e.freed.L = &e.mu
	go func() {
		defer close(e.stopped)
		for range e.wake {
			for e.step() {
			}
		}
	}()
	return e
}

// Close stops the worker.
func (e *Engine) Close() {
	close(e.wake)
	<-e.stopped
}

// Settle returns once the worker has nothing left to do.
func (e *Engine) Settle() {
	for e.step() {
	}
}

func (e *Engine) nudge() {
	select {
	case e.wake <- struct{}{}:
	default:
	}
}

// pressed reports whether merging should begin. What is left lets writes in meanwhile.
func (e *Engine) pressed() bool { return e.used.Load() > e.options.Memory-e.options.Memory/16 }

// admit blocks a writer while memory is full, or while a range of its region
// holds more than one merge should write.
func (e *Engine) admit(r *Region) {
	e.mu.Lock()
	defer e.mu.Unlock()
	for e.regions[r] && (e.used.Load() >= e.options.Memory || r.swollen.Load()) {
		e.nudge()
		e.freed.Wait()
	}
}

func (e *Engine) announce() {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.freed.Broadcast()
}

// step does the most urgent piece of work, and reports whether there was any.
func (e *Engine) step() bool {
	e.work.Lock()
	defer e.work.Unlock()
	e.mu.Lock()
	regions := slices.Collect(maps.Keys(e.regions))
	e.mu.Unlock()

	var fullest *Region
	var start []byte
	var most int64
	for _, r := range regions {
		for _, s := range r.spans() {
			if size := s.active.memory.Load(); size > most {
				fullest, start, most = r, s.Start, size
			}
		}
	}
	due := most > 0 && (e.pressed() || most >= e.options.FileSize/2)
	if due {
		fullest.fail(fullest.merge(start))
	}
	// The log is cleaned even under pressure, or steady writes would fill the disk.
	cleaned := false
	for _, r := range regions {
		did, err := r.clean()
		r.fail(err)
		cleaned = cleaned || did
	}
	return due || cleaned
}
