package host

import (
	"fmt"
	"time"

	"golang.org/x/sys/unix"
)

// Usage is what a process has spent.
type Usage struct {
	CPU time.Duration
	// Read counts bytes that came from storage, and not from the page cache.
	Read int64
}

// UsageOf returns what a live process has spent so far.
func UsageOf(pid int) (u Usage, err error) {
	const schedulerClock = 2 // as clock_getcpuclockid encodes it
	var t unix.Timespec
	if err := unix.ClockGettime(int32(^pid<<3|schedulerClock), &t); err != nil {
		return u, fmt.Errorf("the CPU time of process %d: %w", pid, err)
	}
	u.CPU = time.Duration(t.Nano())
	u.Read, err = byteField(fmt.Sprintf("/proc/%d/io", pid), "read_bytes")
	return u, err
}

// Minus returns what was spent since an earlier reading.
func (u Usage) Minus(earlier Usage) Usage { return Usage{u.CPU - earlier.CPU, u.Read - earlier.Read} }
