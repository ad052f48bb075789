package cli

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/sluicedb/sluice/services"
)

func TestMain(m *testing.M) {
	// The user's own settings must not point the tests at the user's own data.
	if filepath.Base(os.Args[0]) != "sluice" {
		for _, v := range os.Environ() {
			if name, _, _ := strings.Cut(v, "="); strings.HasPrefix(name, "SLUICE_") {
				_ = os.Unsetenv(name)
			}
		}
	}
	testscript.Main(m, map[string]func(){"sluice": func() { os.Exit(Main(os.Args[1:])) }})
}

// TestScripts runs testdata/*.txtar, each with testdata/run.dump in its directory.
func TestScripts(t *testing.T) {
	testscript.Run(t, testscript.Params{
		Dir: "testdata",
		Setup: func(env *testscript.Env) error {
			env.Setenv("GORACE", "atexit_sleep_ms=0")
			dump, err := os.ReadFile("testdata/run.dump")
			return errors.Join(err, os.WriteFile(filepath.Join(env.WorkDir, "run.dump"), dump, 0o600))
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){"exits": exits, "records": records, "flip": flip, "daemon": daemon, "holds": holds},
	})
}

// exits STATUS ARG... runs sluice and wants that status.
func exits(ts *testscript.TestScript, _ bool, args []string) {
	status, err := 0, ts.Exec("sluice", args[1:]...)
	if e, ok := errors.AsType[*exec.ExitError](err); ok {
		status, err = e.ExitCode(), nil
	}
	if ts.Check(err); strconv.Itoa(status) != args[0] {
		ts.Fatalf("exit status %d, want %s", status, args[0])
	}
}

// records FILE FIRST COUNT writes raw energy:f32,id:u64 rows. For i from FIRST
// on, the energy is i/10 and the id is i below the greatest uint64.
func records(ts *testscript.TestScript, _ bool, args []string) {
	var first, count int
	_, err := fmt.Sscan(args[1]+" "+args[2], &first, &count)
	ts.Check(err)
	var data []byte
	for i := first; i < first+count; i++ {
		data = binary.LittleEndian.AppendUint32(data, math.Float32bits(float32(i)/10))
		data = binary.LittleEndian.AppendUint64(data, math.MaxUint64-uint64(i))
	}
	path := ts.MkAbs(args[0])
	ts.Check(os.MkdirAll(filepath.Dir(path), 0o700))
	ts.Check(os.WriteFile(path, data, 0o600))
}

// holds DATASET ID... tracks each id in the binary formats, none of which
// compresses, and wants its eight bytes there.
func holds(ts *testscript.TestScript, _ bool, args []string) {
	for _, id := range args[1:] {
		bits, err := strconv.ParseUint(strings.TrimPrefix(id, "-"), 10, 64)
		if ts.Check(err); id[0] == '-' {
			bits = -bits
		}
		for _, format := range []string{"parquet", "arrow", "arrow-stream", "npy"} {
			ts.Check(ts.Exec("sluice", "track", args[0], "--ids", id, "--output", format))
			if !strings.Contains(ts.ReadFile("stdout"), string(binary.LittleEndian.AppendUint64(nil, bits))) {
				ts.Fatalf("%s output lacks the id %s", format, id)
			}
		}
	}
}

// flip GLOB flips a bit in the first page of a Parquet file, and sets $FLIPPED to its name.
func flip(ts *testscript.TestScript, _ bool, args []string) {
	paths, err := filepath.Glob(ts.MkAbs(args[0]))
	ts.Check(err)
	data := []byte(ts.ReadFile(paths[0]))
	data[30] ^= 1
	ts.Check(os.Chmod(paths[0], 0o600))
	ts.Check(os.WriteFile(paths[0], data, 0o600))
	ts.Setenv("FLIPPED", filepath.Base(paths[0]))
}

// daemon ROLE [JOIN] starts one on a free port, and sets $ADDR.
func daemon(ts *testscript.TestScript, _ bool, args []string) {
	p, err := services.Start(context.Background(), services.Config{
		Role: args[0], Listen: "127.0.0.1:0", Join: args[1:], Data: ts.MkAbs("daemon-" + args[0]), Log: slog.New(slog.DiscardHandler),
	})
	ts.Check(err)
	ts.Defer(p.Stop)
	ts.Setenv("ADDR", p.Addr())
}
