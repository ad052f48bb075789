package capture

import (
	"os/exec"
	"runtime"
	"time"

	"golang.org/x/sys/unix"
)

// timerSlack is how late a quiet process's sleeps may end.
const timerSlack = time.Millisecond

// startQuietly starts a process that interrupts the program as seldom as it can.
// Where ranks fill every core and wait for each other by spinning, each thread
// that wakes stalls them all, and Go's monitor thread alone wakes every 20 µs
// while there is work. With patient, the process's threads also wait for the end
// of a rank's turn; they keep their share of the cores.
func startQuietly(cmd *exec.Cmd, patient bool) error {
	started := make(chan error)
	go func() {
		// A child inherits both settings from its thread. This one is never
		// unlocked, so it cannot go on to start the program.
		runtime.LockOSThread()
		// Either may be forbidden, which costs only speed.
		_ = unix.Prctl(unix.PR_SET_TIMERSLACK, uintptr(timerSlack), 0, 0, 0)
		if attr, err := unix.SchedGetAttr(0, 0); patient && err == nil && attr.Policy == unix.SCHED_NORMAL {
			attr.Policy = unix.SCHED_BATCH
			_ = unix.SchedSetAttr(0, attr, 0)
		}
		started <- cmd.Start()
	}()
	return <-started
}
