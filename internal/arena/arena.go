// Package arena gives out memory that the garbage collector does not count. On
// the heap, a budget's worth of buffers would let as much garbage pile up again.
package arena

import (
	"fmt"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Arena is one mapping. Its pages cost nothing until they are written.
type Arena struct{ all, rest []byte }

// New maps size bytes.
func New(size int) (*Arena, error) {
	mem, err := unix.Mmap(-1, 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON)
	if err != nil {
		return nil, fmt.Errorf("reserving %d MB of memory: %w", size/1e6, err)
	}
	preferHugePages(mem)
	return &Arena{mem, mem}, nil
}

// Take returns the next size bytes, which are page-aligned if all sizes are.
func (a *Arena) Take(size int) []byte {
	p := a.rest[:size:size]
	a.rest = a.rest[size:]
	return p
}

// Words is Take for n integers. The sizes taken before must be multiples of theirs.
func Words[T uint32 | uint64](a *Arena, n int) []T {
	return unsafe.Slice((*T)(unsafe.Pointer(unsafe.SliceData(a.Take(n*int(unsafe.Sizeof(T(0))))))), n)
}

// Close unmaps the memory; no use of it may follow.
func (a *Arena) Close() { _ = unix.Munmap(a.all) }
