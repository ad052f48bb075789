package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"
)

// process is a child that cannot outlive its test.
type process struct {
	cmd            *exec.Cmd
	stdout, stderr output
	exited         chan struct{}
}

// output may be read while its process is writing.
type output struct {
	mu   sync.Mutex
	text strings.Builder
}

func (o *output) Write(p []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.Write(p)
}

func (o *output) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.String()
}

func start(t *testing.T, cmd *exec.Cmd) *process {
	t.Helper()
	p := &process{cmd: cmd, exited: make(chan struct{})}
	cmd.Stdout, cmd.Stderr = &p.stdout, &p.stderr
	check(t, cmd.Start())
	go func() {
		_ = cmd.Wait() // the outcome is in cmd.ProcessState
		close(p.exited)
	}()
	t.Cleanup(func() {
		_ = cmd.Process.Kill()
		<-p.exited
	})
	return p
}

func (p *process) String() string {
	return filepath.Base(p.cmd.Path) + " " + strings.Join(p.cmd.Args[1:], " ")
}

// mustBeRunning keeps a test from waiting for what a dead process will never do.
func (p *process) mustBeRunning(t *testing.T) {
	t.Helper()
	select {
	case <-p.exited:
		t.Fatalf("%v ended early with %v:\n%s", p, p.cmd.ProcessState, &p.stderr)
	default:
	}
}

// awaitMessage waits for a phrase on standard error.
func (p *process) awaitMessage(t *testing.T, phrase string) {
	t.Helper()
	eventually(t, func() error {
		if p.mustBeRunning(t); !strings.Contains(p.stderr.String(), phrase) {
			return fmt.Errorf("%v has not said %q:\n%s", p, phrase, &p.stderr)
		}
		return nil
	})
}

func (p *process) wait(t *testing.T) result {
	t.Helper()
	select {
	case <-p.exited:
	case <-time.After(patience):
		t.Fatalf("%v hangs:\n%s", p, &p.stderr)
	}
	return result{p.String(), p.stdout.String(), p.stderr.String(), p.cmd.ProcessState.ExitCode()}
}

// stop sends a signal and waits for the exit.
func (p *process) stop(t *testing.T, signal os.Signal) result {
	t.Helper()
	p.mustBeRunning(t)
	check(t, p.cmd.Process.Signal(signal))
	return p.wait(t)
}

// result is what a process left behind. Its status is -1 if a signal killed it.
type result struct {
	command, stdout, stderr string
	status                  int
}

// ok requires success and returns the standard output.
func (r result) ok(t *testing.T) string {
	t.Helper()
	if r.status != 0 {
		t.Fatalf("%s: exit status %d:\n%s", r.command, r.status, r.stderr)
	}
	return r.stdout
}

// fails requires exit status 1 and a message that has all the phrases.
func (r result) fails(t *testing.T, phrases ...string) {
	t.Helper()
	if r.status != 1 || r.stderr == "" {
		t.Fatalf("%s: exit status %d, want 1 and a message:\n%s", r.command, r.status, r.stderr)
	}
	mustContain(t, r.command, r.stderr, phrases...)
}

func mustContain(t *testing.T, what, text string, phrases ...string) {
	t.Helper()
	for _, phrase := range phrases {
		if !strings.Contains(text, phrase) {
			t.Errorf("%s does not say %q:\n%s", what, phrase, text)
		}
	}
}

// run runs a program that must succeed, and returns its standard output.
func run(t *testing.T, program string, args ...string) string {
	t.Helper()
	return start(t, exec.Command(program, args...)).wait(t).ok(t)
}
