package renegsvc

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/renegsvc/internal/place"
)

// newsTime is ample for gossip to say that a store has found its disk full.
const newsTime = 3 * time.Second

// explainExhaustion turns the error of an epoch that ran out of room into one that
// invites another attempt, as soon as that would leave out the volume which is full.
func (e *epoch) explainExhaustion(cause error) error {
	s := e.server
	copies := cmp.Or(int(e.spec.Replicas), s.Replicas, place.DefaultCopies)
	for deadline := time.Now().Add(newsTime); time.Now().Before(deadline); time.Sleep(newsTime / 100) {
		view, err := s.stores(s.ctx)
		if err != nil || s.ctx.Err() != nil {
			break
		}
		takers := view.Takers(copies)
		isFull := func(v place.Volume) bool { return v.Full }
		switch {
		case slices.ContainsFunc(takers, isFull):
			return fmt.Errorf("%w; too few stores have room for the epoch's copies, so free some or add a store", cause)
		case slices.ContainsFunc(describe(view, e.volumes), isFull):
			return fault.Aborted.Errorf("%s; another attempt will go to the stores that have room", cause.Error())
		}
	}
	return cause
}
