package capture

import (
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"runtime"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

// roleVariable tells a copy of this process which one it is.
const roleVariable = "SLUICE_SHIM_ROLE"

// Run runs the program to its end, and returns the status to exit with: the
// program's, or 1 if that is 0 and indexing failed. An error means that the
// program was not started.
//
// It starts this process's own command line again, which must lead here with
// the same Config. Only signals stop it, and not ctx.
func Run(ctx context.Context, c Config) (status int, err error) {
	role := os.Getenv(roleVariable)
	if role == "" {
		return supervise(c)
	}
	// A batch system signals every process, and these have yet to save the program's last words.
	signal.Notify(make(chan os.Signal, 1), forwarded...)
	// Not a name that `pkill sluice` matches.
	_ = os.WriteFile("/proc/self/comm", []byte("capture-"+role), 0)
	if role == "keeper" {
		runtime.GOMAXPROCS(1) // it works under one lock, so more threads would only spin
		return 0, keep(c)
	}
	return 0, index(context.WithoutCancel(ctx), c)
}

// spawn starts a copy of this process in a session of its own, out of the
// terminal's reach. It has the other end of the link as descriptor 3, then files.
func spawn(role string, files ...*os.File) (*exec.Cmd, *link, error) {
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, nil, err
	}
	ours, theirs := os.NewFile(uintptr(pair[0]), role), os.NewFile(uintptr(pair[1]), role)
	defer theirs.Close()
	cmd := &exec.Cmd{
		Path: "/proc/self/exe", Args: os.Args, Env: append(os.Environ(), roleVariable+"="+role),
		Stderr: os.Stderr, ExtraFiles: append([]*os.File{theirs}, files...), SysProcAttr: &syscall.SysProcAttr{Setsid: true},
	}
	if err := startQuietly(cmd, role == "indexer"); err != nil {
		_ = ours.Close()
		return nil, nil, fmt.Errorf("starting the %s: %w", role, err)
	}
	return cmd, newLink(ours), nil
}

// inherited returns what spawn passed, counting from the link.
func inherited(n int, name string) *os.File {
	syscall.CloseOnExec(3 + n)
	return os.NewFile(uintptr(3+n), name)
}

// shout writes a message that stands out in a simulation's log.
func shout(log io.Writer, lines ...string) {
	const rule = "sluice: ======================================================================\n"
	_, _ = io.WriteString(log, rule+"sluice: "+strings.Join(lines, "\nsluice:   ")+"\n"+rule)
}
