package e2e

import (
	"encoding/json"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/sluicedb/sluice/client"
)

// site is somewhere that Sluice keeps data: a directory, or a cluster.
type site struct {
	// dir is the data directory; for a cluster, a pattern that matches its stores'.
	dir string
	// addr is the daemon to dial; empty if embedded.
	addr string
}

func embedded(t *testing.T) site { return site{dir: filepath.Join(t.TempDir(), "data")} }

// inBothModes runs a test on a new directory and on a new cluster.
func inBothModes(t *testing.T, test func(*testing.T, site)) {
	t.Run("embedded", func(t *testing.T) { test(t, embedded(t)) })
	t.Run("cluster", func(t *testing.T) { test(t, startCluster(t, clusterOptions{}).site) })
}

func (s site) command(args ...string) *exec.Cmd {
	where := []string{"--data", s.dir}
	if s.addr != "" {
		where = []string{"--addr", s.addr}
	}
	return exec.Command(sluiceBinary, slices.Concat(args, where)...)
}

// try runs a data command that may fail.
func (s site) try(t *testing.T, args ...string) result {
	t.Helper()
	return start(t, s.command(args...)).wait(t)
}

// run runs a data command that must succeed, and returns its standard output.
func (s site) run(t *testing.T, args ...string) string {
	t.Helper()
	return s.try(t, args...).ok(t)
}

func (s site) count(t *testing.T, dataset string, flags ...string) int {
	t.Helper()
	out := s.run(t, append([]string{"query", dataset, "--count"}, flags...)...)
	n, err := strconv.Atoi(strings.TrimSuffix(out, "\n"))
	check(t, err)
	return n
}

// export returns the path of a file that holds a query's result.
func (s site) export(t *testing.T, format, dataset string, flags ...string) string {
	t.Helper()
	out := s.run(t, append([]string{"query", dataset, "--output", format}, flags...)...)
	return tempFile(t, "result."+format, []byte(out))
}

// sdk returns a client that lasts as long as the test.
func (s site) sdk(t *testing.T) *client.Client {
	t.Helper()
	var c *client.Client
	var err error
	if s.addr == "" {
		c, err = client.Open(s.dir)
	} else {
		c, err = client.Dial(t.Context(), s.addr)
	}
	check(t, err)
	t.Cleanup(func() { check(t, c.Close()) })
	return c
}

// published is the pattern by which outside readers find a dataset.
func (s site) published(dataset string) string {
	return filepath.Join(s.dir, dataset, "epoch=*", "*.parquet")
}

// staged lists the files of unfinished epochs under a data directory.
func staged(t *testing.T, dir string) []string {
	t.Helper()
	return glob(t, dir, "_staging", "*", "*")
}

func decodeJSON[T any](t *testing.T, text string) (value T) {
	t.Helper()
	if err := json.Unmarshal([]byte(text), &value); err != nil {
		t.Fatalf("%v in %.500s", err, text)
	}
	return value
}
