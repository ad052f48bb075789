package capture

import (
	"crypto/rand"
	"debug/elf"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"slices"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

var forwarded = []os.Signal{
	syscall.SIGHUP, syscall.SIGINT, syscall.SIGQUIT, syscall.SIGTERM, syscall.SIGUSR1, syscall.SIGUSR2, syscall.SIGALRM, syscall.SIGXCPU,
}

func supervise(c Config) (int, error) {
	program := exec.Command(c.Command[0], c.Command[1:]...)
	if errors.Is(program.Err, exec.ErrDot) { // a shell would run it
		program.Err = nil
	}
	if program.Err != nil {
		return 0, program.Err
	}
	shim, err := findShim(c.Shim)
	if err != nil {
		return 0, err
	}
	socket := "sluice-" + rand.Text()
	keeper, orders, err := startKeeper(socket)
	if err != nil {
		return 0, err
	}
	defer orders.Close()

	program.Stdin, program.Stdout, program.Stderr = os.Stdin, os.Stdout, os.Stderr
	// Last, since sanitizers insist on being first.
	program.Env = append(os.Environ(), "LD_PRELOAD="+strings.TrimSpace(os.Getenv("LD_PRELOAD")+" "+shim),
		socketVariable+"="+socket, globsVariable+"="+strings.Join(c.Globs, "\n"))
	if why := unreachable(program.Path); why != "" {
		fmt.Fprintf(c.Log, "sluice: warning: %s %s, so only the files of programs that it starts can be captured\n", c.Command[0], why)
	}
	signals := make(chan os.Signal, 16)
	for _, s := range forwarded {
		if !signal.Ignored(s) { // what nohup ignores stays ignored in the program
			signal.Notify(signals, s)
		}
	}
	defer signal.Stop(signals)
	if err := program.Start(); err != nil {
		_ = orders.Close()
		_ = keeper.Wait()
		return 0, err
	}
	// A keeper that has died is noticed when its verdict is due.
	_ = orders.Encode(order{Pid: program.Process.Pid})
	status, fatal := await(program, signals)
	_ = orders.Encode(order{Ended: true, Status: status})

	v, err := awaitVerdict(orders, signals)
	switch {
	case err != nil:
		_ = keeper.Wait()
		shout(c.Log, fmt.Sprintf("INDEXING FAILED: the process that holds the program's output ended with %v", keeper.ProcessState),
			"steps that were not reported as stored are LOST")
		v.Failed = true
	case v.Files == 0 && jobOf(os.Environ()).Rank == 0: // other ranks need not write
		shout(c.Log, nothingCaptured(c, status)...)
		v.Failed = true
	}
	if slices.Contains([]syscall.Signal{syscall.SIGHUP, syscall.SIGINT, syscall.SIGTERM, syscall.SIGKILL}, fatal) {
		// A shell tells death by a signal from a status. Other signals would dump a misleading core.
		signal.Reset(fatal)
		_ = syscall.Kill(os.Getpid(), fatal)
		time.Sleep(time.Second)
	}
	if status == 0 && v.Failed {
		status = 1
	}
	return status, nil
}

// startKeeper listens before the keeper runs, so that the program need not wait for it to start.
func startKeeper(socket string) (*exec.Cmd, *link, error) {
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_SEQPACKET|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, nil, fmt.Errorf("making the shim's socket: %w", err)
	}
	listener := os.NewFile(uintptr(fd), socket)
	defer listener.Close()
	if err := errors.Join(unix.Bind(fd, &unix.SockaddrUnix{Name: "@" + socket}), unix.Listen(fd, unix.SOMAXCONN)); err != nil {
		return nil, nil, fmt.Errorf("listening for the shim: %w", err)
	}
	return spawn("keeper", listener)
}

// await passes signals on until the program ends.
func await(program *exec.Cmd, signals <-chan os.Signal) (status int, fatal syscall.Signal) {
	done := make(chan struct{})
	go func() {
		_ = program.Wait() // the outcome is in ProcessState
		close(done)
	}()
	for {
		select {
		case s := <-signals:
			// The terminal has sent these to the program too, and mpirun takes a second one as "at once".
			if s != syscall.SIGINT && s != syscall.SIGQUIT || !inForeground() {
				_ = program.Process.Signal(s)
			}
		case <-done:
			if how := program.ProcessState.Sys().(syscall.WaitStatus); how.Signaled() {
				return 128 + int(how.Signal()), how.Signal()
			}
			return program.ProcessState.ExitCode(), 0
		}
	}
}

func inForeground() bool {
	tty, err := os.Open("/dev/tty")
	if err != nil {
		return false
	}
	defer tty.Close()
	group, err := unix.IoctlGetInt(int(tty.Fd()), unix.TIOCGPGRP)
	return err == nil && group == unix.Getpgrp()
}

// echoTime is how long after the program's end a signal still counts as the one that ended it.
const echoTime = 250 * time.Millisecond

func awaitVerdict(keeper *link, signals <-chan os.Signal) (v verdict, err error) {
	done := make(chan error, 1)
	go func() { done <- keeper.Decode(&v) }()
	for start := time.Now(); ; {
		select {
		case err := <-done:
			return v, err
		case s := <-signals:
			if (s == syscall.SIGINT || s == syscall.SIGTERM) && time.Since(start) > echoTime {
				_ = keeper.Encode(order{Stop: true})
			}
		}
	}
}

// unreachable says why the shim cannot get into a program, or returns "".
func unreachable(path string) string {
	f, err := elf.Open(path)
	if err != nil {
		return ""
	}
	defer f.Close()
	if !slices.ContainsFunc(f.Progs, func(p *elf.Prog) bool { return p.Type == elf.PT_INTERP }) {
		return "is statically linked"
	}
	if info, err := os.Stat(path); err == nil && info.Mode()&(os.ModeSetuid|os.ModeSetgid) != 0 {
		return "is set-user-ID or set-group-ID"
	}
	return ""
}

func nothingCaptured(c Config, status int) []string {
	const remedy = "what it wrote is in ordinary files, for `sluice ingest`; to index in flight, use a named pipe or `sluice ingest --follow`"
	// The program may be a launcher's argument.
	for _, word := range c.Command {
		path, err := exec.LookPath(word)
		if err != nil {
			continue
		}
		if why := unreachable(path); why != "" {
			return []string{fmt.Sprintf("NOTHING WAS CAPTURED: %s %s, so LD_PRELOAD cannot reach it", word, why), remedy}
		}
	}
	headline := "NOTHING WAS CAPTURED: the program opened no file for writing that matches " + strings.Join(c.Globs, " or ")
	if status != 0 {
		return []string{headline, fmt.Sprintf("it ended with status %d, perhaps before its first output", status)}
	}
	return []string{headline, "if it wrote one, it is statically linked, bypasses the C library, lost LD_PRELOAD or ran on another node", remedy}
}
