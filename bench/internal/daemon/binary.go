// Package daemon runs the real sluice command, alone or as a cluster on loopback.
package daemon

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/sluicedb/sluice/bench/internal/host"
)

// Binary is the path of a sluice command.
type Binary string

// Build compiles the command without cgo, as it is released. The working directory must be in this module.
func Build(ctx context.Context, dir string) (Binary, error) {
	root, err := exec.CommandContext(ctx, "go", "list", "-m", "-f", "{{.Dir}}", "github.com/sluicedb/sluice").Output()
	if err != nil {
		return "", fmt.Errorf("finding Sluice's source (run this in bench/): %w", err)
	}
	path := filepath.Join(dir, "sluice")
	build := exec.CommandContext(ctx, "go", "build", "-o", path, "./cmd/sluice")
	build.Dir, build.Env = string(bytes.TrimSpace(root)), append(os.Environ(), "CGO_ENABLED=0")
	if out, err := build.CombinedOutput(); err != nil {
		return "", fmt.Errorf("building sluice: %w\n%s", err, out)
	}
	return Binary(path), nil
}

// Environ returns our environment without Sluice's settings, so that the defaults are measured.
func Environ() []string {
	return slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "SLUICE_") })
}

// command has default settings and cannot outlive us.
func (b Binary) command(ctx context.Context, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, string(b), args...)
	cmd.Env = Environ()
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	return cmd
}

func failure(args []string, err error, stderr *bytes.Buffer) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("sluice %s: %w: %s", strings.Join(args, " "), err, bytes.TrimSpace(stderr.Bytes()))
}

// Run runs a command to its end. out may be nil.
func (b Binary) Run(ctx context.Context, out io.Writer, args ...string) error {
	var stderr bytes.Buffer
	cmd := b.command(ctx, args...)
	cmd.Stdout, cmd.Stderr = out, &stderr
	return failure(args, cmd.Run(), &stderr)
}

// PeakMemory runs a command and returns the most that it had resident. The
// kernel's high-water mark is polled, so only the last millisecond can be missed.
func (b Binary) PeakMemory(ctx context.Context, in io.Reader, out io.Writer, args ...string) (peak int64, err error) {
	var stderr bytes.Buffer
	cmd := b.command(ctx, args...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = in, out, &stderr
	if err := cmd.Start(); err != nil {
		return 0, err
	}
	pid, done := cmd.Process.Pid, make(chan error, 1)
	go func() { done <- cmd.Wait() }()
	for {
		if n, err := host.PeakMemory(pid); err == nil {
			peak = max(peak, n)
		}
		select {
		case err := <-done:
			if err == nil && peak == 0 {
				return 0, fmt.Errorf("sluice %s ended before its memory could be read", args[0])
			}
			return peak, failure(args, err, &stderr)
		case <-time.After(time.Millisecond):
		}
	}
}
