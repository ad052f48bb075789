package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

const (
	repoRoot = ".."
	// patience only turns a hang into a failure; nothing here measures speed.
	patience = 90 * time.Second
)

// sluiceBinary is the path of the program under test.
var sluiceBinary string

func TestMain(m *testing.M) {
	if err := buildAndRun(m); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func buildAndRun(m *testing.M) error {
	// The developer's own settings would act as flags.
	for _, entry := range os.Environ() {
		if name, _, _ := strings.Cut(entry, "="); strings.HasPrefix(name, "SLUICE_") {
			if err := os.Unsetenv(name); err != nil {
				return err
			}
		}
	}
	dir, err := os.MkdirTemp("", "sluice-e2e")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	sluiceBinary = filepath.Join(dir, "sluice")
	build := exec.Command("go", "build", "-o", sluiceBinary, "./cmd/sluice")
	build.Dir, build.Env = repoRoot, append(os.Environ(), "CGO_ENABLED=0")
	if out, err := build.CombinedOutput(); err != nil {
		return fmt.Errorf("building sluice: %w\n%s", err, out)
	}
	m.Run()
	return nil
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// missing ends a test that lacks something which CI must provide.
func missing(t *testing.T, format string, args ...any) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatalf(format, args...)
	}
	t.Skipf(format, args...)
}

// tool returns the path of a program; remedy says how to get it.
func tool(t *testing.T, name, remedy string) string {
	t.Helper()
	path, err := exec.LookPath(name)
	if err != nil {
		missing(t, "%s is not installed: %s", name, remedy)
	}
	return path
}

// python returns Debian's Python, which is the one that sees Debian's packages. It must have NumPy and the given modules.
func python(t *testing.T, modules ...string) string {
	t.Helper()
	const remedy = "install the packages that .ci/run lists"
	path := tool(t, "/usr/bin/python3", remedy)
	if r := start(t, exec.Command(path, "-c", "import "+strings.Join(append(modules, "numpy"), ", "))).wait(t); r.status != 0 {
		missing(t, "%s: %s", r.stderr, remedy)
	}
	return path
}

// realInput returns the path of one of the real inputs, which are read in place.
func realInput(t *testing.T, name string) string {
	t.Helper()
	dir, err := filepath.Abs(filepath.Join(repoRoot, "..", "shared", "data"))
	check(t, err)
	if _, err := os.Stat(dir); err != nil {
		t.Skipf("the real inputs, which are not part of the repository, are absent: %v", err)
	}
	return filepath.Join(dir, name)
}

// eventually polls until condition returns nil, and fails with its last error.
func eventually(t *testing.T, condition func() error) {
	t.Helper()
	poll, deadline := time.Tick(20*time.Millisecond), time.After(patience)
	for err := condition(); err != nil; err = condition() {
		select {
		case <-poll:
		case <-deadline:
			t.Fatalf("still, after %v: %v", patience, err)
		}
	}
}

func glob(t *testing.T, pattern ...string) []string {
	t.Helper()
	paths, err := filepath.Glob(filepath.Join(pattern...))
	check(t, err)
	return paths
}

func readFile(t *testing.T, path string) []byte {
	t.Helper()
	data, err := os.ReadFile(path)
	check(t, err)
	return data
}

// tempFile returns the path of a new file that lasts as long as the test.
func tempFile(t *testing.T, name string, data []byte) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	check(t, os.WriteFile(path, data, 0o644))
	return path
}
