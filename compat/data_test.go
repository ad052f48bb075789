package compat

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/sluicedb/sluice/client"
	"github.com/sluicedb/sluice/internal/envelope"
	"github.com/sluicedb/sluice/services"
)

// recordings has the digest of each directory in testdata. Lines are only ever added.
var recordings = map[string]string{
	"format1": "d101daad3098167ae8c7e26a78f437cd",
}

// leastMemory lets little data fill a store's buffers.
const leastMemory = 1 << 20

// walk visits all that is below dir, in order of path.
func walk(t *testing.T, dir string, visit func(path string, isDir bool, content []byte)) {
	tree := os.DirFS(dir)
	ok(t, fs.WalkDir(tree, ".", func(path string, d fs.DirEntry, err error) error {
		var content []byte
		if err == nil && !d.IsDir() {
			content, err = fs.ReadFile(tree, path)
		}
		if err == nil {
			visit(path, d.IsDir(), content)
		}
		return err
	}))
}

// digest covers the names and bytes of files, and with dirs set the names of directories.
func digest(t *testing.T, dir string, dirs bool) string {
	h := sha256.New()
	walk(t, dir, func(path string, isDir bool, content []byte) {
		if dirs || !isDir {
			fmt.Fprintf(h, "%q %d %s", path, len(content), content)
		}
	})
	return fmt.Sprintf("%.16x", h.Sum(nil))
}

func TestRecordingsAreUnchanged(t *testing.T) {
	if name := fmt.Sprint("format", envelope.Version); recordings[name] == "" {
		t.Errorf("the format that this build writes has no recording; CONTRIBUTING.md says how to add %s", name)
	}
	entries, err := os.ReadDir("testdata")
	if ok(t, err); len(entries) != len(recordings) {
		t.Errorf("testdata has %d recordings, and %d are listed", len(entries), len(recordings))
	}
	for name, want := range recordings {
		if digest(t, filepath.Join("testdata", name), false) != want {
			t.Errorf("testdata/%s has changed. Users have data like it, so restore it and mend the code that reads it", name)
		}
	}
}

func eachRecording(t *testing.T, test func(t *testing.T, recording string)) {
	for name := range recordings {
		t.Run(name, func(t *testing.T) { test(t, filepath.Join("testdata", name)) })
	}
}

// copyData returns a copy of a recording's data directory, with the empty directories that git cannot keep.
func copyData(t *testing.T, recording string) string {
	dir := t.TempDir()
	ok(t, os.CopyFS(dir, os.DirFS(filepath.Join(recording, dataName))))
	list, err := os.ReadFile(filepath.Join(recording, emptyName))
	ok(t, err)
	for path := range strings.FieldsSeq(string(list)) {
		ok(t, os.MkdirAll(filepath.Join(dir, path), 0o755))
	}
	return dir
}

// sitting is a client's use of some data, from opening it to closing it.
type sitting func(t *testing.T, use func(*testing.T, *client.Client))

func embedded(dir string) sitting {
	return func(t *testing.T, use func(*testing.T, *client.Client)) {
		c, err := client.Open(dir, client.WithMemory(leastMemory))
		ok(t, err)
		defer c.Close()
		use(t, c)
	}
}

// cluster runs a daemon of each role and a second store. The directories may all be the same.
func cluster(catalog, reneg, first, second string) sitting {
	return func(t *testing.T, use func(*testing.T, *client.Client)) {
		var addrs []string
		var stopping sync.WaitGroup
		defer stopping.Wait()
		for _, config := range []services.Config{
			{Role: "reneg", Data: reneg, Catalog: catalog}, {Role: "store", Data: first}, {Role: "store", Data: second}, {Role: "shuffle"}, {Role: "query"},
		} {
			config.Listen, config.Join, config.Memory, config.Log = "127.0.0.1:0", addrs, leastMemory, slog.New(slog.DiscardHandler)
			config.DeadAfter = time.Minute // so that a busy machine is no failure
			p, err := services.Start(t.Context(), config)
			ok(t, err)
			defer stopping.Go(p.Stop)
			addrs = append(addrs, p.Addr())
		}
		var c *client.Client
		for _, addr := range addrs { // each must have heard of all
			var err error
			c, err = client.Dial(t.Context(), addr)
			ok(t, err)
			defer c.Close()
			eventually(t, func() error {
				s, err := c.Status(t.Context())
				if stores := filter(s.Members, func(m client.Member) bool { return m.Volume != "" }); !s.Ready || len(s.Members) < len(addrs) || len(stores) < 2 {
					return cmp.Or(err, fmt.Errorf("the cluster is %+v", s))
				}
				return nil
			})
		}
		use(t, c)
	}
}

func replicated(dir string) sitting {
	return cluster("etcd", filepath.Join(dir, "reneg"), filepath.Join(dir, "first"), filepath.Join(dir, "second"))
}

func eventually(t *testing.T, condition func() error) {
	t.Helper()
	poll, giveUp := time.Tick(10*time.Millisecond), time.After(time.Minute)
	for err := condition(); err != nil; err = condition() {
		select {
		case <-poll:
		case <-giveUp:
			t.Fatal(err)
		}
	}
}

// awaitCopies returns once every epoch and table has two.
func awaitCopies(t *testing.T, c *client.Client) {
	for _, e := range collect(t, c.List(t.Context(), "", client.Epochs{})) {
		if e.Replicas != 2 {
			t.Errorf("epoch %d of %s has %d copies", e.Epoch, e.Dataset, e.Replicas)
		}
	}
	eventually(t, func() error {
		tables, err := c.Tables(t.Context())
		if lacking := filter(tables, func(t client.TableInfo) bool { return t.Replicas != 2 }); len(lacking) > 0 {
			err = fmt.Errorf("tables lack copies: %+v", lacking)
		}
		return err
	})
}

func TestOldDataIsReadWithoutAWrite(t *testing.T) {
	eachRecording(t, func(t *testing.T, recording string) {
		dir := copyData(t, recording)
		before := digest(t, dir, true)
		if embedded(dir)(t, asRecorded().check); digest(t, dir, true) != before {
			t.Error("reading changed the directory")
		}
	})
}

func TestOldDataCanBeWrittenTo(t *testing.T) {
	eachRecording(t, func(t *testing.T, recording string) {
		m, sit := asRecorded(), embedded(copyData(t, recording))
		sit(t, m.change)
		sit(t, m.check)
	})
}

func TestAnOldClusterStartsAgain(t *testing.T) {
	eachRecording(t, func(t *testing.T, recording string) {
		replicated(unpack(t, filepath.Join(recording, clusterName)))(t, func(t *testing.T, c *client.Client) {
			m := asRecorded()
			awaitCopies(t, c)
			m.check(t, c)
			m.change(t, c)
			m.check(t, c)
		})
	})
}
