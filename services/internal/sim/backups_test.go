package sim_test

import (
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"path"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/cluster"
	"github.com/sluicedb/sluice/internal/daemon"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/vfs/vfstest"
	"github.com/sluicedb/sluice/services/internal/sim"
)

// filled is a table, and what it should hold.
type filled struct {
	tableUser
	t    *testing.T
	rand *rand.Rand
	want map[string]string
}

// withTable runs a test on a table of so many batches. Four stay in one region, and twenty do not.
func withTable(t *testing.T, config sim.Config, batches int, test func(*testing.T, filled)) {
	simulate(t, config, func(t *testing.T, c *sim.Cluster) {
		f := filled{tableUser{user{c}}, t, rand.New(rand.NewPCG(1, 1)), map[string]string{}}
		f.fill(batches)
		time.Sleep(time.Second) // for merges and splits
		test(t, f)
	})
}

func (f filled) fill(batches int) {
	f.t.Helper()
	for range batches {
		ops := ballast(f.rand, 50)
		ok(f.t, f.apply(ops...))
		keep(f.want, ops)
	}
}

func (f filled) check(copies int) {
	f.t.Helper()
	eventually(f.t, func() error { return f.whole(copies) })
	f.wantPairs(f.t, f.want, true)
}

func (f filled) first() *peerpb.Region {
	f.t.Helper()
	regions, err := f.regions()
	ok(f.t, err)
	return regions[0]
}

func (f filled) primary() *sim.Node { return f.storeOf(f.first().Volume) }
func (f filled) backup() *sim.Node  { return f.storeOf(f.first().Backups[0]) }

func TestTableWritesResumeByThemselves(t *testing.T) {
	for name, harm := range map[string]func(filled){
		"primary dies":       func(f filled) { f.Kill(f.primary()) },
		"backup dies":        func(f filled) { f.Kill(f.backup()) },
		"primary is cut off": func(f filled) { f.Isolate(f.primary()) },
		"backup is cut off":  func(f filled) { f.Cut(f.primary(), f.backup()) },
		"leader dies too":    func(f filled) { f.Kill(f.primary()); f.Kill(f.Leader()) },
	} {
		t.Run(name, func(t *testing.T) {
			withTable(t, sim.Config{Stores: 3, Silent: true}, 20, func(t *testing.T, f filled) {
				harm(f)
				start := time.Now()
				if f.fill(1); time.Since(start) > 10*time.Second {
					t.Errorf("the write took %v of the simulation's time", time.Since(start))
				}
				f.Heal()
				f.check(2)
			})
		})
	}
}

// The reply is lost at every point in turn, and a later write overtakes the retry.
func TestARetriedWriteIsAppliedOnce(t *testing.T) {
	for at := range 8 {
		withTable(t, sim.Config{Stores: 2}, 1, func(t *testing.T, f filled) {
			primary, backup, region := f.primary(), f.backup(), f.first()
			f.Cut(f.Live(cluster.Query)[0], backup)
			f.After(at, func() { f.Kill(primary) })
			var first sync.WaitGroup
			first.Go(func() { ok(t, f.apply(&pb.Op{Key: []byte("k"), Value: []byte("first")})) })
			time.Sleep(time.Second)
			f.Kill(primary)
			time.Sleep(6 * time.Second)

			region.Volume = backup.Volume
			store := peerpb.NewRegionServiceClient(f.Conn(backup))
			seen, err := store.GetRegion(t.Context(), &peerpb.GetRegionRequest{Region: region, Key: []byte("k")})
			ok(t, err)
			_, err = store.WriteRegion(t.Context(), &peerpb.WriteRegionRequest{Region: region, Ops: []*pb.Op{{Key: []byte("k"), Value: []byte("second")}}})
			ok(t, err)
			f.Heal()
			first.Wait()
			got, err := f.get("k")
			if want := map[bool]string{true: "second", false: "first"}[seen.Found]; err != nil || string(got) != want {
				t.Fatalf("after a death at message %d, the value is %q (%v), want %q", at, got, err, want)
			}
		})
	}
}

func TestAScanMovesToTheNewPrimaryInMidStream(t *testing.T) {
	// Written on one store, the table stays in one region of many messages.
	withTable(t, sim.Config{Stores: 1}, 65, func(t *testing.T, f filled) {
		f.AddStore("")
		f.check(2)
		victim, start := f.primary(), time.Now()
		got, err := f.scan(sync.OnceFunc(func() { f.Kill(victim) }))
		if ok(t, err); !maps.Equal(got, f.want) || time.Since(start) == 0 {
			t.Fatalf("got %d of %d pairs, after a failover of %v", len(got), len(f.want), time.Since(start))
		}
	})
}

func TestAFailedSplitLeavesNothing(t *testing.T) {
	withTable(t, sim.Config{Stores: 2}, 4, func(t *testing.T, f filled) {
		region, primary, other := f.first(), f.primary(), f.backup()
		f.Cut(primary, other)
		_, err := peerpb.NewRegionServiceClient(f.Conn(primary)).SplitRegion(t.Context(), &peerpb.SplitRegionRequest{Region: region, At: []byte("c"), Volume: other.Volume})
		wantError(t, err, fault.Unavailable, other.Addr)
		f.Heal()
		f.check(2)
		if now := f.first(); now.Term != region.Term || now.End != nil {
			t.Errorf("the region went from %v to %v", region, now)
		}
	})
}

func TestOnlyABackupInSyncIsPromoted(t *testing.T) {
	withTable(t, sim.Config{Stores: 2}, 4, func(t *testing.T, f filled) {
		primary, stale := f.primary(), f.backup()
		f.Kill(stale)
		f.fill(1)
		f.Kill(primary)
		f.Restart(stale, true, false)
		time.Sleep(2 * time.Minute)
		_, err := f.get("k")
		wantError(t, err, fault.Unavailable, primary.Volume)
		wantError(t, f.apply(&pb.Op{Key: []byte("k")}), fault.Unavailable, "no copy of region "+f.first().Id)
		f.Restart(primary, true, false)
		f.check(2)
	})
}

func TestEitherCopyServesAfterBothWereDown(t *testing.T) {
	for i := range 2 {
		withTable(t, sim.Config{Stores: 2}, 20, func(t *testing.T, f filled) {
			stores := f.Live(cluster.Store)
			f.Kill(stores[0])
			time.Sleep(10 * time.Second) // a failover, but no call
			f.Kill(stores[1])
			f.Restart(stores[i], true, false)
			f.wantPairs(t, f.want, true)
		})
	}
}

func TestTablesFollowTheStores(t *testing.T) {
	withTable(t, sim.Config{Stores: 1}, 4, func(t *testing.T, f filled) {
		east := f.Live(cluster.Store)[0]
		second := f.AddStore("")
		f.check(2)
		f.fill(16)
		f.Restart(second, true, true)
		f.fill(2)
		f.check(2)

		west := f.AddStore("west")
		var writer sync.WaitGroup
		writer.Go(func() { f.fill(10) })
		ok(t, f.drain(east.Addr))
		writer.Wait()
		f.check(2)
		for name := range east.Disk.Tree(tablesDir) {
			t.Errorf("the drained store still has %s", name)
		}
		f.Kill(east)
		f.Kill(west)
		f.wantPairs(t, f.want, true)
	})
}

func TestRegionsAreSpreadOverZones(t *testing.T) {
	withTable(t, sim.Config{}, 0, func(t *testing.T, f filled) {
		east := []*sim.Node{f.AddStore("east"), f.AddStore("east"), f.AddStore("east")}
		f.AddStore("west")
		f.fill(30)
		f.check(2)
		for _, n := range east {
			f.Kill(n)
		}
		f.wantPairs(t, f.want, true)
	})
}

func TestAFullDiskUnderATable(t *testing.T) {
	for name, victim := range map[string]func(filled) *sim.Node{"primary": filled.primary, "backup": filled.backup} {
		for at := 0; at < 40; at += 3 {
			t.Run(fmt.Sprint(name, at), func(t *testing.T) {
				withTable(t, sim.Config{Stores: 2 + at%2}, 3, func(t *testing.T, f filled) {
					full := victim(f).Disk
					full.Inject(vfstest.FullAt(at))
					f.fill(12)
					f.wantPairs(t, f.want, true)
					if at%2 == 0 { // else there is a third store to take its place
						full.Inject(vfstest.Fault{})
					}
					eventually(t, func() error {
						if r := f.first(); len(r.Backups) != 1 {
							return fmt.Errorf("the region is %v", r)
						}
						return nil
					})
					full.Inject(vfstest.Fault{})
					f.check(2)
				})
			})
		}
	}
}

func TestWithAllDisksFullATableCanBeRead(t *testing.T) {
	withTable(t, sim.Config{Stores: 2}, 4, func(t *testing.T, f filled) {
		inject := func(fault vfstest.Fault) {
			for _, n := range f.Live(cluster.Store) {
				n.Disk.Inject(fault)
			}
		}
		inject(vfstest.FullAt(0))
		wantError(t, f.apply(ballast(f.rand, 5)...), fault.Exhausted, "no space")
		f.wantPairs(t, f.want, true)
		inject(vfstest.Fault{})
		f.fill(1)
		f.check(2)
	})
}

func TestADrainSaysWhatAFullLonePrimaryNeeds(t *testing.T) {
	withTable(t, sim.Config{Stores: 2, Reneg: daemon.RenegConfig{Replicas: 1}}, 4, func(t *testing.T, f filled) {
		store, advised := f.primary(), false
		store.Disk.Inject(vfstest.FullAt(0))
		ok(t, all(func(ctx context.Context) (pb.AdminService_DrainClient, error) {
			return f.admin().Drain(ctx, &pb.DrainRequest{Store: store.Addr})
		}, func(m *pb.DrainResponse) {
			if !advised && strings.Contains(m.Problem, "until a little room is made") {
				advised = true
				f.wantPairs(t, f.want, true)
				store.Disk.Inject(vfstest.Fault{})
			}
		}))
		if f.Kill(store); !advised {
			t.Error("the drain gave no advice")
		}
		f.check(1)
	})
}

func (f filled) files(n *sim.Node) map[string]int {
	files := map[string]int{}
	for name, size := range n.Disk.Tree(tablesDir) {
		if name[0] != '.' {
			files[path.Join(tablesDir, name)] = size
		}
	}
	return files
}

// fileOf returns a store's oldest file of some kind, and its size.
func (f filled) fileOf(n *sim.Node, pattern string) (string, int) {
	f.t.Helper()
	files := f.files(n)
	for _, name := range slices.Sorted(maps.Keys(files)) {
		if match, _ := path.Match(pattern, path.Base(name)); match {
			return name, files[name]
		}
	}
	f.t.Fatalf("%s has no %s among %v", n.Addr, pattern, files)
	return "", 0
}

func (f filled) wantRepair(t *testing.T) {
	t.Helper()
	problems, _, err := f.verifyTable(false)
	if ok(t, err); problems == nil {
		t.Fatal("the damage was not found")
	}
	problems, repaired, err := f.verifyTable(true)
	if ok(t, err); problems != nil || repaired == nil {
		t.Fatalf("repairing mended %q and left %q", repaired, problems)
	}
	f.check(2)
	f.Kill(f.primary())
	f.wantPairs(t, f.want, true)
}

func TestRepairMendsEveryFileOfATable(t *testing.T) {
	for side, victim := range map[string]func(filled) *sim.Node{"primary": filled.primary, "backup": filled.backup} {
		for _, pattern := range []string{"*.range", "*.run", "*.log", "manifest", "copy"} {
			for _, how := range []string{"flipped", "removed"} {
				t.Run(side+"/"+pattern+"/"+how, func(t *testing.T) {
					withTable(t, sim.Config{Stores: 2}, 4, func(t *testing.T, f filled) {
						n := victim(f)
						if name, size := f.fileOf(n, pattern); how == "flipped" {
							n.Disk.FlipBit(name, size*4)
						} else {
							ok(t, n.Disk.Remove(name))
						}
						f.wantRepair(t)
					})
				})
			}
		}
	}
}

func TestRepairFindsADamagedLastRecord(t *testing.T) {
	withTable(t, sim.Config{Stores: 2}, 1, func(t *testing.T, f filled) {
		name, size := f.fileOf(f.backup(), "*.log")
		f.backup().Disk.FlipBit(name, size*8-1)
		f.wantRepair(t)
	})
}

func TestCopiesDamagedInDifferentFilesMendEachOther(t *testing.T) {
	withTable(t, sim.Config{Stores: 2}, 4, func(t *testing.T, f filled) {
		for pattern, n := range map[string]*sim.Node{"*.range": f.primary(), "*.run": f.backup()} {
			name, size := f.fileOf(n, pattern)
			n.Disk.FlipBit(name, size*4)
		}
		f.wantRepair(t)
	})
}

func TestADrainDoesNotReplaceASoundCopyWithADamagedOne(t *testing.T) {
	withTable(t, sim.Config{Stores: 3}, 4, func(t *testing.T, f filled) {
		name, size := f.fileOf(f.primary(), "*.range")
		f.primary().Disk.FlipBit(name, size*4)
		ok(t, f.drain(f.backup().Addr))
		f.check(2)
	})
}

func TestAReadThatMeetsDamageMovesToABackup(t *testing.T) {
	withTable(t, sim.Config{Stores: 2}, 4, func(t *testing.T, f filled) {
		name, size := f.fileOf(f.primary(), "*.run")
		f.primary().Disk.FlipBit(name, size*4)
		f.wantPairs(t, f.want, true)
		f.check(2)
	})
}

func TestADroppedTableLeavesNothingOnAStoreThatWasAway(t *testing.T) {
	withTable(t, sim.Config{Stores: 3}, 20, func(t *testing.T, f filled) {
		away := f.primary()
		f.Kill(away)
		ok(t, f.drop())
		_, err := f.get("k")
		wantError(t, err, fault.NotFound, "no table t")
		clear(f.want)
		f.fill(1)
		f.Restart(away, true, false)
		f.check(2)
	})
}

func TestATableWithNoCopyLeftCanBeDropped(t *testing.T) {
	withTable(t, sim.Config{Stores: 1}, 1, func(t *testing.T, f filled) {
		f.Restart(f.primary(), false, true)
		wantError(t, f.drop(), fault.Unavailable, "data directory")
		time.Sleep(2 * time.Minute)
		clear(f.want)
		f.fill(1)
		f.check(1)
	})
}

func TestRegionMapsAreRebuiltFromTheStores(t *testing.T) {
	withTable(t, sim.Config{Stores: 3}, 2, func(t *testing.T, f filled) {
		// One store keeps a copy of a table of the same name, and then misses writes and splits.
		away := f.backup()
		f.Kill(away)
		ok(t, f.drop())
		clear(f.want)
		f.Isolate(f.Restart(away, true, false))
		time.Sleep(5 * time.Second)
		f.fill(10)
		stale := f.primary()
		f.Kill(stale)
		f.fill(20)

		f.LoseCatalog()
		f.Heal()
		f.Restart(stale, true, false)
		time.Sleep(5 * time.Second) // for gossip to forget its old address
		var resp *pb.RecoverResponse
		ok(t, within(func(ctx context.Context) (err error) {
			resp, err = f.admin().Recover(ctx, &pb.RecoverRequest{})
			return err
		}))
		if !slices.Equal(resp.Tables, []string{"t"}) || resp.Problems != nil {
			t.Fatalf("recovering gave %v", resp)
		}
		f.wantPairs(t, f.want, true)
		f.fill(5)
		time.Sleep(time.Minute)
		f.Kill(f.primary())
		f.wantPairs(t, f.want, true)
	})
}

func TestLastFlushLosesAtMostASecondOfWrites(t *testing.T) {
	withTable(t, sim.Config{Stores: 2, Reneg: daemon.RenegConfig{LastFlush: true}}, 4, func(t *testing.T, f filled) {
		region, primary := f.first(), f.primary()
		f.fill(1)
		f.Isolate(primary)
		store, start, acknowledged := peerpb.NewRegionServiceClient(f.Conn(primary)), time.Now(), 0
		for ; ; acknowledged++ {
			if _, err := store.WriteRegion(t.Context(), &peerpb.WriteRegionRequest{Region: region, Ops: ballast(f.rand, 1)}); err != nil {
				break
			} else if time.Since(start) > time.Second {
				t.Fatalf("a primary that is cut off still acknowledges writes after %v", time.Since(start))
			}
			time.Sleep(10 * time.Millisecond)
		}
		if acknowledged == 0 {
			t.Error("every write waits for the backup")
		}
		f.wantPairs(t, f.want, true)
	})
}
