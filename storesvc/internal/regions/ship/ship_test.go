package ship_test

import (
	"context"
	"fmt"
	"log/slog"
	"maps"
	"math/rand/v2"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"go.uber.org/goleak"
	"google.golang.org/grpc"

	"github.com/sluicedb/sluice/internal/cluster"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/rangetable"
	"github.com/sluicedb/sluice/internal/rpc"
	"github.com/sluicedb/sluice/internal/vfs"
	"github.com/sluicedb/sluice/internal/vfs/vfstest"
	"github.com/sluicedb/sluice/storesvc/internal/regions/ship"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const dir = "/region"

func ok(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// peer is a backup's store, and a catalog that never lets it be evicted.
type peer struct {
	peerpb.UnimplementedRegionServiceServer
	peerpb.UnimplementedRegionMapServiceServer
	local   rpc.Local
	copy    ship.Copy
	serving sync.Mutex
	garble  func(*peerpb.ShipRequest)
}

func (*peer) Self() string                              { return "peer" }
func (*peer) Members(string) []cluster.Member           { return []cluster.Member{{Addr: "peer"}} }
func (p *peer) Control(string) grpc.ClientConnInterface { return &p.local }
func (p *peer) Data(string) grpc.ClientConnInterface    { return &p.local }

func (*peer) Amend(context.Context, *peerpb.AmendRequest) (*peerpb.AmendResponse, error) {
	return nil, fault.Moved.Errorf("deposed")
}

func (p *peer) Ship(stream peerpb.RegionService_ShipServer) error {
	p.serving.Lock()
	defer p.serving.Unlock()
	first, err := stream.Recv()
	if err == nil {
		_, err = p.copy.Settle()
	}
	if err != nil {
		return err
	}
	b, err := ship.Follow(p.copy, first.Region)
	if err != nil {
		return err
	}
	defer b.Close()
	return b.Serve(garbled{stream, p.garble}, nil)
}

type garbled struct {
	peerpb.RegionService_ShipServer
	garble func(*peerpb.ShipRequest)
}

func (g garbled) Recv() (*peerpb.ShipRequest, error) {
	req, err := g.RegionService_ShipServer.Recv()
	if err == nil && g.garble != nil {
		g.garble(req)
	}
	return req, err
}

type state map[string]string

// term is one life of a primary.
type term struct {
	number          int64
	primary, backup vfs.FS // without a backup it writes alone
	batches         int
	garble          func(*peerpb.ShipRequest)
	started         func()
}

// run writes until it fails. It returns what was acknowledged, and that with the batch that was not.
func (m term) run(t *testing.T, before state) (acknowledged, attempted state) {
	p, region := &peer{copy: ship.Copy{FS: m.backup, Dir: dir}, garble: m.garble}, &peerpb.Region{Term: m.number}
	peerpb.RegisterRegionServiceServer(&p.local, p)
	peerpb.RegisterRegionMapServiceServer(&p.local, p)
	if m.backup != nil {
		region.Backups = []string{"b"}
	}
	mirror := ship.NewMirror(ship.Config{Copy: ship.Copy{FS: m.primary, Dir: dir}, Network: p, Log: slog.New(slog.DiscardHandler)}, region)
	engine := rangetable.NewEngine(rangetable.Options{Memory: 24 << 10, FileSize: 12 << 10, MaxRuns: 1})
	defer engine.Close()
	r, err := engine.OpenInTerm(mirror.FS(), dir, m.number)
	ok(t, err)
	acknowledged, attempted = maps.Clone(before), maps.Clone(before)
	if err = mirror.Start(); m.started != nil {
		m.started()
	}
	random := rand.New(rand.NewPCG(uint64(m.number), 1))
	for i := 0; i < m.batches && err == nil; i++ {
		var ops []rangetable.Op
		for range 6 {
			key, value := fmt.Sprint("k", random.IntN(60)), strings.Repeat(fmt.Sprintf("%08x", random.Uint32()), []int{1, 40, 40, 140}[random.IntN(4)])
			ops, attempted[key] = append(ops, rangetable.Op{Key: []byte(key), Value: []byte(value)}), value
		}
		if err = r.Apply(ops...); err == nil {
			maps.Copy(acknowledged, attempted)
			engine.Settle()
		}
	}
	_ = mirror.Flush()
	r.Abandon()
	mirror.Detach()
	ok(t, r.Close())
	p.serving.Lock() // until the backup is done
	defer p.serving.Unlock()
	return acknowledged, attempted
}

func newDisk(t *testing.T) *vfstest.FS {
	disk := vfstest.New()
	ok(t, vfs.MakeDirs(disk, dir))
	ok(t, rangetable.Create(disk, dir))
	return disk
}

// promoted returns what a copy holds once it has taken over.
func promoted(t *testing.T, disk vfs.FS) state {
	t.Helper()
	_, err := ship.Copy{FS: disk, Dir: dir}.Settle()
	ok(t, err)
	if _, damage, err := rangetable.Verify(t.Context(), disk, dir, 0); err != nil || len(damage) > 0 {
		t.Fatalf("the copy has the damage %v (%v)", damage, err)
	}
	r, err := rangetable.Read(disk, dir)
	ok(t, err)
	defer r.Close()
	snap, err := r.Snapshot()
	ok(t, err)
	defer snap.Close()
	got := state{}
	ok(t, snap.Scan(nil, nil, 0, func(key, value []byte) error {
		got[string(key)] = string(value)
		return nil
	}))
	return got
}

// The backup has missed some writes, catches up, follows, and dies at each of its operations in turn.
func TestABackupIsFitForPromotionAtEveryMoment(t *testing.T) {
	primary, backup, r := newDisk(t), newDisk(t), rand.New(rand.NewPCG(1, 1))
	old, _ := term{number: 1, primary: primary, backup: backup, batches: 20}.run(t, state{})
	missed, _ := term{number: 2, primary: primary, batches: 8}.run(t, old)
	for cut, struck := 0, true; struck; cut++ {
		disk, caughtUp := backup.AfterKill(), false
		disk.Inject(vfstest.CutAt(cut))
		acknowledged, attempted := term{number: 3, primary: primary.AfterKill(), backup: disk, batches: 12, started: func() { caughtUp = len(disk.Ops()) <= cut }}.run(t, missed)
		if struck = cut < len(disk.Ops()); !struck && cut < 100 {
			t.Fatalf("the backup did only %d operations", cut)
		}
		for _, after := range []*vfstest.FS{disk.AfterKill(), disk.AfterPowerLoss(nil), disk.AfterPowerLoss(r)} {
			if got := promoted(t, after); !maps.Equal(got, acknowledged) && !maps.Equal(got, attempted) && (caughtUp || !maps.Equal(got, old)) {
				t.Fatalf("cut at %d, the backup has %d pairs that the primary never had together", cut, len(got))
			}
		}
	}
}

type watched struct {
	vfs.FS
	opened atomic.Int64
}

func (w *watched) Open(path string) (vfs.Reader, error) {
	w.opened.Add(1)
	return w.FS.Open(path)
}

func TestAFollowingBackupReadsNothingAndIsSentNothingTwice(t *testing.T) {
	primary, disk := newDisk(t), newDisk(t)
	backup := &watched{FS: disk}
	want, _ := term{number: 1, primary: primary, backup: backup, batches: 200, started: func() { backup.opened.Store(0) }}.run(t, state{})
	if n := backup.opened.Load(); n > 0 {
		t.Errorf("the backup opened %d files to read", n)
	}
	theirs := disk.Tree(dir)
	if delete(theirs, ship.DescriptorName); !maps.Equal(theirs, primary.Tree(dir)) {
		t.Errorf("the backup has %v, and the primary %v", theirs, primary.Tree(dir))
	}

	disk.Inject(vfstest.Fault{})
	term{number: 2, primary: primary, backup: disk}.run(t, want)
	for _, op := range disk.Ops() {
		if name := strings.TrimSuffix(strings.TrimPrefix(op.Path, dir+"/"), ".part"); op.Kind == vfstest.Create && theirs[name] > 0 && rangetable.IsData(name) && !rangetable.IsSegment(name) {
			t.Errorf("%s was sent again", name)
		}
	}
	if got := promoted(t, disk); !maps.Equal(got, want) {
		t.Errorf("the backup has %d pairs, which are not the %d written", len(got), len(want))
	}
}

func TestABackupRefusesWhatWasGarbledOnTheWay(t *testing.T) {
	backup, messages := newDisk(t), 0
	acknowledged, attempted := term{number: 1, primary: newDisk(t), backup: backup, batches: 50, garble: func(req *peerpb.ShipRequest) {
		if data := req.Batch.Data; len(data) > 0 {
			if messages++; messages >= 20 {
				req.Batch.Data = append([]byte{^data[0]}, data[1:]...)
			}
		}
	}}.run(t, state{})
	if got := promoted(t, backup); maps.Equal(acknowledged, attempted) || !maps.Equal(got, acknowledged) {
		t.Errorf("the backup has %d pairs, of %d acknowledged and %d attempted", len(got), len(acknowledged), len(attempted))
	}
}
