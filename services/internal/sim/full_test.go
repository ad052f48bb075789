package sim_test

import (
	"slices"
	"testing"
	"time"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/cluster"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/vfs/vfstest"
	"github.com/sluicedb/sluice/services/internal/sim"
)

// wantUse replaces epoch 0, and checks that it has two copies and whether a store got any of it.
func (u user) wantUse(t *testing.T, rows []row, store *sim.Node, want bool) {
	t.Helper()
	ok(t, u.write(&pb.EpochSpec{Id: "id", Indexes: []string{"x"}}, rows))
	u.wantRows(t, rows)
	layout, err := u.inspect(0)
	ok(t, err)
	used := slices.ContainsFunc(layout.Copies, func(c *pb.ShardCopies) bool { return slices.Contains(c.Volumes, store.Volume) })
	if used != want || layout.Epoch.Replicas != 2 {
		t.Fatalf("the copies are %v; want two, and the use of %s to be %v", layout.Copies, store.Volume, want)
	}
}

// The disk refuses each write of an epoch in turn, as primary or backup, of rows or of an index.
func TestASecondAttemptAvoidsAFullStore(t *testing.T) {
	for at, done := 0, false; !done && !t.Failed(); at += 3 {
		withEpoch(t, 3, 300, func(t *testing.T, u user, want []row) {
			store := u.Live(cluster.Store)[at%2]
			store.Disk.Inject(vfstest.FullAt(at))
			err := u.write(&pb.EpochSpec{Epoch: 1, Id: "id", Indexes: []string{"x"}}, want)
			if _, lookup := u.inspect(1); lookup == nil {
				if done = true; at < 30 {
					t.Fatalf("the epoch was committed with a disk full from operation %d on", at)
				}
				return
			}
			wantError(t, err, fault.Aborted, "no space left on device; another attempt will go to the stores that have room")
			u.wantUse(t, want, store, false)
		})
	}
}

func TestAFullStoreIsUsedAgainOnceItHasRoom(t *testing.T) {
	const hundredth = sim.DiskSize / 100
	for name, test := range map[string]struct {
		used, freed int64
		wait        time.Duration
		again       bool
	}{
		"room is made":        {95 * hundredth, 2 * hundredth, 2 * time.Second, true},
		"too little is":       {95 * hundredth, hundredth / 2, time.Hour, false},
		"a quota holds":       {50 * hundredth, 0, time.Minute, false},
		"a quota may be gone": {50 * hundredth, 0, 11 * time.Minute, true},
	} {
		t.Run(name, func(t *testing.T) {
			withEpoch(t, 3, 300, func(t *testing.T, u user, want []row) {
				store := u.Live(cluster.Store)[0]
				store.Used.Store(test.used)
				store.Disk.Inject(vfstest.FullAt(0))
				wantError(t, u.write(&pb.EpochSpec{}, want), fault.Aborted, "the store at "+store.Addr)
				store.Disk.Inject(vfstest.Fault{})
				store.Used.Add(-test.freed)
				time.Sleep(test.wait)
				u.wantUse(t, want, store, test.again)
			})
		})
	}
}

func TestANearlyFullStoreIsSparedButCostsNoCopy(t *testing.T) {
	withEpoch(t, 4, 300, func(t *testing.T, u user, want []row) {
		stores := u.Live(cluster.Store)
		stores[0].Used.Store(sim.DiskSize - 1<<20)
		time.Sleep(2 * time.Second)
		u.wantUse(t, want, stores[0], false)

		u.Kill(stores[1])
		eventually(t, func() error { return u.settled(0, 2) })
		if files := stores[0].Disk.Tree(sim.Dir + "/d"); len(files) > 0 {
			t.Fatalf("the full store was given %v", files)
		}

		// Three copies need it, and so does the default once only one other has room.
		ok(t, u.write(&pb.EpochSpec{Epoch: 1, Replicas: 3}, want))
		ok(t, u.settled(1, 3))
		ok(t, u.remove(1))
		stores[2].Disk.Inject(vfstest.FullAt(0))
		for range 2 {
			wantError(t, u.write(&pb.EpochSpec{Epoch: 2}, want), fault.Exhausted, "too few stores have room")
		}
		stores[2].Disk.Inject(vfstest.Fault{})
		u.wantUse(t, want, stores[0], true)
	})
}
