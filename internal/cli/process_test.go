package cli

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// succeed runs a command in this process and returns its results.
func succeed(t *testing.T, args ...string) string {
	t.Helper()
	var out, messages bytes.Buffer
	if status := run(t.Context(), args, &out, &messages); status != 0 {
		t.Fatalf("%v: status %d: %s", args, status, &messages)
	}
	return out.String()
}

// process is a running sluice whose standard error is being read.
type process struct {
	*exec.Cmd
	stdin  io.Writer
	stderr *bufio.Reader
}

func start(t *testing.T, stdout io.Writer, args ...string) process {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), "sluice", args...)
	cmd.Stdout = stdout
	stdin, err := cmd.StdinPipe()
	check(t, err)
	stderr, err := cmd.StderrPipe()
	check(t, err)
	check(t, cmd.Start())
	return process{cmd, stdin, bufio.NewReader(stderr)}
}

// await returns what follows some text on the next line of standard error that has it.
func (p process) await(t *testing.T, text string) string {
	t.Helper()
	for {
		line, err := p.stderr.ReadString('\n')
		if _, rest, found := strings.Cut(line, text); found {
			return strings.TrimSpace(rest)
		} else if err != nil {
			t.Fatalf("no %q on standard error: %v", text, err)
		}
	}
}

// ends waits for the exit, and returns the rest of standard error.
func (p process) ends(t *testing.T, status int) string {
	t.Helper()
	rest, _ := io.ReadAll(p.stderr)
	if _ = p.Wait(); p.ProcessState.ExitCode() != status {
		t.Fatalf("%v, want status %d: %s", p.ProcessState, status, rest)
	}
	return string(rest)
}

func TestSignalDuringIngest(t *testing.T) {
	dump, err := os.ReadFile("testdata/run.dump")
	check(t, err)
	for _, signal := range []os.Signal{os.Interrupt, syscall.SIGTERM} {
		dir := t.TempDir()
		p := start(t, nil, "ingest", "run", "-", "--key", "ke", "--data", dir)
		// The pipe stays open and silent within the last frame.
		_, err = p.stdin.Write(dump[:len(dump)-10])
		check(t, err)
		p.await(t, "epoch 200:")
		check(t, p.Process.Signal(signal))
		if got, want := p.ends(t, 1), "sluice: interrupted; steps 0 to 200 were stored\n"; got != want {
			t.Errorf("%v: got %q, want %q", signal, got, want)
		}
		if got := succeed(t, "query", "run", "--count", "--data", dir); got != "8\n" {
			t.Errorf("%v: %q rows are left, want 8", signal, got)
		}
		check(t, filepath.WalkDir(dir, func(path string, _ os.DirEntry, err error) error {
			if name := path[len(dir):]; strings.HasSuffix(name, ".parquet") && !strings.HasPrefix(name, "/run/epoch=") {
				t.Errorf("%v: %s was left behind", signal, name)
			}
			return err
		}))
	}
}

func TestServe(t *testing.T) {
	p := start(t, nil, "serve", "all", "--listen", "127.0.0.1:0", "--data", t.TempDir(), "--memory", "32MiB", "--compact-hot", "50MB")
	addr := p.await(t, "msg=serving role=all addr=")
	succeed(t, "status", "--wait", "1m", "--addr", lateProxy(t, addr))
	succeed(t, "ingest", "run", "testdata/run.dump", "--key", "ke", "--addr", addr)
	if got := succeed(t, "query", "run", "--count", "--addr", addr); got != "11\n" {
		t.Errorf("counted %q, want 11", got)
	}
	if got := start(t, nil, "serve", "query", "--listen", addr).ends(t, 1); !strings.Contains(got, "in use") {
		t.Errorf("a second daemon on the port said %q", got)
	}
	check(t, p.Process.Signal(syscall.SIGTERM))
	p.ends(t, 0)
}

// lateProxy stands for a daemon that is not up at first: it drops two
// connections, and then leads to addr.
func lateProxy(t *testing.T, addr string) string {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	t.Cleanup(func() { _ = l.Close() })
	relay := func(to, from net.Conn) {
		defer to.Close()
		_, _ = io.Copy(to, from)
	}
	go func() {
		for n := 0; ; n++ {
			down, err := l.Accept()
			if err != nil {
				return
			}
			if n < 2 {
				_ = down.Close()
			} else if up, err := net.Dial("tcp", addr); err == nil {
				go relay(up, down)
				go relay(down, up)
			}
		}
	}()
	return l.Addr().String()
}

func TestClosedPipe(t *testing.T) {
	dir := t.TempDir()
	succeed(t, "ingest", "run", "testdata/run.dump", "--key", "ke", "--data", dir)
	r, w, err := os.Pipe()
	check(t, err)
	defer w.Close()
	check(t, r.Close())
	if got := start(t, w, "query", "run", "--data", dir).ends(t, 0); got != "" {
		t.Errorf("said %q", got)
	}
}

type fullDisk struct{}

func (fullDisk) Write([]byte) (int, error) { return 0, syscall.ENOSPC }

func TestFullStandardOutput(t *testing.T) {
	t.Setenv("SLUICE_DATA", t.TempDir())
	succeed(t, "ingest", "run", "testdata/run.dump", "--key", "ke")
	succeed(t, "kv", "put", "notes", "k", "v")
	for _, line := range []string{
		"--help", "ls", "ls --json", "status", "verify run", "inspect run --epoch 0", "query run", "query run --count", "query run -o csv",
		"query run -o jsonl", "query run -o parquet", "query run -o arrow", "query run -o arrow-stream", "query run -o npy",
		"kv get notes k", "kv scan notes", "kv ls", "compact run",
	} {
		var messages bytes.Buffer
		if status := run(t.Context(), strings.Fields(line), fullDisk{}, &messages); status != 1 || !strings.Contains(messages.String(), syscall.ENOSPC.Error()) {
			t.Errorf("%s: status %d, %q", line, status, &messages)
		}
	}
}

func TestInterruptibleLeavesBlockedWork(t *testing.T) {
	ctx, cancel := context.WithCancelCause(t.Context())
	release := make(chan struct{})
	defer close(release)
	_, err := interruptible(ctx, func() (int, error) {
		cancel(errInterrupted)
		<-release
		return 0, nil
	})
	if !errors.Is(err, errInterrupted) {
		t.Fatal(err)
	}
}
