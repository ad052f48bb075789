package compat

import (
	"archive/tar"
	"bytes"
	"flag"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/klauspost/compress/zstd"

	"github.com/sluicedb/sluice/client"
)

var record = flag.String("record", "", "keep what TestTodaysData writes as testdata/`NAME`, which must not exist")

// The parts of a recording. The cluster's directories are packed because etcd fills its files with zeros in advance.
const (
	dataName    = "data"
	emptyName   = "empty-directories"
	clusterName = "cluster.tar.zst"
)

// fill stores the contents. Small epochs overlap, and so can be compacted, only if several stores wrote them.
func fill(t *testing.T, sit, withTwoStores sitting) {
	ctx := t.Context()
	withTwoStores(t, func(t *testing.T, c *client.Client) {
		local.write(t, c)
		compacted.write(t, c)
		progress := collect(t, c.Compact(ctx, client.Compaction{Dataset: compacted.spec.Dataset, Epochs: client.At(compacted.spec.Epoch)}))
		if progress[len(progress)-1].Steps == 0 {
			t.Fatal("there was nothing to compact")
		}
	})
	sit(t, func(t *testing.T, c *client.Client) {
		first := replaced
		first.rows = removed.rows
		for _, e := range []epoch[wide]{plain, first, replaced, empty, removed} {
			e.write(t, c)
		}
		paged.write(t, c)
		keyless.write(t, c)
		_, err := c.Remove(ctx, removed.spec.Dataset, client.At(removed.spec.Epoch))
		ok(t, err)

		hot := plain.query()
		hot.Min = hotFrom
		_, _, err = c.Table("hot").Save(ctx, hot, false)
		ok(t, err)

		for object, tags := range storedTags {
			ok(t, c.AddTags(ctx, object, append([]client.Tag{{Name: "mistake", Value: "taken"}}, tags...)...))
			_, err = c.RemoveTags(ctx, object, client.Untag{Names: []string{"mistake"}})
			ok(t, err)
		}
	})
	for n := range noteSittings {
		sit(t, func(t *testing.T, c *client.Client) { ok(t, c.Table("notes").Load(ctx, noteOps(n)...)) })
	}
}

// TestTodaysData keeps the means of recording in working order, and with -record uses them.
func TestTodaysData(t *testing.T) {
	data := t.TempDir()
	fill(t, embedded(data), cluster("dir", data, data, data))
	embedded(data)(t, asRecorded().check)
	for kind, least := range map[string]int{"range": 1, "run": 1, "log": 2} {
		if files, _ := filepath.Glob(filepath.Join(data, "_tables", "*.notes", "*."+kind)); len(files) < least {
			t.Errorf("the table has %d %s files, want %d", len(files), kind, least)
		}
	}
	if *record == "" {
		return
	}

	stores := t.TempDir()
	fill(t, replicated(stores), replicated(stores))
	replicated(stores)(t, awaitCopies)
	if t.Failed() {
		return
	}
	recording := filepath.Join("testdata", *record)
	ok(t, os.Mkdir(recording, 0o755))
	// The reserve is only ballast, which a directory whose disk was once full lacks too.
	ok(t, os.Remove(filepath.Join(data, "_catalog", ".reserve")))
	var empties strings.Builder
	walk(t, data, func(path string, isDir bool, _ []byte) {
		if entries, _ := os.ReadDir(filepath.Join(data, path)); isDir && len(entries) == 0 {
			empties.WriteString(path + "\n")
		}
	})
	ok(t, os.CopyFS(filepath.Join(recording, dataName), os.DirFS(data)))
	ok(t, os.WriteFile(filepath.Join(recording, emptyName), []byte(empties.String()), 0o644))
	ok(t, os.WriteFile(filepath.Join(recording, clusterName), pack(t, stores), 0o644))
	t.Logf("add to recordings in data_test.go: %q: %q,", *record, digest(t, recording, false))
}

func pack(t *testing.T, dir string) []byte {
	var packed bytes.Buffer
	z, err := zstd.NewWriter(&packed, zstd.WithEncoderLevel(zstd.SpeedBestCompression))
	ok(t, err)
	w := tar.NewWriter(z)
	ok(t, w.AddFS(os.DirFS(dir)))
	ok(t, w.Close())
	ok(t, z.Close())
	return packed.Bytes()
}

func unpack(t *testing.T, archive string) (dir string) {
	f, err := os.Open(archive)
	ok(t, err)
	defer f.Close()
	z, err := zstd.NewReader(f)
	ok(t, err)
	defer z.Close()
	dir = t.TempDir()
	for r := tar.NewReader(z); ; {
		h, err := r.Next()
		if err == io.EOF {
			return dir
		}
		ok(t, err)
		path, mode := filepath.Join(dir, h.Name), h.FileInfo().Mode()
		if mode.IsDir() {
			ok(t, os.Mkdir(path, mode.Perm()))
			continue
		}
		content := make([]byte, h.Size)
		_, err = io.ReadFull(r, content)
		ok(t, err)
		ok(t, os.WriteFile(path, content, mode.Perm()))
	}
}
