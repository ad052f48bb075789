// Package latch has a lock that may be held across calls to other daemons.
//
// A goroutine that waits for a sync.Mutex stops the clock of testing/synctest, so
// in a simulation the holder's timeout would never come. Waiting here does not.
package latch

import "sync"

// Mutex is used as a sync.RWMutex is. The zero value is unlocked. Writers take
// turns in order of arrival, and one that waits keeps new readers out.
type Mutex struct {
	mu      sync.Mutex
	changed sync.Cond
	readers int
	// Writers draw tickets from next. That numbered turn has the lock, or is about to.
	next, turn uint64
}

func (m *Mutex) wait() {
	if m.changed.L == nil {
		m.changed.L = &m.mu
	}
	m.changed.Wait()
}

// Lock locks for writing.
func (m *Mutex) Lock() {
	m.mu.Lock()
	defer m.mu.Unlock()
	ticket := m.next
	for m.next++; m.turn != ticket || m.readers > 0; {
		m.wait()
	}
}

// Unlock undoes Lock.
func (m *Mutex) Unlock() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.turn++
	m.changed.Broadcast()
}

// RLock locks for reading.
func (m *Mutex) RLock() {
	m.mu.Lock()
	defer m.mu.Unlock()
	for m.turn != m.next {
		m.wait()
	}
	m.readers++
}

// RUnlock undoes RLock.
func (m *Mutex) RUnlock() {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.readers--; m.readers == 0 && m.turn != m.next {
		m.changed.Broadcast()
	}
}
