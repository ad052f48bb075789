//go:build linux

package cli

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"
)

// workshop has what all tests of run share: the program of testdata/run/sim.c, and the shim's cache.
type workshop struct{ dir string }

func newWorkshop(t *testing.T) workshop {
	w := workshop{t.TempDir()}
	w.compile(t, "sim", "-O2", "-D_FORTIFY_SOURCE=2")
	return w
}

func (w workshop) compile(t *testing.T, name string, flags ...string) {
	t.Helper()
	if out, err := exec.Command("cc", append(flags, "-o", filepath.Join(w.dir, name), "testdata/run/sim.c")...).CombinedOutput(); err != nil {
		t.Fatalf("compiling %s: %v\n%s", name, err, out)
	}
}

// trial is one sluice run, in a directory of its own.
type trial struct {
	*testing.T
	workshop
	work, data, stock string
	env               []string

	cmd   *exec.Cmd
	stdin io.WriteCloser
	mu    sync.Mutex
	log   bytes.Buffer
}

func (w workshop) trial(t *testing.T) *trial {
	return &trial{T: t, workshop: w, work: t.TempDir(), data: t.TempDir(), stock: t.TempDir()}
}

func (r *trial) Write(p []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.log.Write(p)
}

func (r *trial) said() string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.log.String()
}

// put returns the word that has sim write some content.
func (r *trial) put(content ...string) string {
	f, err := os.CreateTemp(r.stock, "")
	check(r.T, err)
	defer f.Close()
	_, err = f.WriteString(strings.Join(content, ""))
	check(r.T, err)
	return "put=" + f.Name()
}

// start takes sluice's flags, and a program in which words are split at spaces, or a script for sh.
func (r *trial) start(flags string, program ...string) *trial {
	command := strings.Fields(strings.Join(program, " "))
	if program[0] == "sh" {
		command = []string{"sh", "-c", strings.Join(program[1:], " ")}
	}
	r.cmd = exec.CommandContext(r.Context(), "sluice", slices.Concat([]string{"run", "d"}, strings.Fields(flags), []string{"--"}, command)...)
	r.cmd.Dir, r.cmd.Stderr, r.cmd.WaitDelay = r.work, r, time.Minute
	r.cmd.Env = append(os.Environ(), "SLUICE_DATA="+r.data, "XDG_CACHE_HOME="+r.dir, "PATH="+r.dir+":"+os.Getenv("PATH"), "GORACE=atexit_sleep_ms=0")
	r.cmd.Env = append(r.cmd.Env, r.env...)
	var err error
	r.stdin, err = r.cmd.StdinPipe()
	check(r.T, err)
	check(r.T, r.cmd.Start())
	return r
}

func (r *trial) until(what string, condition func() bool) {
	r.Helper()
	for deadline := time.Now().Add(2 * time.Minute); !condition(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			r.Fatalf("waited in vain for %s:\n%s", what, r.said())
		}
	}
}

func (r *trial) await(text string) {
	r.Helper()
	r.until(text, func() bool { return strings.Contains(r.said(), text) })
}

// resume ends one of sim's waits.
func (r *trial) resume() {
	_, err := r.stdin.Write([]byte{'\n'})
	check(r.T, err)
}

// ends wants an exit status, -1 for a signal, and some phrases on standard error.
func (r *trial) ends(status int, phrases ...string) {
	r.Helper()
	defer time.AfterFunc(2*time.Minute, func() { _ = r.cmd.Process.Kill() }).Stop()
	if _ = r.cmd.Wait(); r.cmd.ProcessState.ExitCode() != status {
		r.Fatalf("%v, want status %d:\n%s", r.cmd.ProcessState, status, r.said())
	}
	for _, phrase := range phrases {
		if !strings.Contains(r.said(), phrase) {
			r.Errorf("no %q in:\n%s", phrase, r.said())
		}
	}
}

// child returns the process that another has started as a copy of sluice.
func (r *trial) child(parent int) (pid int) {
	r.Helper()
	r.until("a child", func() bool {
		stats, _ := filepath.Glob("/proc/[0-9]*/stat")
		for _, path := range stats {
			stat, _ := os.ReadFile(path)
			if f := strings.Fields(string(stat)); len(f) > 3 && strings.HasPrefix(f[1], "(capture-") && f[3] == strconv.Itoa(parent) {
				pid, _ = strconv.Atoi(f[0])
			}
		}
		return pid != 0
	})
	return pid
}

// rows are those of one writer at one step, with the ids from first on.
type rows struct{ step, first, count int }

func (s rows) each(use func(id int, ke float64)) {
	for id := s.first; id < s.first+s.count; id++ {
		use(id, float64((id*7919+s.step)%1000)+0.5)
	}
}

func (s rows) frame() string {
	var b strings.Builder
	fmt.Fprintf(&b, "ITEM: TIMESTEP\n%d\nITEM: NUMBER OF ATOMS\n%d\nITEM: BOX BOUNDS pp pp pp\n0 1\n0 1\n0 1\nITEM: ATOMS id ke\n", s.step, s.count)
	s.each(func(id int, ke float64) { fmt.Fprintf(&b, "%d %v\n", id, ke) })
	return b.String()
}

const (
	dumpFlags = "--capture dump* --key ke --id id"
	rawFlags  = "--capture *.bin --schema id:i64,ke:f64 --key ke"
)

func (s rows) raw() string {
	var b []byte
	s.each(func(id int, ke float64) {
		b, _ = binary.Append(b, binary.LittleEndian, struct {
			ID int64
			KE float64
		}{int64(id), ke})
	})
	return string(b)
}

// holds wants the dataset to have exactly these rows.
func (r *trial) holds(all ...rows) {
	r.Helper()
	r.holdsAt([]string{"--data", r.data}, "epoch,id,ke", all...)
}

func (r *trial) holdsAt(target []string, columns string, all ...rows) {
	r.Helper()
	var want []string
	for _, s := range all {
		s.each(func(id int, ke float64) { want = append(want, fmt.Sprintf("%d,%d,%v", s.step, id, ke)) })
	}
	var out, messages bytes.Buffer
	run(r.Context(), append([]string{"query", "d", "--columns", columns, "--output", "csv"}, target...), &out, &messages)
	got := strings.Fields(strings.TrimPrefix(out.String(), columns))
	slices.Sort(got)
	if slices.Sort(want); !slices.Equal(got, want) {
		r.Errorf("the dataset has %d rows, which are not the %d wanted (%s):\n%s", len(got), len(want), &messages, r.said())
	}
}

// leaves wants the working directory to have exactly these files, given as a glob and then its content.
func (r *trial) leaves(files ...string) {
	r.Helper()
	var found []string
	check(r.T, filepath.WalkDir(r.work, func(path string, e os.DirEntry, err error) error {
		if err == nil && !e.IsDir() {
			found = append(found, path[len(r.work):])
		}
		return err
	}))
	if len(found) != len(files)/2 {
		r.Fatalf("the files are %v, want %d:\n%s", found, len(files)/2, r.said())
	}
	for pair := range slices.Chunk(files, 2) {
		paths, _ := filepath.Glob(filepath.Join(r.work, pair[0]))
		if len(paths) != 1 {
			r.Fatalf("no %s among %v", pair[0], found)
		}
		got, err := os.ReadFile(paths[0])
		if check(r.T, err); string(got) != pair[1] {
			r.Errorf("%s has %d bytes, %.60q, want %d, %.60q:\n%s", pair[0], len(got), got, len(pair[1]), pair[1], r.said())
		}
	}
}

// asRank returns what mpirun would put before a command.
func asRank(rank, size, local int) string {
	return fmt.Sprintf("OMPI_COMM_WORLD_RANK=%d OMPI_COMM_WORLD_SIZE=%d OMPI_COMM_WORLD_LOCAL_SIZE=%d", rank, size, local)
}
