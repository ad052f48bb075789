package suite

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/sluicedb/sluice/bench/internal/host"
	"github.com/sluicedb/sluice/bench/internal/measure"
	"github.com/sluicedb/sluice/bench/internal/workload"
)

// temperature is what is cached when a timed question is asked.
type temperature struct {
	name string
	// evict drops the files from the page cache, and reopen the engine's metadata too.
	evict, reopen bool
}

var (
	warm     = temperature{"warm", false, false}
	cold     = temperature{"cold", true, false}
	reopened = temperature{"cold and reopened", true, true}
)

// engine answers a numbered series of questions.
type engine struct {
	ask   func(i int, use consumer) (rows int, err error)
	close func()
}

// entrant is one side of a duel. All sides are warmed, cooled and checked by the same code.
type entrant struct {
	name string
	// files is the file or directory that its engine reads.
	files       string
	temperature temperature
	open        func() (engine, error)
}

// cool precedes each timed question.
func (e entrant) cool(running *engine) error {
	if e.temperature.reopen {
		fresh, err := e.open()
		if err != nil {
			return err
		}
		running.close()
		*running = fresh
	}
	if e.temperature.evict {
		return host.Evict(e.files)
	}
	return nil
}

// duel has every side answer n questions twice. The first time, unmeasured,
// fills the caches and shows that all agree; the second is the race. It returns
// the first side, which is profiled under a label that is not empty, and the
// fastest of the peers if there are any.
func (r *trial) duel(label string, n int, order workload.Order, first entrant, peers ...entrant) (ours, best *measure.Contender, err error) {
	want := make([]*workload.Digest, n)
	var contenders []*measure.Contender
	for _, e := range append([]entrant{first}, peers...) {
		running, err := e.open()
		if err != nil {
			return nil, nil, err
		}
		defer func() { running.close() }()
		for i := range n {
			got := &workload.Digest{Order: order}
			_, err := running.ask(i, got.Add)
			want[i] = cmp.Or(want[i], got)
			if err := cmp.Or(err, r.ctx.Err(), got.Check(want[i])); err != nil {
				return nil, nil, fmt.Errorf("%s, compared with %s on question %d: %w", e.name, first.name, i, err)
			}
		}
		contenders = append(contenders, &measure.Contender{Name: e.name, Before: func() error { return e.cool(&running) }, Run: func(i int) error {
			rows, err := running.ask(i, nil)
			if err == nil && rows != want[i].Rows {
				return fmt.Errorf("wrong answer: %d rows, not %d", rows, want[i].Rows)
			}
			return err
		}})
	}
	if err := measure.Race(r.ctx, 0, n, contenders...); err != nil {
		return nil, nil, err
	}
	if ours = contenders[0]; len(peers) > 0 {
		best = measure.Fastest(contenders[1:])
	}
	if label != "" {
		err = r.profile(label, ours)
	}
	return ours, best, err
}

// heat returns the entrants' positions, fastest first on n questions. Each runs
// alone, since their files and caches may not fit in memory together.
func (r *trial) heat(n int, order workload.Order, entrants []entrant) ([]int, error) {
	places, medians := make([]int, len(entrants)), make([]float64, len(entrants))
	for i, e := range entrants {
		c, _, err := r.duel("", n, order, e)
		if err != nil {
			return nil, err
		}
		places[i], medians[i] = i, c.Seconds.Median()
	}
	slices.SortFunc(places, func(a, b int) int { return cmp.Compare(medians[a], medians[b]) })
	return places, nil
}
