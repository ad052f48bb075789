package e2e

import (
	"fmt"
	"io"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/sluicedb/sluice/internal/manual"
)

// reader follows a page of the manual in one shell, as a person would. It runs
// the blocks marked sh, python and sql, and saves one marked go as main.go. A block
// marked text is what the one before it prints, with "..." for anything. Any other
// block fails the test.
type reader struct {
	// elsewhere has the command lines that are not run, and what covers each instead.
	elsewhere map[string]string
	// swaps has what the page says, and what stands for it here, such as a free port.
	swaps map[string]string
	// servers has the blocks that run until they are interrupted.
	servers []string

	shell    *process
	keyboard io.Writer
	// dir is the shell's working directory.
	dir string
	// printed has the output of each block, by its text.
	printed map[string]string
}

// newReader starts a shell in dir. It finds what "go install" makes, or else the binary under test.
func newReader(t *testing.T, dir string) *reader {
	t.Helper()
	// The build cache is named, since it would otherwise move with the shim's.
	bin, cache := t.TempDir(), strings.TrimSpace(run(t, "go", "env", "GOCACHE"))
	cmd := exec.Command("bash", "-eu", "-o", "pipefail")
	cmd.Dir, cmd.SysProcAttr = dir, &syscall.SysProcAttr{Setpgid: true}
	cmd.Env = append(simulationEnv(), "GOCACHE="+cache, "GOBIN="+bin, "PATH="+bin+":"+filepath.Dir(sluiceBinary)+":"+os.Getenv("PATH"))
	keyboard, err := cmd.StdinPipe()
	check(t, err)
	r := &reader{shell: start(t, cmd), keyboard: keyboard, dir: dir, printed: map[string]string{}}
	t.Cleanup(func() {
		select {
		case <-r.shell.exited:
		default:
			if t.Failed() { // perhaps within a command that hangs
				_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL)
			}
			_ = keyboard.Close()
			r.shell.wait(t)
		}
	})
	r.sh(t, `trap 'for job in $(jobs -pr); do kill $job; done; wait' EXIT`)
	return r
}

// clone returns a copy of the repository, in which a page may leave files.
func clone(t *testing.T) string {
	t.Helper()
	dir := t.TempDir()
	for _, name := range lines(run(t, tool(t, "git", "apt-get install git"), "-C", repoRoot, "ls-files", "--cached", "--others", "--exclude-standard")) {
		data, err := os.ReadFile(filepath.Join(repoRoot, name))
		if os.IsNotExist(err) {
			continue // deleted, and not committed yet
		}
		check(t, err)
		check(t, os.MkdirAll(filepath.Join(dir, filepath.Dir(name)), 0o755))
		check(t, os.WriteFile(filepath.Join(dir, name), data, 0o644))
	}
	return dir
}

// usePython gives the shell a virtual environment that sees Debian's packages and no index.
// pip leaves dependencies alone, since it does not recognise Debian's h5py.
func (r *reader) usePython(t *testing.T, modules ...string) {
	t.Helper()
	r.sh(t, fmt.Sprintf(`%s -m venv --system-site-packages --without-pip %[2]q; source %[2]q/bin/activate
		pip() { python -m pip "$@" --no-index --no-deps --no-build-isolation; }`, python(t, modules...), t.TempDir()))
}

// enter runs a script, which must succeed, and returns the path of its output.
func (r *reader) enter(t *testing.T, script string) string {
	t.Helper()
	path, before := tempFile(t, "script", []byte(script)), r.shell.stdout.String()
	out := tempFile(t, "output", nil)
	_, err := fmt.Fprintf(r.keyboard, "source %q >%q 2>&1 </dev/null; pwd\n", path, out)
	check(t, err)
	eventually(t, func() error {
		select {
		case <-r.shell.exited:
			t.Fatalf("%s\nends with %v:\n%s", script, r.shell.cmd.ProcessState, readFile(t, out))
		default:
		}
		dir, ended := strings.CutSuffix(strings.TrimPrefix(r.shell.stdout.String(), before), "\n")
		if !ended {
			return fmt.Errorf("%s\nis running:\n%s", script, readFile(t, out))
		}
		r.dir = dir
		return nil
	})
	return out
}

// sh runs a script, which must succeed, and returns its standard output and error.
func (r *reader) sh(t *testing.T, script string) string {
	t.Helper()
	return string(readFile(t, r.enter(t, script)))
}

// follow goes through a page, named from the repository's root.
func (r *reader) follow(t *testing.T, name string) {
	t.Helper()
	page, err := manual.Read(filepath.Join(repoRoot, name))
	check(t, err)
	// A stale exception could one day cover something else.
	for _, text := range slices.Concat(slices.Collect(maps.Keys(r.elsewhere)), slices.Collect(maps.Keys(r.swaps)), r.servers) {
		if !slices.ContainsFunc(page.Blocks, func(b manual.Block) bool { return strings.Contains(b.Text, text) }) {
			t.Fatalf("%s no longer has %q", name, text)
		}
	}
	for blocks := page.Blocks; len(blocks) > 0; blocks = blocks[1:] {
		block, shown := blocks[0], "..."
		if len(blocks) > 1 && blocks[1].Language == "text" {
			blocks = blocks[1:]
			shown = r.swapped(blocks[0].Text)
		}
		differs := func(got string) error {
			if !resembles(got, shown) {
				return fmt.Errorf("%s:\n%sprints\n%s\nbut the page shows\n%s", block.Place, block.Text, got, shown)
			}
			return nil
		}
		if line := strings.TrimSpace(block.Text); slices.Contains(r.servers, line) {
			out := r.enter(t, r.swapped(line)+" &")
			eventually(t, func() error { return differs(string(readFile(t, out))) })
			continue
		}
		r.printed[block.Text] = r.do(t, block)
		if err := differs(r.printed[block.Text]); err != nil {
			t.Error(err)
		}
	}
}

func (r *reader) do(t *testing.T, block manual.Block) (output string) {
	t.Helper()
	text := r.swapped(block.Text)
	switch block.Language {
	case "sh":
		return r.sh(t, strings.Join(slices.DeleteFunc(lines(text), func(line string) bool { return r.elsewhere[line] != "" }), "\n"))
	case "python":
		launcher := ""
		if strings.Contains(text, "mpi4py") {
			launcher = strings.Join(twoRanks(t), " ")
		}
		return r.sh(t, fmt.Sprintf("%s python %q", launcher, tempFile(t, "example.py", []byte(text))))
	case "sql":
		d := openDuck(t)
		d.db.SetMaxOpenConns(1) // a setting is the connection's
		d.exec(t, "SET file_search_path = %s", sqlString(r.dir))
		header := d.rows(t, "SELECT string_agg(column_name, ' ') FROM (DESCRIBE %s)", strings.TrimRight(text, ";\n"))
		return strings.Join(append([]string{strings.Trim(header[0], `"`)}, d.rows(t, "%s", text)...), "\n")
	case "go":
		check(t, os.WriteFile(filepath.Join(r.dir, "main.go"), []byte(text), 0o644))
		t.Cleanup(func() { r.output(t, "go run") })
		return ""
	}
	t.Fatalf("%s: a block marked %q is neither run nor the output of one that is", block.Place, block.Language)
	return ""
}

func (r *reader) swapped(text string) string {
	for said, meant := range r.swaps {
		text = strings.ReplaceAll(text, said, meant)
	}
	return text
}

// output returns what was printed by the one block that has a phrase.
func (r *reader) output(t *testing.T, phrase string) string {
	t.Helper()
	var found []string
	for text, output := range r.printed {
		if strings.Contains(text, phrase) {
			found = append(found, output)
		}
	}
	if len(found) != 1 {
		t.Fatalf("%d blocks with %q were run, want one", len(found), phrase)
	}
	return found[0]
}

// resembles compares output with what a page shows, apart from spaces. There "..."
// is any text within a line, and on a line of its own any number of lines.
func resembles(output, shown string) bool {
	squeezed := func(line string) string { return strings.Join(strings.Fields(line), " ") }
	var got, pattern strings.Builder
	for _, line := range lines(output) {
		got.WriteString(squeezed(line) + "\n")
	}
	for _, line := range lines(shown) {
		if line = squeezed(line); line == "..." {
			pattern.WriteString(`(.*\n)*`)
		} else {
			pattern.WriteString(strings.ReplaceAll(regexp.QuoteMeta(line), `\.\.\.`, ".*") + `\n`)
		}
	}
	return regexp.MustCompile("^" + pattern.String() + "$").MatchString(got.String())
}
