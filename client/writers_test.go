package client_test

import (
	"context"
	"errors"
	"slices"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/sluicedb/sluice/client"
	"github.com/sluicedb/sluice/internal/vfs/vfstest"
)

// Each mistake is made by rank 1 of three, after rank 0 has sent rows.
var mistakes = map[string]struct {
	make   func(*testing.T, *client.Client, client.EpochSpec)
	phrase string // in what the other writers are told
}{
	"duplicate-rank": {func(t *testing.T, c *client.Client, e client.EpochSpec) {
		e.Rank = 0
		_, err := client.NewWriter[bare](t.Context(), c, e)
		wantError(t, err, client.ErrInvalid, "have rank 0")
	}, "have rank 0"},
	"other-columns": {func(t *testing.T, c *client.Client, e client.EpochSpec) {
		_, err := client.NewWriter[versioned](t.Context(), c, e)
		wantError(t, err, client.ErrInvalid, "writer 1", "`columns`")
	}, "disagrees"},
	"other-partitions": {func(t *testing.T, c *client.Client, e client.EpochSpec) {
		e.Partitions = 3
		_, err := client.NewWriter[bare](t.Context(), c, e)
		wantError(t, err, client.ErrInvalid, "`partitions`")
	}, "disagrees"},
	"closed": {func(t *testing.T, c *client.Client, e client.EpochSpec) {
		w := must(client.NewWriter[bare](t.Context(), c, e))
		ok(t, errors.Join(w.Write(bare{1}), w.Close()))
		wantError(t, w.Write(bare{2}), client.ErrAborted, "closed before it had finished")
	}, "writer 1 failed"},
	"cancelled": {func(t *testing.T, c *client.Client, e client.EpochSpec) {
		ctx, cancel := context.WithCancel(t.Context())
		w := must(client.NewWriter[bare](ctx, c, e))
		cancel()
		_, err := w.Commit()
		wantError(t, err, context.Canceled)
	}, "writer 1"},
	"malformed": {func(t *testing.T, c *client.Client, e client.EpochSpec) {
		w := must(c.NewBatchWriter(t.Context(), e, must(client.ParseColumns("key:f32"))))
		wantError(t, w.Write(client.Batch{Data: make([]byte, 7)}), client.ErrInvalid, "7 bytes are not a whole number of 4-byte rows")
		_, err := w.Commit()
		wantError(t, err, client.ErrInvalid, "7 bytes")
	}, "writer 1 failed"},
}

func TestWriters(t *testing.T) {
	on(t, func(t *testing.T, _ deployment, c *client.Client) {
		for name, mistake := range mistakes {
			t.Run(name, func(t *testing.T) {
				epoch := client.EpochSpec{Dataset: name, Key: "key", Writers: 3, Attempt: "first"}
				w := must(client.NewWriter[bare](t.Context(), c, epoch))
				ok(t, w.Write(make([]bare, 20_000)...))
				epoch.Rank = 1
				mistake.make(t, c, epoch)
				_, err := w.Commit()
				wantError(t, err, client.ErrAborted, mistake.phrase)

				epoch.Rank = 2
				_, err = client.NewWriter[bare](t.Context(), c, epoch)
				wantError(t, err, client.ErrAborted, mistake.phrase)
				if got := epochsOf(t, c, name); got != nil {
					t.Errorf("aborted epochs %v are visible", got)
				}
				epoch.Attempt = "second"
				commitAll(t, c, epoch)
			})
		}
		t.Run("replace-after-refusal", func(t *testing.T) { testReplaceAfterRefusal(t, c) })
		t.Run("restart", func(t *testing.T) { testRestartedJob(t, c) })
	}, embedded, separate)
}

// commitAll writes one row for each rank, and wants no others in the epoch.
func commitAll(t *testing.T, c *client.Client, epoch client.EpochSpec) {
	t.Helper()
	writers := join[bare](t, c, epoch)
	for _, w := range writers {
		ok(t, errors.Join(w.Write(bare{1}), w.Finish()))
	}
	if info, err := writers[0].Commit(); err != nil || info.Rows != int64(len(writers)) {
		t.Fatalf("committed %d rows (%v), want %d", info.Rows, err, len(writers))
	}
}

// A job that is told that its step exists may decide to replace it.
func testReplaceAfterRefusal(t *testing.T, c *client.Client) {
	epoch := client.EpochSpec{Dataset: "refused", Key: "key", Writers: 2, Attempt: "job 1"}
	commitAll(t, c, epoch)
	epoch.Attempt = "job 2"
	for epoch.Rank = range 2 {
		_, err := client.NewWriter[bare](t.Context(), c, epoch)
		wantError(t, err, client.ErrExists)
	}
	epoch.Replace = true
	commitAll(t, c, epoch)
}

func testRestartedJob(t *testing.T, c *client.Client) {
	epoch := client.EpochSpec{Dataset: "restarted", Key: "key", Writers: 2, Attempt: "job 1"}
	old := must(client.NewWriter[bare](t.Context(), c, epoch))
	ok(t, old.Write(bare{1}))
	epoch.Attempt = "job 2"
	_, err := client.NewWriter[bare](t.Context(), c, epoch)
	wantError(t, err, client.ErrConflict, "being written by someone else")
	ok(t, old.Finish())
	commitAll(t, c, epoch)
	_, err = old.Commit()
	wantError(t, err, client.ErrAborted, "another attempt")
}

func TestCloseCommitsOnlyFinishedEpochs(t *testing.T) {
	fsys := vfstest.New()
	c := open(t, dataDir, client.WithFS(fsys))
	finished := join[versioned](t, c, client.EpochSpec{Dataset: "run", Epoch: 1, Key: "key"})[0]
	unfinished := join[versioned](t, c, client.EpochSpec{Dataset: "run", Epoch: 2, Key: "key"})[0]
	ok(t, errors.Join(unfinished.Write(rowsOf(100_000)...), finished.Write(rowsOf(1)...), finished.Finish(), c.Close()))
	_, err := unfinished.Commit()
	wantError(t, err, client.ErrAborted, "shut down")
	wantTidy(t, fsys, state{place("run", 1): 1})
}

func TestTwoClientsOnOneDirectory(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	a, b := open(t, dir), open(t, dir)
	w := join[versioned](t, a, client.EpochSpec{Dataset: "run", Epoch: 100, Key: "key"})[0]
	ok(t, w.Write(rowsOf(50_000)...))
	// This also tidies, and must leave the other's staged files alone.
	wantError(t, put(t.Context(), b, "run", 100, 2), client.ErrConflict, "epoch 100 of run is being written by someone else")

	// The dataset's directories come and go under each other's hands.
	var g errgroup.Group
	for i, c := range []*client.Client{a, b} {
		g.Go(func() (err error) {
			for round := 0; round < 10 && err == nil; round++ {
				if err = put(t.Context(), c, "run", int64(i), 1); err == nil && round < 9 {
					_, err = c.Remove(t.Context(), "run", client.At(int64(i)))
				}
			}
			return err
		})
	}
	ok(t, g.Wait())
	must(w.Commit())
	if got := epochsOf(t, b, "run"); !slices.Equal(got, []int64{0, 1, 100}) {
		t.Errorf("the epochs are %v", got)
	}
	ok(t, verify(t.Context(), b, "run", client.Epochs{}))
}

func TestQueriesRaceWithReplace(t *testing.T) {
	on(t, func(t *testing.T, _ deployment, c *client.Client) {
		ok(t, put(t.Context(), c, "run", 0, 1))
		writing, done := context.WithCancel(t.Context())
		var g errgroup.Group
		g.Go(func() (err error) {
			defer done()
			for version := 2; version < 20 && err == nil; version++ {
				err = put(t.Context(), c, "run", 0, version)
			}
			return err
		})
		defer func() { ok(t, g.Wait()) }()
		for last := 1; writing.Err() == nil; {
			rows, err := collect(client.Rows[versioned](t.Context(), c, client.Query{Dataset: "run"}))
			ok(t, err)
			version, err := versionOf(rows)
			ok(t, err)
			n, _, err := c.Count(t.Context(), client.Query{Dataset: "run", Where: "key >= 20"})
			if err != nil || version < last || n < int64(version) {
				t.Fatalf("saw version %d, then %d, then %d (%v)", last, version, n, err)
			}
			last = int(n)
		}
	}, embedded, shared)
}

func TestQueryOutlivesItsEpoch(t *testing.T) {
	on(t, func(t *testing.T, _ deployment, c *client.Client) {
		const rows = 40_000
		must(write(t.Context(), c, client.EpochSpec{Dataset: "run", Key: "key"}, samples(rows, func(i int) float64 { return float64(i) })...))
		q := client.Query{Dataset: "run"}

		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		var last error
		for _, last = range client.Rows[sample64](ctx, c, q) {
			cancel()
		}
		wantError(t, last, context.Canceled)

		n := 0
		for s, err := range client.Rows[sample64](t.Context(), c, q) {
			if ok(t, err); n == 0 {
				must(c.Remove(t.Context(), "run", client.Epochs{}))
			}
			if n++; s.Key != float64(n-1) {
				t.Fatalf("row %d has key %v", n-1, s.Key)
			}
		}
		if n != rows {
			t.Errorf("got %d rows, want %d", n, rows)
		}
	}, embedded, all)
}
