package containers

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"
)

const (
	repoRoot = "../.."
	// patience only turns a hang into a failure; nothing here measures speed.
	patience = 2 * time.Minute
	// These are for the process inside the namespace.
	runVariable, builderVariable = "SLUICE_E2E_RUN", "SLUICE_BUILDER"
)

// run names the image under test, and begins the names of all else that Docker is asked to make.
var run = os.Getenv(runVariable)

func runLabel() string     { return "sluice.e2e.run=" + run }
func sluiceBinary() string { return filepath.Join(os.TempDir(), "sluice") }

func TestMain(m *testing.M) {
	var err error
	if run == "" {
		err = supervise()
	} else if err = furnishDesk(); err == nil {
		m.Run()
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

// supervise builds the image, runs the tests in a child, and cleans up however that ends.
func supervise() (err error) {
	if err := lacking(); err != nil && os.Getenv("CI") == "true" {
		return err
	} else if err != nil {
		fmt.Println("skipping the container tests:", err)
		return nil
	}
	// The developer's own settings would act as flags.
	for _, entry := range os.Environ() {
		if name, _, _ := strings.Cut(entry, "="); strings.HasPrefix(name, "SLUICE_") || strings.HasPrefix(name, "COMPOSE_") {
			_ = os.Unsetenv(name)
		}
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	run = "sluice-e2e-" + strings.ToLower(rand.Text()[:6])
	dir, err := os.MkdirTemp("", run)
	if err != nil {
		return err
	}
	defer removeImage()
	defer func() { err = errors.Join(err, sweep(runLabel()), os.RemoveAll(dir)) }()
	builder, err := builderName(ctx)
	if err != nil {
		return err
	}
	if err := buildImage(ctx, builder, dir); err != nil {
		return err
	}
	return runAtDesk(ctx, runVariable+"="+run, builderVariable+"="+builder, "TMPDIR="+dir, "KUBECACHEDIR="+dir)
}

func lacking() error {
	if os.Geteuid() != 0 {
		return errors.New("network namespaces need root")
	}
	for name, remedy := range map[string]string{
		"docker": "apt-get install docker.io", "docker-compose": "apt-get install docker-compose", "helm": "make tools",
		"nft": "apt-get install nftables", "ip": "apt-get install iproute2", "nsenter": "apt-get install util-linux",
	} {
		if _, err := exec.LookPath(name); err != nil {
			return fmt.Errorf("%s is not installed: %s", name, remedy)
		}
	}
	_, err := docker("version")
	return err
}

// output returns what a command prints, or an error with what it complained of.
func output(cmd *exec.Cmd) (string, error) {
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		err = fmt.Errorf("%s: %w\n%s%s", strings.Join(cmd.Args, " "), err, out, &stderr)
	}
	return strings.TrimSpace(string(out)), err
}

// command runs a program that is given patience to end.
func command(name string, args ...string) (string, error) {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	return output(exec.CommandContext(ctx, name, args...))
}

// sluice runs the image's own binary, outside any container.
func sluice(args ...string) (string, error) { return command(sluiceBinary(), args...) }

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// must is used as must(t)(command(...)).
func must(t *testing.T) func(string, error) string {
	return func(out string, err error) string {
		t.Helper()
		check(t, err)
		return out
	}
}

// eventually polls until condition returns nil, and fails with its last error.
func eventually(t *testing.T, condition func() error) {
	t.Helper()
	poll, deadline := time.Tick(200*time.Millisecond), time.Now().Add(patience)
	for err := condition(); err != nil; err = condition() {
		if t.Failed() {
			t.Fatalf("giving up: %v", err)
		} else if time.Now().After(deadline) {
			t.Fatalf("still, after %v: %v", patience, err)
		}
		<-poll
	}
}

// tempDir returns a directory with some files, which a container's user can read too.
func tempDir(t *testing.T, files map[string]string) string {
	t.Helper()
	dir := t.TempDir()
	check(t, os.Chmod(dir, 0o755))
	for name, content := range files {
		path := filepath.Join(dir, name)
		check(t, errors.Join(os.WriteFile(path, []byte(content), 0o644), os.Chmod(path, 0o644)))
	}
	return dir
}

func newSecrets() map[string]string {
	return map[string]string{"secret": rand.Text() + rand.Text(), "token": rand.Text(), "read-token": rand.Text()}
}
