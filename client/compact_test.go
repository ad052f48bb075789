package client_test

import (
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"path"
	"slices"
	"strings"
	"testing"

	"github.com/parquet-go/parquet-go"

	"github.com/sluicedb/sluice/client"
	"github.com/sluicedb/sluice/internal/vfs"
	"github.com/sluicedb/sluice/internal/vfs/vfstest"
	"github.com/sluicedb/sluice/services"
)

func compact(ctx context.Context, c *client.Client, req client.Compaction) (client.CompactionProgress, error) {
	steps, err := collect(c.Compact(ctx, req))
	if err != nil {
		return client.CompactionProgress{}, err
	}
	return steps[len(steps)-1], nil
}

// TestModelCompact asks the same questions while a compaction runs, after one
// that was stopped, and after one that finished.
func TestModelCompact(t *testing.T) {
	on(t, func(t *testing.T, d deployment, c *client.Client) {
		for i, name := range []string{"uniform", "drifting", "zeros", "some-nan", "equal", "empty"} {
			if d.name == shared.name && i > 0 {
				break
			}
			t.Run(name, func(t *testing.T) {
				trial := newTrial(t, c)
				e := generate(trial.rand, "k:f32?,id:u64,x:f32,name:string", shapeNamed(name), 4000)
				for _, r := range e.rows {
					r[3].text = strings.Repeat("-", 500)
				}
				spec := client.EpochSpec{Dataset: trial.name, Key: "k", ID: "id", Indexes: []string{"x"}, Writers: 2}
				if i%2 == 1 {
					spec.Placement = client.PlacementLocal
				}
				trial.writeAs(spec, e)
				byX := *trial
				byX.by, byX.epochs = "x", []*modelEpoch{{columns: e.columns, key: e.index("x"), rows: e.rows}}
				ask := func() {
					trial.ask(1)
					byX.checkRows(byX.selection())
					trial.trackIn(selection{}, 20)
				}

				req := client.Compaction{Dataset: trial.name}
				for _, err := range c.Compact(t.Context(), req) {
					ok(t, err)
					break
				}
				ask()
				done := make(chan error, 1)
				go func() {
					_, err := compact(t.Context(), c, req)
					for ; err != nil && strings.Contains(err.Error(), "or compacted"); _, err = compact(t.Context(), c, req) {
					}
					done <- err
				}()
				for ask(); len(done) == 0; {
					ask()
				}
				ok(t, <-done)
				ask()

				ok(t, verify(t.Context(), c, trial.name, client.Epochs{}))
				l := must(c.Inspect(t.Context(), trial.name, 0))
				if heavy := name == "zeros" || name == "equal"; l.Rows != int64(len(e.rows)) || l.MaxOverlap > 1 != heavy {
					t.Errorf("compacted to %+v", l)
				}
				if again := must(compact(t.Context(), c, req)); again.Steps != 0 || !again.Finished {
					t.Errorf("a second compaction did %+v", again)
				}
				result, err := c.Track(t.Context(), client.Track{Dataset: trial.name, IDs: client.IDs(12345)})
				if _, stats := consume(t, result, err); stats.BlocksRead > 1 {
					t.Errorf("the index was not rebuilt: %+v", stats)
				}
			})
		}
	}, embedded, separate, shared)
}

type padded struct {
	Key float32 `parquet:"key"`
	ID  int64   `parquet:"id"`
	Pad string  `parquet:"pad"`
}

// paddedRows have distinct keys in no order, and a kilobyte each.
func paddedRows(n int) []padded {
	rows, pad := make([]padded, n), strings.Repeat("p", 1000)
	for i, key := range rand.New(rand.NewPCG(1, 1)).Perm(n) {
		rows[i] = padded{float32(key), int64(key), pad}
	}
	return rows
}

// outsideIDs returns the ids that any other Parquet reader sees, sorted.
func outsideIDs(t *testing.T, fsys *vfstest.FS) (ids []int64) {
	for name := range fsys.Tree(dataDir) {
		if name[0] != '_' && strings.HasSuffix(name, ".parquet") {
			data := must(vfs.ReadFile(fsys, path.Join(dataDir, name)))
			for _, r := range must(parquet.Read[struct {
				ID int64 `parquet:"id"`
			}](bytes.NewReader(data), int64(len(data)))) {
				ids = append(ids, r.ID)
			}
		}
	}
	slices.Sort(ids)
	return ids
}

func TestCompactionCutAtEveryWrite(t *testing.T) {
	t.Parallel()
	const n = 1100
	ctx, start, req := t.Context(), vfstest.New(), client.Compaction{Dataset: "run"}
	using(start, func(c *client.Client) {
		must(write(ctx, c, client.EpochSpec{Dataset: "run", Key: "key", ID: "id"}, paddedRows(n)...))
	})
	want := make([]int64, n)
	for i := range want {
		want[i] = int64(i)
	}
	type idOnly struct{ ID int64 }
	same := func(rows []idOnly, ids []int64) bool {
		return slices.EqualFunc(rows, ids, func(r idOnly, id int64) bool { return r.ID == id })
	}
	r := newRand(t)
	for cut, struck := 0, true; struck; cut++ {
		fsys := start.AfterKill()
		fsys.Inject(pick(r, vfstest.CutAt, vfstest.CutAt, vfstest.FullAt)(cut))
		using(fsys, func(c *client.Client) {
			progress, err := compact(ctx, c, req)
			if struck = cut < len(fsys.Ops()); !struck && (err != nil || progress.Steps < 3) {
				t.Fatalf("undisturbed, the compaction did %+v (%v)", progress, err)
			}
		})
		fsys = pick(r, fsys.AfterKill(), fsys.AfterPowerLoss(nil), fsys.AfterPowerLoss(r))
		if ids := outsideIDs(t, fsys); len(slices.Compact(slices.Clone(ids))) < len(ids) {
			t.Fatalf("cut at %d: other readers see a row twice", cut)
		}
		using(fsys, func(c *client.Client) {
			rows, err := collect(client.Rows[idOnly](ctx, c, client.Query{Dataset: "run"}))
			tracked, trackErr := collect(client.Histories[idOnly](ctx, c, client.Track{Dataset: "run", IDs: client.IDs(3, 700, n)}))
			if !same(rows, want) || !same(tracked, []int64{3, 700}) {
				t.Fatalf("cut at %d: %d rows (%v), and tracked %v (%v)", cut, len(rows), err, tracked, trackErr)
			}
			// Any write recovers, and now and then the compaction is resumed.
			if cut%8 != 0 {
				ok(t, put(ctx, c, "other", 0, 1))
				must(c.Remove(ctx, "other", client.Epochs{}))
			} else if must(compact(ctx, c, req)); must(c.Inspect(ctx, "run", 0)).MaxOverlap != 1 {
				t.Fatalf("cut at %d: the resumed compaction left overlap", cut)
			}
			ok(t, verify(ctx, c, "run", client.Epochs{}))
		})
		if ids, staged := outsideIDs(t, fsys), fsys.Tree(path.Join(dataDir, "_staging")); !slices.Equal(ids, want) || len(staged) > 0 {
			t.Fatalf("cut at %d: after recovery other readers see %d rows, and staging has %v", cut, len(ids), staged)
		}
	}
}

// peaking notes the most bytes that a directory holds when any file is synced.
type peaking struct {
	*vfstest.FS
	peak int
}

func (p *peaking) used() (bytes int) {
	for _, size := range p.Tree(dataDir) {
		bytes += size
	}
	return bytes
}

func (p *peaking) SyncDir(dir string) error {
	p.peak = max(p.peak, p.used())
	return p.FS.SyncDir(dir)
}

func TestCompactionNeedsLittleSpareDisk(t *testing.T) {
	fsys := &peaking{FS: vfstest.New()}
	using(fsys, func(c *client.Client) {
		must(write(t.Context(), c, client.EpochSpec{Dataset: "run", Key: "key"}, paddedRows(12_000)...))
		before := fsys.used()
		must(compact(t.Context(), c, client.Compaction{Dataset: "run"}))
		// A step is half of the store's memory, or one file that a flush took past that.
		if spare := fsys.peak - max(before, fsys.used()); spare > 3*smallMemory/2 || spare <= 0 {
			t.Errorf("%d bytes of spare disk for %d", spare, before)
		}
	})
}

func TestHotRangesAreCompacted(t *testing.T) {
	p, err := services.Start(t.Context(), services.Config{
		Role: "all", Listen: "127.0.0.1:0", Data: t.TempDir(), Memory: smallMemory, CompactHot: 1 << 30, Log: slog.New(slog.DiscardHandler),
	})
	ok(t, err)
	t.Cleanup(p.Stop)
	c := dial(t, p.Addr())
	must(write(t.Context(), c, client.EpochSpec{Dataset: "run", Key: "key"}, paddedRows(6000)...))
	runsRead := func(key int) int64 {
		result, err := c.Query(t.Context(), client.Query{Dataset: "run", Min: key, Max: fmt.Sprint(key, ".5")})
		rows, stats := consume(t, result, err)
		if rows != 1 {
			t.Fatalf("key %d has %d rows", key, rows)
		}
		return stats.RunsRead
	}
	if runs := runsRead(3000); runs < 3 {
		t.Fatalf("the key is in %d runs to begin with", runs)
	}
	eventually(t, "the hot key is in one run", func() bool { return runsRead(3000) == 1 })
	if runs := runsRead(100); runs < 2 {
		t.Errorf("a cold key is in %d runs", runs)
	}
}

// purging deletes the first staged file of rows as soon as its directory is synced.
type purging struct {
	*vfstest.FS
	armed bool
}

func (p *purging) SyncDir(dir string) error {
	names, _ := p.List(dir)
	if i := slices.IndexFunc(names, func(name string) bool { return strings.HasSuffix(name, ".parquet") }); p.armed && i >= 0 && strings.Contains(dir, "_staging") {
		p.armed = false
		_ = p.Remove(path.Join(dir, names[i]))
	}
	return p.FS.SyncDir(dir)
}

// Files are deleted only if those that replace them are there, and are the latest.
func TestCompactionDeletesNothingItCannotReplace(t *testing.T) {
	const n, entry = 2000, dataDir + "/_catalog/epochs/run/0"
	ctx, fsys, req := t.Context(), &purging{FS: vfstest.New()}, client.Compaction{Dataset: "run"}
	using(fsys, func(c *client.Client) {
		must(write(ctx, c, client.EpochSpec{Dataset: "run", Key: "key"}, paddedRows(n)...))
		fsys.armed = true
		_, err := compact(ctx, c, req)
		wantError(t, err, client.ErrNotFound, ".parquet is missing")
		ok(t, verify(ctx, c, "run", client.Epochs{}))

		must(compact(ctx, c, client.Compaction{Dataset: "run", Max: 10}))
		backup := must(vfs.ReadFile(fsys, entry))
		must(compact(ctx, c, req))
		ok(t, vfs.Replace(fsys, entry, entry+".new", backup))
		_, err = compact(ctx, c, req)
		wantError(t, err, client.ErrConflict, "compacted further than the catalog knows")
	})
	if ids := outsideIDs(t, fsys.FS); len(ids) != n || len(slices.Compact(ids)) != n {
		t.Errorf("%d rows are left of %d", len(ids), n)
	}
}
