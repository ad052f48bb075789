package latch_test

import (
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sluicedb/sluice/internal/latch"
)

// Three readers share a second, and three writers take one each, on a clock that they do not stop.
func TestReadersShareAndWritersDoNot(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var m latch.Mutex
		var wg sync.WaitGroup
		hold := func(lock, unlock func()) {
			wg.Go(func() {
				lock()
				defer unlock()
				time.Sleep(time.Second)
			})
			synctest.Wait()
		}
		start := time.Now()
		for range 3 {
			hold(m.RLock, m.RUnlock)
		}
		for range 3 {
			hold(m.Lock, m.Unlock)
		}
		hold(m.RLock, m.RUnlock) // behind the writers
		if wg.Wait(); time.Since(start) != 5*time.Second {
			t.Errorf("all had their turns in %v, want 5s", time.Since(start))
		}
	})
}
