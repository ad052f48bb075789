package terms

import (
	"context"
	"fmt"
	"slices"
	"testing"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/dart"
	"github.com/sluicedb/sluice/internal/dart/dartsim"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/rangetable"
	"github.com/sluicedb/sluice/internal/vfs/vfstest"
	"github.com/sluicedb/sluice/internal/wire"
)

// store is one real region behind a Server. Its writes are those of an index on simulated stores.
type store struct {
	*dartsim.Cluster
	server *Server
	region *rangetable.Region
	info   *peerpb.Region
	// meanwhile, if set, is run once, just after the next snapshot is taken.
	meanwhile func()
}

func ok(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newStore(t *testing.T, memory int64) *store {
	s, fsys, engine := &store{Cluster: dartsim.New(1, 1), info: &peerpb.Region{Table: dart.TableName, Id: "r"}}, vfstest.New(), rangetable.NewEngine(rangetable.Options{})
	t.Cleanup(engine.Close)
	ok(t, fsys.Mkdir("/r"))
	ok(t, rangetable.Create(fsys, "/r"))
	var err error
	s.region, err = engine.Open(fsys, "/r")
	ok(t, err)
	s.server = New(s, memory)
	t.Cleanup(func() { s.server.Close(); _ = s.region.Close() })
	return s
}

func (s *store) Snapshot(context.Context, *peerpb.Region, []byte, []byte) (rangetable.Snapshot, error) {
	snap, err := s.region.Snapshot()
	if run := s.meanwhile; run != nil {
		s.meanwhile = nil
		run()
	}
	return snap, err
}

func (*store) Doubt(_ context.Context, _ *peerpb.Region, err error) error { return err }

func (s *store) Apply(ctx context.Context, ops []*pb.Op, atomic bool) error {
	if err := s.region.Apply(wire.Ops(ops)...); err != nil {
		return err
	}
	s.server.Wrote(s.info.Id, wire.Ops(ops))
	return s.Cluster.Apply(ctx, ops, atomic)
}

type hits struct {
	peerpb.TermService_FindTermsServer
	objects []string
}

func (*hits) Context() context.Context { return context.Background() }

func (h *hits) Send(m *peerpb.FindTermsResponse) error {
	h.objects = append(h.objects, m.Objects...)
	return nil
}

func TestTreeKeepsUpOrGivesWay(t *testing.T) {
	const objects = 9000 // more than two strides
	for _, memory := range []int64{0, 100 << 10, 16 << 20} {
		s := newStore(t, memory)
		x := dart.NewIndex(s)
		set := func(from, to int, value string) error {
			m := x.NewImport()
			defer m.Close()
			for i := from; i < to; i++ {
				_ = m.Add(dart.Tagged{Object: fmt.Sprint(i), Tag: dart.Tag{Name: "n", Value: fmt.Sprint(value, i%7)}})
			}
			_, err := m.Commit(t.Context(), func() {})
			return err
		}
		check := func(old, tree bool, want int) {
			t.Helper()
			weight, err := s.server.WeighTerms(t.Context(), &peerpb.WeighTermsRequest{Region: s.info})
			ok(t, err)
			found := new(hits)
			ok(t, s.server.FindTerms(&peerpb.FindTermsRequest{Region: s.info, Name: "n", Text: map[bool]string{true: "old", false: "new"}[old], AnyBefore: true, AnyAfter: true}, found))
			if slices.Sort(found.objects); weight.Terms != 2*objects || len(found.objects) != want || len(slices.Compact(found.objects)) != want {
				t.Fatalf("with %d bytes: %d terms and %d hits, want %d and %d", memory, weight.Terms, len(found.objects), 2*objects, want)
			}
			if has, used := s.server.shard(s.info).holder() != nil, s.server.budget.used.Load(); has != tree || used > memory || has != (used > 0) {
				t.Fatalf("with %d bytes: %d are used, and having a tree is %v", memory, used, has)
			}
		}
		fits := memory > 1<<20
		ok(t, set(0, objects, "old"))
		if memory == 0 {
			ok(t, set(0, 100, "new"))
		} else {
			// These writes are missing from the snapshot that the tree is built of.
			var err error
			s.meanwhile = func() { err = set(0, 100, "new") }
			<-s.server.shard(s.info).built
			ok(t, err)
		}
		check(true, fits, objects-100)
		ok(t, set(100, 5000, "new"))
		check(false, fits, 5000)
		if s.server.Wrote(s.info.Id, nil); s.server.budget.used.Load() != 0 {
			t.Fatal("a region that has changed is still charged for")
		}
		check(true, fits, objects-5000)
	}
}
