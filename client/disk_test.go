package client_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"
	"testing"

	"github.com/parquet-go/parquet-go"

	"github.com/sluicedb/sluice/client"
	"github.com/sluicedb/sluice/internal/vfs"
	"github.com/sluicedb/sluice/internal/vfs/vfstest"
)

// These helpers keep numbered versions of epochs on a file system in memory,
// and tell which of them a directory holds.

const dataDir = "/scratch/data"

type versioned struct {
	Key     int32 `parquet:"key"`
	Version int32 `parquet:"version"`
}

// rowsOf makes each version a different size, from 1 on.
func rowsOf(version int) []versioned {
	rows := make([]versioned, 20+version)
	for i := range rows {
		rows[i] = versioned{int32(i), int32(version)}
	}
	return rows
}

// state maps a published directory, such as "run/epoch=1", to its version.
type state map[string]int

func place(dataset string, epoch int64) string { return fmt.Sprintf("%s/epoch=%d", dataset, epoch) }

func write[T any](ctx context.Context, c *client.Client, epoch client.EpochSpec, rows ...T) (client.EpochInfo, error) {
	w, err := client.NewWriter[T](ctx, c, epoch)
	if err != nil {
		return client.EpochInfo{}, err
	}
	defer w.Close()
	if err := w.Write(rows...); err != nil {
		return client.EpochInfo{}, err
	}
	return w.Commit()
}

func put(ctx context.Context, c *client.Client, dataset string, epoch int64, version int) error {
	_, err := write(ctx, c, client.EpochSpec{Dataset: dataset, Epoch: epoch, Key: "key", Replace: true, Partitions: 2, Tuning: client.Tuning{Pivots: 2}}, rowsOf(version)...)
	return err
}

// using runs a process on a file system.
func using(fsys vfs.FS, use func(*client.Client)) {
	c := must(client.Open(dataDir, client.WithFS(fsys), client.WithMemory(smallMemory)))
	defer c.Close()
	use(c)
}

func versionOf(rows []versioned) (int, error) {
	if len(rows) == 0 || !slices.Equal(rows, rowsOf(int(rows[0].Version))) {
		return 0, fmt.Errorf("these rows are no whole version: %v", rows)
	}
	return int(rows[0].Version), nil
}

// queried returns what Sluice shows, and checks that looking writes nothing.
func queried(t *testing.T, fsys *vfstest.FS) state {
	t.Helper()
	s, ops := state{}, len(fsys.Ops())
	using(fsys, func(c *client.Client) {
		for info, err := range c.List(t.Context(), "", client.Epochs{}) {
			ok(t, err)
			rows, err := collect(client.Rows[versioned](t.Context(), c, client.Query{Dataset: info.Dataset, Epochs: client.At(info.Epoch)}))
			ok(t, err)
			s[place(info.Dataset, info.Epoch)], err = versionOf(rows)
			ok(t, err)
		}
	})
	if wrote := fsys.Ops()[ops:]; len(wrote) > 0 {
		t.Fatalf("reading wrote: %v", wrote)
	}
	return s
}

// published returns what any other Parquet reader sees.
func published(t *testing.T, fsys *vfstest.FS) state {
	t.Helper()
	rows := map[string][]versioned{}
	for name := range fsys.Tree(dataDir) {
		if name[0] != '_' && strings.HasSuffix(name, ".parquet") {
			data := must(vfs.ReadFile(fsys, path.Join(dataDir, name)))
			more, err := parquet.Read[versioned](bytes.NewReader(data), int64(len(data)))
			ok(t, err)
			rows[path.Dir(name)] = append(rows[path.Dir(name)], more...)
		}
	}
	s := state{}
	for dir, rows := range rows {
		slices.SortFunc(rows, func(a, b versioned) int { return int(a.Key - b.Key) })
		var err error
		s[dir], err = versionOf(rows)
		ok(t, err)
	}
	return s
}

// wantTidy checks that a directory holds these epochs, soundly, and nothing else.
func wantTidy(t *testing.T, fsys *vfstest.FS, want state) {
	t.Helper()
	if got, outside := queried(t, fsys), published(t, fsys); !maps.Equal(got, want) || !maps.Equal(outside, want) {
		t.Fatalf("Sluice shows %v and other readers see %v, want %v", got, outside, want)
	}
	// The lock of an identity is taken once in a directory's life, so at worst one empty file stays.
	allowed := map[string]bool{"_volume": true, "_volume.lock": true, "_staging": true, "_catalog/id": true, "_catalog/.reserve": true, "_catalog/id.lock": true}
	commits := map[string]string{}
	using(fsys, func(c *client.Client) {
		for _, info := range must(collect(c.List(t.Context(), "", client.Epochs{}))) {
			allowed[fmt.Sprintf("_catalog/epochs/%s/%d", info.Dataset, info.Epoch)] = true
			commits[place(info.Dataset, info.Epoch)] = info.Commit
			ok(t, verify(t.Context(), c, info.Dataset, client.At(info.Epoch)))
		}
	})
	for name := range fsys.Tree(dataDir) {
		if commit := commits[path.Dir(name)]; !allowed[name] && (commit == "" || !strings.Contains(path.Base(name), commit)) {
			t.Fatalf("%s is left over", name)
		}
	}
}

var errProblems = errors.New("verify found problems")

func verify(ctx context.Context, c *client.Client, dataset string, epochs client.Epochs) error {
	verdicts, err := collect(c.Verify(ctx, dataset, epochs))
	for _, v := range verdicts {
		if len(v.Problems) > 0 {
			return fmt.Errorf("%w: %v", errProblems, v.Problems)
		}
	}
	return err
}
