package client_test

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"syscall"
	"testing"

	"github.com/sluicedb/sluice/client"
	"github.com/sluicedb/sluice/internal/vfs/vfstest"
)

// A step changes one epoch of a directory.
type step struct {
	name       string
	have       []int64 // the epochs of "run" beforehand, each in version 1
	epoch      int64
	version    int // 0 removes it
	noExchange bool
}

var steps = []step{
	{name: "first", epoch: 5, version: 2},
	{name: "later", have: []int64{1}, epoch: 5, version: 2},
	{name: "replace", have: []int64{1, 5}, epoch: 5, version: 2},
	{name: "replace-by-renames", have: []int64{5}, epoch: 5, version: 2, noExchange: true},
	{name: "remove", have: []int64{1, 5}, epoch: 5},
	{name: "remove-last", have: []int64{5}, epoch: 5},
}

func (s step) run(ctx context.Context, c *client.Client) error {
	if s.version > 0 {
		return put(ctx, c, "run", s.epoch, s.version)
	}
	_, err := c.Remove(ctx, "run", client.At(s.epoch))
	return err
}

// A mishap is a step that met a fault.
type mishap struct {
	step
	fs            *vfstest.FS
	client        *client.Client // the one that ran it
	op            vfstest.Op     // where the fault struck
	err           error
	before, after state
}

// atEveryOp runs each step again and again, with a fault at each operation that matters.
func atEveryOp(t *testing.T, fault func(n int) vfstest.Fault, matters func(vfstest.Op) bool, check func(*testing.T, mishap)) {
	for _, s := range steps {
		t.Run(s.name, func(t *testing.T) {
			t.Parallel()
			start, m := vfstest.New(), mishap{step: s, before: state{}}
			start.NoExchange = s.noExchange
			using(start, func(c *client.Client) {
				for _, epoch := range s.have {
					ok(t, put(t.Context(), c, "run", epoch, 1))
					m.before[place("run", epoch)] = 1
				}
			})
			m.after = maps.Clone(m.before)
			if m.after[place("run", s.epoch)] = s.version; s.version == 0 {
				delete(m.after, place("run", s.epoch))
			}
			rehearsal := start.AfterKill()
			using(rehearsal, func(c *client.Client) { ok(t, s.run(t.Context(), c)) })
			ops := rehearsal.Ops()
			// The last run meets no fault.
			for n, op := range append(ops, vfstest.Op{}) {
				if n < len(ops) && !matters(op) {
					continue
				}
				m.op, m.fs = op, start.AfterKill()
				m.fs.Inject(fault(n))
				using(m.fs, func(c *client.Client) {
					m.client, m.err = c, s.run(t.Context(), c)
					t.Run(fmt.Sprint(n), func(t *testing.T) {
						t.Logf("at %v, the step returned: %v", op, m.err)
						if met := m.fs.Ops(); n < len(ops) && met[n].Kind != op.Kind || n == len(ops) && m.err != nil {
							t.Fatalf("the step did %v, and in rehearsal %v", met, ops)
						}
						check(t, m)
					})
				})
				if t.Failed() {
					return
				}
			}
		})
	}
}

// whole checks that a step happened entirely or not at all, and returns the outcome.
func (m mishap) whole(t *testing.T, fsys *vfstest.FS) state {
	t.Helper()
	got := queried(t, fsys)
	if !maps.Equal(got, m.after) && (m.err == nil || !maps.Equal(got, m.before)) {
		t.Fatalf("found %v after a step from %v to %v", got, m.before, m.after)
	}
	// Other readers may lag behind the catalog, but never run ahead of it.
	outside := published(t, fsys)
	for dir, version := range outside {
		if version != got[dir] && version != m.before[dir] {
			t.Fatalf("other readers see %v, but only %v is committed", outside, got)
		}
	}
	changing := place("run", m.epoch)
	for dir := range m.before {
		if outside[dir] == 0 && (dir != changing || m.version > 0 && !m.noExchange) {
			t.Fatalf("other readers have lost %s", dir)
		}
	}
	if m.err == nil && !maps.Equal(outside, m.after) {
		t.Fatalf("other readers see %v after an acknowledged step to %v", outside, m.after)
	}
	return got
}

// recovers checks a crashed directory, and that any write at all tidies it.
func (m mishap) recovers(t *testing.T, fsys *vfstest.FS) {
	t.Helper()
	want := m.whole(t, fsys)
	using(fsys, func(c *client.Client) { ok(t, put(t.Context(), c, "other", 0, 3)) })
	want[place("other", 0)] = 3
	wantTidy(t, fsys, want)
	// What the tidying has acted on must not be undone by the next crash.
	if got := queried(t, fsys.AfterPowerLoss(nil)); !maps.Equal(got, want) {
		t.Fatalf("a power loss turned %v into %v", want, got)
	}
}

func TestCrash(t *testing.T) {
	// A cut at an idle operation leaves what a cut at the next one does.
	atEveryOp(t, vfstest.CutAt, func(op vfstest.Op) bool { return !op.Idle }, func(t *testing.T, m mishap) {
		t.Run("kill", func(t *testing.T) { m.recovers(t, m.fs.AfterKill()) })
		t.Run("power-loss", func(t *testing.T) { m.recovers(t, m.fs.AfterPowerLoss(nil)) })
		t.Run("torn", func(t *testing.T) { m.recovers(t, m.fs.AfterPowerLoss(newRand(t))) })
	})
}

// retries checks that the same process can finish the step once the fault is gone.
func (m mishap) retries(t *testing.T) {
	t.Helper()
	m.whole(t, m.fs)
	m.whole(t, m.fs.AfterPowerLoss(nil))
	m.fs.Inject(vfstest.Fault{})
	if m.err = m.run(t.Context(), m.client); m.version == 0 && errors.Is(m.err, client.ErrNotFound) {
		m.err = nil // the first try had got that far
	}
	ok(t, m.err)
	m.whole(t, m.fs)
	m.recovers(t, m.fs.AfterPowerLoss(nil))
}

func TestFullDisk(t *testing.T) {
	needsSpace := func(op vfstest.Op) bool {
		return !op.Idle && slices.Contains([]vfstest.Kind{vfstest.Create, vfstest.Mkdir, vfstest.Write, vfstest.Lock}, op.Kind)
	}
	atEveryOp(t, vfstest.FullAt, needsSpace, func(t *testing.T, m mishap) {
		if m.err != nil {
			wantError(t, m.err, client.ErrExhausted, "no space left")
		}
		m.retries(t)
	})
}

func TestOneFailedOperation(t *testing.T) {
	fail := func(n int) vfstest.Fault { return vfstest.FailAt(n, syscall.EIO) }
	atEveryOp(t, fail, func(vfstest.Op) bool { return true }, func(t *testing.T, m mishap) {
		// A dataset's directory that cannot be removed, being empty, is let be.
		if m.op == (vfstest.Op{Kind: vfstest.Remove, Path: dataDir + "/run"}) {
			ok(t, errors.Join(m.fs.Remove(m.op.Path), m.fs.SyncDir(dataDir)))
		}
		m.retries(t)
	})
}

// The disk fills while writers are held up by the store's memory.
func TestFullDiskUnderLoad(t *testing.T) {
	rows := samples(30_000, func(i int) float64 { return float64(i * 7919 % 10007) })
	for _, n := range []int{0, 5, 60} {
		fsys := vfstest.New()
		using(fsys, func(c *client.Client) {
			writers := join[sample64](t, c, client.EpochSpec{Dataset: "run", Key: "key", Writers: 2})
			fsys.Inject(vfstest.FullAt(n))
			errs := make(chan error)
			for _, w := range writers {
				go func() {
					_ = w.Write(rows...) // Commit returns the same error
					_, err := w.Commit()
					errs <- err
				}()
			}
			for range writers {
				wantError(t, <-errs, client.ErrExhausted, "no space left")
			}
			fsys.Inject(vfstest.Fault{})
			wantTidy(t, fsys, state{})
			ok(t, put(t.Context(), c, "run", 0, 1))
		})
	}
}
