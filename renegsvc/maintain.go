package renegsvc

import (
	"errors"
	"time"

	"github.com/sluicedb/sluice/renegsvc/internal/place"
)

const (
	// lookEvery is how often the volumes are looked at, which costs no I/O.
	lookEvery = 250 * time.Millisecond
	// passEvery is the longest between passes over the whole catalog.
	passEvery = time.Minute
)

// watch calls use with the volumes, again and again until the daemon is closed.
func (s *server) watch(use func(place.View)) {
	for tick := time.Tick(lookEvery); ; {
		if view, err := s.stores(s.ctx); err == nil {
			use(view)
		}
		select {
		case <-s.ctx.Done():
			return
		case <-tick:
		}
	}
}

// maintainEpochs makes a pass whenever a store comes or goes, since one that
// returns may bring leftovers, and sooner again while something is left undone.
func (s *server) maintainEpochs() {
	var last place.View
	var due time.Time
	var retry time.Duration
	s.watch(func(view place.View) {
		if !view.Equal(last) {
			retry = 0
		} else if time.Now().Before(due) {
			return
		}
		c, err := s.pass(view)
		last, due = view, time.Now().Add(passEvery)
		if err != nil || c.busy {
			retry = min(2*retry+lookEvery, passEvery)
			due = time.Now().Add(retry)
		}
		if err != nil && s.ctx.Err() == nil {
			s.Log.Warn("tidying or copying is unfinished, and will be tried again", "error", err)
		}
		s.mu.Lock()
		defer s.mu.Unlock()
		s.health.LackingEpochs, s.stuck = c.lacking, err
	})
}

func (s *server) pass(view place.View) (census, error) {
	if err := s.ready(s.ctx); err != nil {
		return census{}, err
	}
	s.admin.Lock()
	untidy := s.tidyAll(s.ctx, func() { // lets in those who wait to write
		s.admin.Unlock()
		s.admin.Lock()
	})
	s.admin.Unlock()
	c, err := s.mendEpochs(s.ctx, view)
	return c, errors.Join(untidy, err)
}

// maintainTables runs apart, so that no failover waits for an epoch to be copied.
func (s *server) maintainTables() {
	var said string
	s.watch(func(view place.View) {
		lacking, held, err := s.mendTables(s.ctx, view)
		if err == nil {
			said = ""
		} else if s.ctx.Err() == nil && err.Error() != said {
			said = err.Error()
			s.Log.Warn("a table lacks copies, and will be tried again", "error", err)
		}
		s.mu.Lock()
		defer s.mu.Unlock()
		if s.health.LackingRegions = lacking; held != nil || err == nil {
			s.regionsHeld, s.regionCounts = held, s.regionCounts+1
		}
	})
}
