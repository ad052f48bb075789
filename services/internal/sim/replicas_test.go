package sim_test

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"math/rand/v2"
	"path"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/cluster"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/vfs"
	"github.com/sluicedb/sluice/internal/vfs/vfstest"
	"github.com/sluicedb/sluice/services/internal/sim"
)

// withEpoch runs a test on a cluster that holds n rows, with both kinds of index, as epoch 0.
func withEpoch(t *testing.T, stores, n int, test func(*testing.T, user, []row)) {
	simulate(t, sim.Config{Stores: stores}, func(t *testing.T, c *sim.Cluster) {
		rows := someRows(rand.New(rand.NewPCG(1, 1)), n)
		ok(t, user{c}.write(&pb.EpochSpec{Id: "id", Indexes: []string{"x"}}, rows))
		test(t, user{c}, rows)
	})
}

func (u user) wantRows(t *testing.T, want []row) {
	t.Helper()
	byKey, _, err1 := u.query(&pb.Selection{}, nil)
	byX, _, err2 := u.query(&pb.Selection{By: "x"}, nil)
	byID, err3 := u.track(0, len(want))
	ok(t, errors.Join(err1, err2, err3))
	if !slices.Equal(byKey, want) || !slices.Equal(byX, want) || !slices.Equal(byID, want) {
		t.Fatalf("got %d rows by key, %d by x and %d by id, which are not the %d written", len(byKey), len(byX), len(byID), len(want))
	}
}

func wantError(t *testing.T, err error, kind fault.Kind, phrase string) {
	t.Helper()
	if !errors.Is(err, kind) || !strings.Contains(err.Error(), phrase) {
		t.Fatalf("got error %v, want one of kind %v with %q", err, kind, phrase)
	}
}

func TestAQueryMovesToAReplicaInMidStream(t *testing.T) {
	withEpoch(t, 2, 400_000, func(t *testing.T, u user, want []row) {
		// The merge has begun both shards by then, and finished neither.
		for i := range 2 {
			victim := u.Live(cluster.Store)[0]
			got, _, err := u.query(&pb.Selection{}, sync.OnceFunc(func() { u.Kill(victim) }))
			if ok(t, err); !slices.Equal(got, want) {
				t.Fatalf("after the death of store %d, got %d rows that are not the %d written", i, len(got), len(want))
			}
			u.Restart(victim, true, false)
			time.Sleep(5 * time.Second) // for gossip to drop the old address
		}
	})
}

func TestWithNoCopyLeftAnAnswerIsPartialOnlyOnRequest(t *testing.T) {
	withEpoch(t, 3, 3000, func(t *testing.T, u user, want []row) {
		stores := u.Live(cluster.Store)
		u.Kill(stores[0])
		u.wantRows(t, want)
		u.Kill(stores[1])
		_, _, err := u.query(&pb.Selection{}, nil)
		wantError(t, err, fault.Unavailable, "no copy of shard")
		got, stats, err := u.query(&pb.Selection{Partial: true}, nil)
		if ok(t, err); len(stats.Missing) != 1 || len(got) == 0 || len(got) >= len(want) || slices.ContainsFunc(got, func(r row) bool { return want[r.ID] != r }) {
			t.Fatalf("got %d of %d rows, lacking %q", len(got), len(want), stats.Missing)
		}
		_, err = u.queries().Histogram(t.Context(), &pb.HistogramRequest{Selection: &pb.Selection{Dataset: "d", Partial: true}})
		wantError(t, err, fault.Invalid, "partial")
	})
}

func TestLostCopiesAreRebuiltButARestartMovesNothing(t *testing.T) {
	withEpoch(t, 3, 3000, func(t *testing.T, u user, want []row) {
		first := u.Live(cluster.Store)[0]
		before, _ := u.inspect(0)
		u.Kill(first)
		time.Sleep(30 * time.Second)
		first = u.Restart(first, true, false)
		time.Sleep(2 * time.Minute)
		if after, _ := u.inspect(0); !slices.EqualFunc(before.Copies, after.Copies, func(a, b *pb.ShardCopies) bool { return slices.Equal(a.Volumes, b.Volumes) }) {
			t.Fatalf("the copies went from %v to %v", before.Copies, after.Copies)
		}
		u.Kill(first)
		eventually(t, func() error { return u.settled(0, 2) })
		// What it brings back is stale by now, and goes.
		ok(t, u.compact(0))
		u.Restart(first, true, false)
		eventually(t, func() error { return u.settled(0, 2) })
		u.Kill(u.Live(cluster.Store)[0])
		u.wantRows(t, want)
	})
}

func TestARebuildPassesOverAFullDiskAndADamagedShard(t *testing.T) {
	withEpoch(t, 4, 3000, func(t *testing.T, u user, want []row) {
		before, _ := u.inspect(0)
		store := map[string]*sim.Node{}
		for _, n := range u.Live(cluster.Store) {
			store[n.Volume] = n
		}
		// The volumes back each other up in a ring: a, b, c, d.
		a, b := before.Copies[0].Volumes[0], before.Copies[0].Volumes[1]
		shardOf := func(primary string) int {
			return slices.IndexFunc(before.Copies, func(c *pb.ShardCopies) bool { return c.Volumes[0] == primary })
		}
		c := before.Copies[shardOf(b)].Volumes[1]
		d := before.Copies[shardOf(c)].Volumes[1]
		for name := range store[d].Disk.Tree(sim.Dir) {
			if strings.HasSuffix(name, ".parquet") {
				store[d].Disk.FlipBit(path.Join(sim.Dir, name), 100)
			}
		}
		store[c].Disk.Inject(vfstest.FullAt(0))
		u.Kill(store[a])
		eventually(t, func() error {
			after, err := u.inspect(0)
			if ok(t, err); !slices.Equal(after.Copies[0].Volumes, []string{b, d}) || !slices.Equal(after.Copies[shardOf(d)].Volumes, []string{d, a}) {
				return fmt.Errorf("the copies went from %v to %v", before.Copies, after.Copies)
			}
			return nil
		})
	})
}

func TestAScanOutlastsARollingRestart(t *testing.T) {
	simulate(t, sim.Config{Stores: 2}, func(t *testing.T, c *sim.Cluster) {
		u, want, batches := user{c}, someRows(rand.New(rand.NewPCG(1, 1)), 700_000), 0
		ok(t, u.write(&pb.EpochSpec{Partitions: 1}, want))
		got, _, err := u.query(&pb.Selection{}, func() {
			if batches++; batches%4 == 1 {
				u.Restart(u.Live(cluster.Store)[0], false, false)
			}
		})
		if ok(t, err); !slices.Equal(got, want) || batches < 10 {
			t.Fatalf("got %d rows in %d batches, which are not the %d written", len(got), batches, len(want))
		}
	})
}

func TestStoresAreAddedAndDrained(t *testing.T) {
	withEpoch(t, 1, 3000, func(t *testing.T, u user, want []row) {
		old := u.Live(cluster.Store)[0]
		wantError(t, u.drain(old.Addr), fault.Conflict, "add one first")
		wantError(t, u.drain("elsewhere:1"), fault.NotFound, old.Addr)
		wantError(t, u.write(&pb.EpochSpec{Epoch: 1, Replicas: 2}, want), fault.Unavailable, "2 replicas")
		u.AddStore("")
		eventually(t, func() error { return u.settled(0, 2) })
		ok(t, u.drain(old.Addr))
		ok(t, u.write(&pb.EpochSpec{Epoch: 1}, want[:10]))
		ok(t, u.remove(1))
		eventually(t, func() error { return u.settled(0, 1) })
		if left := old.Disk.Tree(path.Join(sim.Dir, "d")); len(left) > 0 {
			t.Fatalf("the drained store still has %v", left)
		}
		u.Kill(old)
		u.wantRows(t, want)
	})
}

func TestCopiesAreSpreadOverZones(t *testing.T) {
	simulate(t, sim.Config{}, func(t *testing.T, c *sim.Cluster) {
		u, want := user{c}, someRows(rand.New(rand.NewPCG(1, 1)), 3000)
		east := []*sim.Node{c.AddStore("east"), c.AddStore("east"), c.AddStore("east")}
		c.AddStore("west")
		ok(t, u.write(&pb.EpochSpec{Id: "id"}, want))
		for _, n := range east {
			c.Kill(n)
		}
		u.wantRows(t, want)
	})
}

func TestRepairMendsEveryKindOfFile(t *testing.T) {
	withEpoch(t, 2, 3000, func(t *testing.T, u user, want []row) {
		disk, dir := u.Live(cluster.Store)[0].Disk, path.Join(sim.Dir, "d/epoch=0")
		for name, size := range disk.Tree(dir) {
			for _, damage := range []func(string){func(p string) { disk.FlipBit(p, size*4) }, func(p string) { ok(t, disk.Remove(p)) }} {
				damage(path.Join(dir, name))
				u.wantRows(t, want)
				found, err := u.verify(0, false)
				if ok(t, err); len(found.Problems) == 0 {
					t.Fatalf("damage to %s was not found", name)
				}
				mended, err := u.verify(0, true)
				if ok(t, err); len(mended.Problems) > 0 || len(mended.Repaired) == 0 {
					t.Fatalf("repairing %s gave %v", name, mended)
				}
				ok(t, u.settled(0, 2))
			}
		}
	})
}

func TestAFullBackupAbortsTheEpoch(t *testing.T) {
	withEpoch(t, 2, 3000, func(t *testing.T, u user, want []row) {
		// With one partition, the second store is only a backup.
		backup := u.Live(cluster.Store)[1]
		full := backup.Disk
		full.Inject(vfstest.FullAt(0))
		wantError(t, u.write(&pb.EpochSpec{Partitions: 1}, want[:100]), fault.Exhausted, "the store at "+backup.Addr)
		u.wantRows(t, want)
		full.Inject(vfstest.Fault{})
		eventually(t, func() error { return u.settled(0, 2) })
	})
}

func TestTheCatalogIsRebuiltFromTheStores(t *testing.T) {
	withEpoch(t, 3, 3000, func(t *testing.T, u user, want []row) {
		// One store has missed a move and a compaction, and its record is stale.
		stale := u.Live(cluster.Store)[0]
		u.Kill(stale)
		eventually(t, func() error { return u.settled(0, 2) })
		ok(t, u.compact(0))
		u.LoseCatalog()
		u.Restart(stale, true, false)
		time.Sleep(2 * time.Minute)
		_, _, err := u.query(&pb.Selection{}, nil)
		wantError(t, err, fault.NotFound, "no dataset")
		for _, restored := range []int64{1, 0} {
			resp, err := u.admin().Recover(context.Background(), &pb.RecoverRequest{})
			if ok(t, err); resp.Epochs["d"] != restored || len(resp.Problems) > 0 {
				t.Fatalf("recovery gave %v, want %d epochs", resp, restored)
			}
			u.wantRows(t, want)
			ok(t, u.settled(0, 2))
		}
	})
}

func TestADeadVolumeIsForgottenOnlyOnRequest(t *testing.T) {
	withEpoch(t, 3, 300, func(t *testing.T, u user, want []row) {
		f := filled{tableUser{u}, t, rand.New(rand.NewPCG(1, 1)), map[string]string{}}
		f.fill(2)
		ok(t, u.write(&pb.EpochSpec{Epoch: 1}, want))
		dead := f.backup()
		forget := func() error {
			_, err := u.admin().Forget(t.Context(), &pb.ForgetRequest{Volume: dead.Volume})
			return err
		}
		wantError(t, forget(), fault.Conflict, "while a store has it")
		u.Kill(dead)
		ok(t, u.remove(1))
		eventually(t, func() error { return errors.Join(u.settled(0, 2), f.whole(2)) })

		// The next leader has never seen the volume, and knows it only by the notes.
		u.Elect()
		time.Sleep(10 * time.Minute)
		wantError(t, u.drain("which"), fault.NotFound, "the volumes that are away are "+dead.Volume)
		wantError(t, forget(), fault.Conflict, "must be drained")
		ok(t, u.drain(dead.Volume))
		if keys := u.Mentions(dead.Volume); !slices.Equal(keys, []string{"epochs/d/0", "epochs/d/1", "tables/t"}) {
			t.Fatalf("after a drain the volume is noted in %q", keys)
		}
		ok(t, forget())
		if keys := append(u.Mentions(dead.Volume), u.Mentions("untidy")...); len(keys) > 0 {
			t.Fatalf("the catalog still has notes in %q", keys)
		}
		u.wantRows(t, want)
		f.check(2)
	})
}

// Each small file of an epoch in turn is framed as the next version would frame it.
func TestFilesOfANewerVersionAreNamedAsSuch(t *testing.T) {
	withEpoch(t, 2, 300, func(t *testing.T, u user, _ []row) {
		disk, kinds := u.Live(cluster.Store)[0].Disk, map[string]bool{}
		for name := range disk.Tree(sim.Dir) {
			file := path.Join(sim.Dir, name)
			old, err := vfs.ReadFile(disk, file)
			if err != nil || !bytes.HasPrefix(old, []byte("SL")) {
				continue
			}
			kinds[string(old[:4])] = true
			newer := slices.Clone(old[:len(old)-4])
			newer[4]++
			newer = binary.LittleEndian.AppendUint32(newer, crc32.ChecksumIEEE(newer))
			ok(t, vfs.Replace(disk, file, file+".new", newer))
			// A repair would take a damaged record for its own to write anew.
			verdict, err := u.verify(0, path.Ext(name) == ".epoch")
			if ok(t, err); !strings.Contains(fmt.Sprint(verdict.Problems), file+" has format version 2, and this build reads up to 1") {
				t.Errorf("with a newer %s, the problems are %q", name, verdict.Problems)
			}
			ok(t, vfs.Replace(disk, file, file+".new", old))
		}
		if len(kinds) != 3 {
			t.Errorf("the kinds were %v; want identity, manifest and record", kinds)
		}
	})
}
