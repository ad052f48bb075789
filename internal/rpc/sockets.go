package rpc

import (
	"net"
	"slices"
	"sync"
	"syscall"
)

// Sockets remembers connections that gRPC owns, so that they can be closed under it.
type Sockets struct {
	mu   sync.Mutex
	open []net.Conn
}

// Add also forgets those that have been closed meanwhile.
func (s *Sockets) Add(socket net.Conn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.open = append(slices.DeleteFunc(s.open, isClosed), socket)
}

// Close closes all that were added so far.
func (s *Sockets) Close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, socket := range s.open {
		_ = socket.Close()
	}
	s.open = nil
}

func isClosed(socket net.Conn) bool {
	raw, err := socket.(syscall.Conn).SyscallConn()
	return err != nil || raw.Control(func(uintptr) {}) != nil
}
