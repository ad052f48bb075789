package storesvc

import (
	"time"

	"github.com/sluicedb/sluice/internal/daemon"
)

const (
	measureEvery = time.Second
	// A disk is full once less than a hundredth of it, and less than maxMargin, is free.
	maxMargin = 1 << 30
	// One that refused a write although a tenth of it is free is tried again after
	// paroleAfter: the cause was a quota, or an epoch of unusual size.
	paroleAfter = 10 * time.Minute
)

// room decides whether a disk counts as full. Free space alone cannot, since an
// epoch that fails gives back what it took, and the next would fail at the same point.
type room struct {
	refused time.Time // when a write last was; zero once there is room again
	had     int64     // what was free then, counting staged files as free
}

func (r *room) full(free, size int64) bool {
	margin := min(size/100, maxMargin)
	if free > r.had+margin || time.Since(r.refused) >= paroleAfter && free >= size/10 {
		r.refused = time.Time{}
	}
	return free < margin || !r.refused.IsZero()
}

// watchRoom runs until the store is closed.
func (s *server) watchRoom(c daemon.StoreConfig) {
	var r room
	for tick, told := time.Tick(measureEvery), false; ; {
		var staged int64
		refused := false
		select {
		case <-s.ctx.Done():
			return
		case <-tick:
		case <-s.refusals:
			staged, refused = s.dir.StagedBytes(), true
		}
		// A disk that cannot be measured has size 0, and is judged by its refusals alone.
		free, size, _ := c.Space()
		if refused {
			r = room{time.Now(), free + staged}
		}
		if full := r.full(free, size); full != told {
			told = full
			if c.Full(full); full {
				c.Log.Warn("the disk is full, so new data goes to other stores if it can", "data", c.Dir, "free", free)
			} else {
				c.Log.Info("the disk has room again", "data", c.Dir, "free", free)
			}
		}
	}
}

// noteRefusal tells watchRoom that the disk has had no room for a write.
func (s *server) noteRefusal() {
	select {
	case s.refusals <- struct{}{}:
	default:
	}
}
