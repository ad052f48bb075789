package client_test

import (
	"errors"
	"maps"
	"path"
	"slices"
	"strings"
	"testing"

	"github.com/sluicedb/sluice/client"
	"github.com/sluicedb/sluice/internal/vfs"
	"github.com/sluicedb/sluice/internal/vfs/vfstest"
)

// damageable writes an epoch with keyed and keyless runs, and returns a check
// that every read of a copy gives the right answer or ErrCorrupt.
func damageable(t *testing.T) (*vfstest.FS, func(c *client.Client) (noticed bool)) {
	fsys, trial := vfstest.New(), newTrial(t, nil)
	using(fsys, func(c *client.Client) {
		trial.client, trial.name = c, "run"
		trial.write(generate(trial.rand, "k:f32,"+textPayload, shapeNamed("some-nan"), 60), 1)
	})
	part := selection{min: "0", max: "100"}
	keyed, _ := trial.epochs[0].scan(part)
	return fsys, func(c *client.Client) bool {
		rows, columns, _, err := fetch(t.Context(), c, client.Query{Dataset: "run"})
		if err != nil {
			wantError(t, err, client.ErrCorrupt)
		}
		// The rows that came before an error must be right too.
		if err == nil {
			ok(t, sameRows(rows, trial.ties(selection{}, false, columns), 0))
		} else if len(rows) > 0 {
			ok(t, sameRows(rows, trial.ties(selection{}, false, columns), len(rows)))
		}
		if n, _, err := c.Count(t.Context(), trial.query(part)); !errors.Is(err, client.ErrCorrupt) && (err != nil || n != int64(len(keyed))) {
			t.Fatalf("counted %d (%v), want %d", n, err, len(keyed))
		}
		return err != nil
	}
}

func TestFlippedBits(t *testing.T) {
	t.Parallel()
	sound, read := damageable(t)
	r, files, noticed := newRand(t), sound.Tree(dataDir), 0
	delete(files, "_catalog/.reserve") // it only takes up room
	for _, name := range slices.Sorted(maps.Keys(files)) {
		// Every byte of a small file, and some 300 of a larger one.
		for at := 0; at < files[name]; at += 1 + r.IntN(1+files[name]/150) {
			fsys := sound.AfterKill()
			fsys.FlipBit(path.Join(dataDir, name), 8*at+r.IntN(8))
			using(fsys, func(c *client.Client) {
				if read(c) {
					noticed++
				}
				err := verify(t.Context(), c, "run", client.Epochs{})
				if name == "_catalog/id" { // only writers use it
					err = put(t.Context(), c, "run", 1, 1)
				}
				if !errors.Is(err, errProblems) && !errors.Is(err, client.ErrCorrupt) || !strings.Contains(err.Error(), strings.TrimPrefix(name, "_catalog/")) {
					t.Fatalf("byte %d of %s is damaged, but the verdict is: %v", at, name, err)
				}
			})
		}
	}
	if noticed == 0 {
		t.Error("no query met any of the damage")
	}
}

func TestMissingAndShortFiles(t *testing.T) {
	t.Parallel()
	sound, read := damageable(t)
	for name, size := range sound.Tree(dataDir + "/run") {
		for _, keep := range []int{-1, 0, 5, size / 2, size - 1} {
			fsys, file := sound.AfterKill(), path.Join(dataDir, "run", name)
			data := must(vfs.ReadFile(fsys, file))
			if ok(t, fsys.Remove(file)); keep >= 0 {
				ok(t, vfs.WriteFile(fsys, file, data[:keep]))
			}
			using(fsys, func(c *client.Client) {
				read(c)
				wantError(t, verify(t.Context(), c, "run", client.Epochs{}), errProblems, name)
				// A damaged epoch can be written again.
				ok(t, put(t.Context(), c, "run", 0, 1))
			})
			wantTidy(t, fsys, state{place("run", 0): 1})
		}
	}
}

func TestForeignFiles(t *testing.T) {
	fsys := vfstest.New()
	c := open(t, dataDir, client.WithFS(fsys))
	ok(t, put(t.Context(), c, "run", 1, 1))
	ok(t, vfs.MakeDirs(fsys, dataDir, "run", "epoch=2"))
	for _, dir := range []string{"/run/epoch=1", "/run/epoch=2"} {
		ok(t, vfs.WriteFile(fsys, dataDir+dir+"/mine.parquet", []byte("PAR1")))
	}
	wantError(t, verify(t.Context(), c, "run", client.Epochs{}), errProblems, "mine.parquet")
	wantError(t, put(t.Context(), c, "run", 2, 1), client.ErrConflict, "epoch=2", "move it away")
	if fsys.Tree(dataDir)["run/epoch=2/mine.parquet"] != 4 {
		t.Error("a file that is not Sluice's is gone")
	}
}
