package e2e

import (
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
)

const (
	module     = "github.com/sluicedb/sluice"
	releaseTag = "v1.2.3"
)

const sdkProgram = `package main

import (
	"context"
	"fmt"
	"log"

	"github.com/sluicedb/sluice/client"
)

func main() {
	c, err := client.Open("sluice-data")
	if err != nil {
		log.Fatal(err)
	}
	defer c.Close()
	type atom struct {
		ID int64
		Ke float64
	}
	for a, err := range client.Rows[atom](context.Background(), c, client.Query{Dataset: "run", Min: 2}) {
		fmt.Println(a, err)
	}
}
`

// newcomer has a tagged repository of the working tree, and nothing else of the checkout.
type newcomer struct {
	origin string
	env    []string
}

func newNewcomer(t *testing.T) newcomer {
	tool(t, "git", "apt-get install git")
	home := t.TempDir()
	n := newcomer{filepath.Join(home, "origin"), append(os.Environ(),
		"CGO_ENABLED=0", "GOFLAGS=-trimpath -modcacherw", "GOWORK=off", "GOTOOLCHAIN=local",
		"GIT_CONFIG_GLOBAL=/dev/null", "GIT_CONFIG_NOSYSTEM=1", "GIT_ALLOW_PROTOCOL=file",
	)}
	root, err := filepath.Abs(repoRoot)
	check(t, err)
	n.run(t, home, "git", "init", "-q", n.origin)
	n.run(t, n.origin, "git", "--work-tree", root, "add", "-A")
	n.run(t, n.origin, "git", "-c", "user.name=test", "-c", "user.email=test@example.invalid", "commit", "-qm", "Release")
	n.run(t, n.origin, "git", "tag", releaseTag)
	n.run(t, n.origin, "git", "reset", "-q", "--hard")
	return n
}

// fetching has Go take this module from origin and the others from the build's cache, so that no host is asked for it.
// Its own module cache keeps the made-up release out of the developer's.
func (n newcomer) fetching(t *testing.T) newcomer {
	n.run(t, n.origin, "go", "mod", "download") // what only the tests import may not be there yet
	cache := strings.TrimSpace(n.run(t, n.origin, "go", "env", "GOMODCACHE"))
	n.env = append(n.env,
		"GOMODCACHE="+t.TempDir(), "GOPROXY=file://"+filepath.Join(cache, "cache", "download"), "GOPRIVATE="+module, "GONOPROXY="+module, "GOSUMDB=off",
		"GIT_CONFIG_COUNT=1", "GIT_CONFIG_KEY_0=url.file://"+n.origin+".insteadOf", "GIT_CONFIG_VALUE_0=https://"+module,
	)
	return n
}

// run is without the usual patience, which a cold build would exhaust.
func (n newcomer) run(t *testing.T, dir string, words ...string) string {
	t.Helper()
	var stderr strings.Builder
	cmd := exec.CommandContext(t.Context(), words[0], words[1:]...)
	cmd.Dir, cmd.Env, cmd.Stderr = dir, n.env, &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%v: %v\n%s%s", words, err, out, &stderr)
	}
	return string(out)
}

// try captures a program's dump, for which the binary must bring its own shim, and returns where it did.
func (n newcomer) try(t *testing.T, sluice string) (dir string) {
	dir = t.TempDir()
	n.env = append(n.env, "XDG_CACHE_HOME="+t.TempDir())
	dump := tempFile(t, "step", []byte("ITEM: TIMESTEP\n7\nITEM: NUMBER OF ATOMS\n3\nITEM: ATOMS id ke\n1 4.5\n2 0.5\n3 2.5\n"))
	n.run(t, dir, sluice, "run", "run", "--capture", "dump.*", "--key", "ke", "--", "sh", "-c", `cat "$0" > dump.7`, dump)
	if got := n.run(t, dir, sluice, "query", "run", "--min", "2", "--output", "csv"); got != "epoch,id,ke\n7,3,2.5\n7,1,4.5\n" {
		t.Errorf("the captured rows are\n%s", got)
	}
	return dir
}

func TestRelease(t *testing.T) {
	n := newNewcomer(t)

	t.Run("archive", func(t *testing.T) {
		platform := runtime.GOOS + "/" + runtime.GOARCH
		name, dist, dir := "sluice-"+releaseTag+"-"+strings.ReplaceAll(platform, "/", "-"), filepath.Join(n.origin, "dist"), t.TempDir()
		n.run(t, n.origin, "make", "dist", "PLATFORMS="+platform)
		mustContain(t, "sha256sum", n.run(t, dist, "sha256sum", "-c", "SHA256SUMS"), name+".tar.gz: OK")
		n.run(t, dir, "tar", "-xzf", filepath.Join(dist, name+".tar.gz"))
		dir = filepath.Join(dir, name)
		sluice := filepath.Join(dir, "sluice")
		mustContain(t, "sluice version", n.run(t, dir, sluice, "version"), "sluice "+releaseTag+"\n", n.run(t, n.origin, "git", "rev-parse", "HEAD"))
		for _, path := range []string{"LICENSE", "README.md", "docs/commands.md", "capture/shim.c", "python/sluice/api.binpb", "licenses/go/LICENSE"} {
			readFile(t, filepath.Join(dir, path))
		}
		stamp := n.run(t, dir, "go", "version", "-m", sluice)
		mustContain(t, "the binary's stamp", stamp, "CGO_ENABLED=0", "\tdep\t")
		for _, line := range lines(stamp) {
			if f := strings.Fields(line); f[0] == "dep" && len(glob(t, dir, "licenses", f[1], "*[Ll][Ii][Cc][Ee][Nn]*")) == 0 {
				t.Errorf("%s is linked in, and its licence is not in the archive", f[1])
			}
		}
		n.try(t, sluice)
	})

	t.Run("go install and the SDK", func(t *testing.T) {
		n, bin := n.fetching(t), t.TempDir()
		n.env = append(n.env, "GOBIN="+bin)
		n.run(t, bin, "go", "install", module+"/cmd/sluice@latest")
		sluice := filepath.Join(bin, "sluice")
		mustContain(t, "sluice version", n.run(t, bin, sluice, "version"), "sluice "+releaseTag+"\n")

		dir := n.try(t, sluice)
		check(t, os.WriteFile(filepath.Join(dir, "main.go"), []byte(sdkProgram), 0o644))
		n.run(t, dir, "go", "mod", "init", "example.com/analysis")
		n.run(t, dir, "go", "mod", "edit", "-require", module+"@"+releaseTag)
		if got := n.run(t, dir, "go", "run", "-mod=mod", "."); got != "{3 2.5} <nil>\n{1 4.5} <nil>\n" {
			t.Errorf("the program read\n%s", got)
		}
	})
}
