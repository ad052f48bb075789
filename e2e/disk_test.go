package e2e

import (
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"
)

func TestSharedDirectoryOutlivesItsDaemons(t *testing.T) {
	c := startCluster(t, clusterOptions{sharedDir: true})
	want := slices.Concat(c.ingest(t, 1, particles(1, 30000)), c.ingest(t, 2, particles(2, 30000)))
	layout := c.run(t, "inspect", "run", "--epoch", "1", "--json")
	if decodeJSON[struct{ Stores int }](t, layout).Stores != 3 {
		t.Fatalf("not all three stores wrote the epoch: %s", layout)
	}
	for _, d := range c.daemons {
		d.stop(t, syscall.SIGTERM).ok(t)
	}

	// Permissions do not stop root, but any write, even of a file that is
	// removed again, brings some modification time up to date.
	past := time.Unix(1e9, 0)
	walk := func(visit func(path string, info fs.FileInfo) error) {
		check(t, filepath.Walk(c.dir, func(path string, info fs.FileInfo, err error) error {
			check(t, err)
			return visit(path, info)
		}))
	}
	walk(func(path string, _ fs.FileInfo) error { return os.Chtimes(path, past, past) })

	s := site{dir: c.dir}
	s.mustHold(t, "run", want)
	s.run(t, "verify", "run")
	mustContain(t, "ls", s.run(t, "ls"), "run")
	if got := s.run(t, "inspect", "run", "--epoch", "1", "--json"); got != layout {
		t.Errorf("inspect gives\n%s\nbut through the daemons it gave\n%s", got, layout)
	}
	walk(func(path string, info fs.FileInfo) error {
		if !info.ModTime().Equal(past) {
			return fmt.Errorf("reading wrote to %s", path)
		}
		return nil
	})
}

// smallDisk mounts a file system of 4 MiB for the length of the test.
func smallDisk(t *testing.T) string {
	t.Helper()
	if os.Geteuid() != 0 {
		missing(t, "only root can mount a tmpfs")
	}
	dir, mount, umount := t.TempDir(), tool(t, "mount", "apt-get install mount"), tool(t, "umount", "apt-get install mount")
	if r := start(t, exec.Command(mount, "-t", "tmpfs", "-o", "size=4m", "tmpfs", dir)).wait(t); r.status != 0 {
		missing(t, "cannot mount a tmpfs: %s", r.stderr)
	}
	t.Cleanup(func() { run(t, umount, dir) })
	return dir
}

func TestFullDisk(t *testing.T) {
	const full = "no space left on device"
	disk := smallDisk(t)
	s := site{dir: filepath.Join(disk, "data")}
	want := s.ingest(t, 1, particles(1, 20000))

	tooLarge := tempFile(t, "large.bin", packed(t, particles(2, 400_000)))
	s.try(t, ingestArgs(tooLarge, 2)...).fails(t, full, s.dir)
	s.try(t, ingestArgs(tooLarge, 1, "--replace")...).fails(t, full, s.dir)
	s.mustHold(t, "run", want)
	// This fits only if the failed epochs gave their space back.
	want = append(want, s.ingest(t, 2, particles(2, 100_000))...)

	// With not a block left, the first small write fails, and reading still works.
	filler := filepath.Join(disk, "filler")
	if err := os.WriteFile(filler, make([]byte, 4<<20), 0o644); err == nil {
		t.Fatal("the disk did not fill up")
	}
	few := particles(3, 10)
	s.try(t, ingestArgs(tempFile(t, "few.bin", packed(t, few)), 3)...).fails(t, full)
	s.mustHold(t, "run", want)
	s.run(t, "verify", "run")

	// Removing an epoch is the way out, and needs no space of its own.
	s.run(t, "rm", "run", "--epoch", "2")
	s.mustHold(t, "run", append(want[:20000], s.ingest(t, 3, few)...))
}

func TestFlippedBit(t *testing.T) {
	inBothModes(t, func(t *testing.T, s site) {
		rows := particles(1, 30000)
		s.ingest(t, 1, rows, "--replicas", "1") // or another copy would answer
		sound := s.ingest(t, 2, particles(2, 1000))

		// Columns are stored plain, so one row's x can be found by its bytes.
		x := string(packed(t, rows[:1])[12:])
		var damaged string
		for _, path := range glob(t, s.dir, "run", "epoch=1", "*.parquet") {
			data := readFile(t, path)
			if at := strings.Index(string(data), x); at >= 0 {
				data[at] ^= 1
				check(t, os.WriteFile(path, data, 0o644))
				damaged = filepath.Base(path)
			}
		}
		if damaged == "" {
			t.Fatal("no file holds the value that was to be damaged")
		}

		query := s.try(t, "query", "run", "--output", "csv")
		query.fails(t, "corrupt", damaged)
		if strings.Contains(query.stdout, fmt.Sprint(rows[0].ID)) {
			t.Error("the damaged row was returned")
		}
		verify := s.try(t, "verify", "run")
		verify.fails(t)
		mustContain(t, "verify", verify.stdout+verify.stderr, "corrupt", damaged)

		s.run(t, "verify", "run", "--epoch", "2")
		sameRows(t, "the other epoch", openDuck(t).read(t, s.export(t, "parquet", "run", "--epoch", "2")), sound)
	})
}
