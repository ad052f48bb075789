package client_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/sluicedb/sluice/client"
	"github.com/sluicedb/sluice/internal/vfs/vfstest"
)

type pairs map[string]string

func (p pairs) apply(ops []client.Op) {
	for _, op := range ops {
		if p[string(op.Key)] = string(op.Value); op.Delete {
			delete(p, string(op.Key))
		}
	}
}

func (p pairs) scan(k client.Scan) (keys []string) {
	for _, key := range slices.Sorted(maps.Keys(p)) {
		inside := key >= string(k.From) && (k.To == nil || key <= string(k.To)) && strings.HasPrefix(key, string(k.Prefix))
		if inside && (k.Limit == 0 || len(keys) < int(k.Limit)) {
			keys = append(keys, key)
		}
	}
	return keys
}

func (p pairs) differs(ctx context.Context, table client.Table, k client.Scan) error {
	got, err := collect(table.Scan(ctx, k))
	if want := p.scan(k); err != nil || !slices.EqualFunc(got, want, func(a client.Pair, key string) bool { return string(a.Key) == key && string(a.Value) == p[key] }) {
		return errors.Join(err, fmt.Errorf("%v: %d pairs, want %d others", k, len(got), len(want)))
	}
	return nil
}

// tableKey ends in its writer's number, so that the writers share regions but no keys.
func tableKey(r *rand.Rand, writer int) []byte {
	return append([]byte{pick[byte](r, 0, 'a', 'b', 0xff), byte(r.IntN(256)), byte(r.IntN(3))}, byte(writer))
}

func randomOps(r *rand.Rand, writer, n int) (ops []client.Op) {
	for range n {
		value := make([]byte, pick(r, 0, 20, 300, 3000, 6000))
		copy(value, fmt.Sprint(r.Uint64()))
		ops = append(ops, client.Op{Key: tableKey(r, writer), Value: value, Delete: r.IntN(8) == 0})
	}
	return ops
}

// Writers go on, and read their own writes, while the table's regions split and move.
func TestModelTable(t *testing.T) {
	on(t, func(t *testing.T, d deployment, c *client.Client) {
		table, models := c.Table("notes"), []pairs{{}, {}, {}}
		g, ctx := errgroup.WithContext(t.Context())
		for writer, model := range models {
			r := rand.New(rand.NewPCG(*seed, uint64(writer)))
			g.Go(func() error {
				for range 70 {
					ops := randomOps(r, writer, 1+r.IntN(50))
					if err := table.Load(ctx, ops...); err != nil {
						return err
					}
					model.apply(ops)
					key := pick(r, tableKey(r, writer), ops[0].Key)
					value, found, err := table.Get(ctx, key)
					if want, has := model[string(key)]; err != nil || found != has || string(value) != want {
						return errors.Join(err, fmt.Errorf("%q is %.20q (%v), want %.20q (%v)", key, value, found, want, has))
					}
				}
				return nil
			})
		}
		ok(t, g.Wait())
		r, want := newRand(t), pairs{}
		for _, model := range models {
			maps.Copy(want, model)
		}
		ok(t, want.differs(t.Context(), table, client.Scan{}))
		for range 30 {
			a, b := tableKey(r, 0), tableKey(r, 1)
			if bytes.Compare(a, b) > 0 {
				a, b = b, a
			}
			k := client.Scan{From: pick(r, nil, a), To: pick(r, nil, b), Prefix: pick(r, nil, nil, a[:1], b[:2]), Limit: pick[int64](r, 0, 1, 500)}
			ok(t, want.differs(t.Context(), table, k))
		}

		eventually(t, "the table is in several regions, on every volume", func() bool {
			info := must(c.Tables(t.Context()))
			return len(info) == 1 && info[0].Regions > 1 && info[0].VolumeCount == map[bool]int{true: 3, false: 1}[d.name == separate.name]
		})
		ends := []client.Op{{Key: []byte{0}}, {Key: []byte{0xff, 0xff, 0xff}}}
		wantError(t, table.Apply(t.Context(), ends...), client.ErrConflict, "one region", "nothing was written")
		ok(t, want.differs(t.Context(), table, client.Scan{Limit: 1}))

		ok(t, table.Drop(t.Context()))
		_, _, err := table.Get(t.Context(), []byte("k"))
		wantError(t, err, client.ErrNotFound, "no table notes")
		ok(t, table.Apply(t.Context(), ends...))
		ok(t, pairs{"\x00": "", "\xff\xff\xff": ""}.differs(t.Context(), table, client.Scan{}))
	}, embedded, separate, shared)
}

// grow writes batches until a table has split, and returns what it holds.
func grow(ctx context.Context, c *client.Client, r *rand.Rand, model pairs) (unacknowledged []client.Op, err error) {
	for {
		ops := randomOps(r, 0, 100)
		if err := c.Table("notes").Apply(ctx, ops...); err != nil {
			return ops, err
		}
		model.apply(ops)
		if info, err := c.Tables(ctx); err != nil || info[0].Regions > 1 {
			return nil, err
		}
	}
}

func TestASecondProcessReadsButCannotWrite(t *testing.T) {
	dir, ctx, model := t.TempDir(), t.Context(), pairs{"k": "1"}
	first, second := open(t, dir), open(t, dir)
	ok(t, first.Table("notes").Put(ctx, []byte("k"), []byte("1")))
	ok(t, model.differs(ctx, second.Table("notes"), client.Scan{}))
	holder := fmt.Sprintf("table notes is open for writing in process %d ", os.Getpid())
	wantError(t, second.Table("notes").Put(ctx, []byte("k"), []byte("2")), client.ErrConflict, holder)
	wantError(t, second.Table("notes").Drop(ctx), client.ErrConflict, holder)
	ok(t, second.Table("other").Put(ctx, []byte("k"), nil))

	// The second now has a stale map, and is redirected.
	must(grow(ctx, first, newRand(t), model))
	ok(t, model.differs(ctx, second.Table("notes"), client.Scan{}))
	ok(t, first.Close())
	ok(t, second.Table("notes").Delete(ctx, []byte("k")))
	delete(model, "k")
	ok(t, model.differs(ctx, second.Table("notes"), client.Scan{}))
}

// The engine has its own crash tests; these cut the creation of a table, and its split.
func TestTableCutAtEveryWrite(t *testing.T) {
	t.Parallel()
	ctx, r := t.Context(), newRand(t)
	// A table written with twice the memory is ripe to split at its next write.
	ripe, before := vfstest.New(), pairs{}
	c := must(client.Open(dataDir, client.WithFS(ripe), client.WithMemory(2*smallMemory)))
	for i := range 22 {
		ops := []client.Op{{Key: fmt.Appendf(nil, "%02d", i), Value: bytes.Repeat([]byte{byte(i)}, 200_000)}}
		for j := range 30 {
			ops = append(ops, client.Op{Key: fmt.Appendf(nil, "%02d.%d", i, j), Value: make([]byte, 50)})
		}
		ok(t, c.Table("notes").Apply(ctx, ops...))
		before.apply(ops)
	}
	ok(t, c.Close())

	for _, s := range []struct {
		disk    *vfstest.FS
		before  pairs
		regions int
	}{{vfstest.New(), pairs{}, 1}, {ripe, before, 2}} {
		after := maps.Clone(s.before)
		after["20"] = "new"
		for cut, struck := 0, true; struck; cut++ {
			fsys := s.disk.AfterKill()
			fsys.Inject(vfstest.CutAt(cut))
			var err error
			using(fsys, func(c *client.Client) {
				err = c.Table("notes").Put(ctx, []byte("20"), []byte("new"))
				if struck = cut < len(fsys.Ops()); !struck && must(c.Tables(ctx))[0].Regions != s.regions {
					t.Fatalf("undisturbed, the table is not in %d regions", s.regions)
				}
			})
			fsys = pick(r, fsys.AfterKill(), fsys.AfterPowerLoss(nil), fsys.AfterPowerLoss(r))
			using(fsys, func(c *client.Client) {
				table := c.Table("notes")
				if now := after.differs(ctx, table, client.Scan{}); now != nil {
					if old := s.before.differs(ctx, table, client.Scan{}); err == nil || old != nil && (len(s.before) > 0 || !errors.Is(old, client.ErrNotFound)) {
						t.Fatalf("cut at %d, the put returned %v: %v", cut, err, now)
					}
				}
				if cut%4 == 0 {
					ok(t, table.Put(ctx, []byte("20"), []byte("new")))
					ok(t, after.differs(ctx, table, client.Scan{}))
				}
				if err := table.Drop(ctx); !errors.Is(err, client.ErrNotFound) {
					ok(t, err)
				}
			})
			for name := range fsys.Tree(dataDir) {
				if rest, ofTable := strings.CutPrefix(name, "_tables/"); ofTable && rest[0] != '.' {
					t.Fatalf("cut at %d: %s is left after a drop", cut, name)
				}
			}
		}
	}
}

func TestSelections(t *testing.T) {
	c, ctx := embedded.start(t), t.Context()
	must(write(ctx, c, client.EpochSpec{Dataset: "run", Key: "energy", ID: "id"}, tracked{1, -5, 0}, tracked{2, 1<<53 + 1, 0}, tracked{3, 7, 0}))
	hot := c.Table("hot")
	rows, stats, err := hot.Save(ctx, client.Query{Dataset: "run", Max: 2}, false)
	if ok(t, err); rows != 2 || stats.BytesRead == 0 || fmt.Sprint(must(hot.IDs(ctx))) != "[-5 9007199254740993]" {
		t.Errorf("saved %d rows as %v", rows, must(hot.IDs(ctx)))
	}
	_, _, err = hot.Save(ctx, client.Query{Dataset: "run"}, false)
	wantError(t, err, client.ErrExists, "selection hot exists")
	_, _, err = hot.Save(ctx, client.Query{Dataset: "run", Partial: true}, true)
	wantError(t, err, client.ErrInvalid, "partial answer")
	_, _, err = hot.Save(ctx, client.Query{Dataset: "run", Min: 9}, true)
	if ok(t, err); len(must(hot.IDs(ctx))) != 0 {
		t.Errorf("the replaced selection has %v", must(hot.IDs(ctx)))
	}

	ok(t, hot.Load(ctx, client.Op{Key: []byte("#selection")}, client.Op{Key: []byte("7")}))
	_, err = hot.IDs(ctx)
	wantError(t, err, client.ErrConflict, "not saved completely")
	// A save that lost a race has left one of its ids.
	_, _, err = hot.Save(ctx, client.Query{Dataset: "run"}, false)
	ok(t, err)
	ok(t, hot.Put(ctx, []byte("8"), []byte("save abcdefghij")))
	_, err = hot.IDs(ctx)
	wantError(t, err, client.ErrConflict, "not saved completely")
	notes := c.Table("notes")
	ok(t, notes.Put(ctx, []byte("remark"), nil))
	_, _, err = notes.Save(ctx, client.Query{Dataset: "run"}, true)
	wantError(t, err, client.ErrConflict, "not a selection")
	_, err = notes.IDs(ctx)
	wantError(t, err, client.ErrInvalid, `"remark"`)
	wantError(t, c.Table("../up").Put(ctx, []byte("k"), nil), client.ErrInvalid, "not a table name")
}
