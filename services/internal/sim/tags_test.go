package sim_test

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/cluster"
	"github.com/sluicedb/sluice/internal/daemon"
	"github.com/sluicedb/sluice/internal/dart"
	"github.com/sluicedb/sluice/internal/dart/darttest"
	"github.com/sluicedb/sluice/services/internal/sim"
)

func (u user) tags() pb.TagServiceClient { return pb.NewTagServiceClient(u.of(cluster.Query, 0)) }

func tagMessages(tags []dart.Tag) (messages []*pb.Tag) {
	for _, t := range tags {
		messages = append(messages, &pb.Tag{Name: t.Name, Value: t.Value})
	}
	return messages
}

func (u user) importTags(tags []dart.Tagged) error {
	req := new(pb.ImportTagsRequest)
	for _, t := range tags {
		req.Tags = append(req.Tags, &pb.ObjectTag{Object: t.Object, Name: t.Name, Value: t.Value})
	}
	return within(func(ctx context.Context) error {
		stream, err := u.tags().ImportTags(ctx)
		if err == nil {
			_ = stream.Send(req) // the answer says why it failed
			_, err = stream.CloseAndRecv()
		}
		return err
	})
}

// changeTags makes one change to both the cluster and the model.
func (u user) changeTags(m darttest.Model, g darttest.Generator) error {
	return within(func(ctx context.Context) (err error) {
		switch object, n := g.Object(), g.IntN(8); {
		case n < 3:
			tags := g.Tags()
			m.Add(object, tags)
			_, err = u.tags().AddTags(ctx, &pb.AddTagsRequest{Object: object, Tags: tagMessages(tags)})
		case n < 6:
			tags := g.Removal(m, object)
			m.Remove(object, tags)
			_, err = u.tags().RemoveTags(ctx, &pb.RemoveTagsRequest{Object: object, Tags: tagMessages(tags)})
		default:
			tags := g.Import()
			m.Import(tags)
			err = u.importTags(tags)
		}
		return err
	})
}

func (u user) listTags(object string) (tags []dart.Tag, err error) {
	err = all(func(ctx context.Context) (pb.TagService_ListTagsClient, error) {
		return u.tags().ListTags(ctx, &pb.ListTagsRequest{Object: object})
	}, func(m *pb.ListTagsResponse) {
		for _, t := range m.Tags {
			tags = append(tags, dart.Tag{Name: t.Name, Value: t.Value})
		}
	})
	return tags, err
}

// search fails the test for a wrong answer, and returns any other failure.
func (u user) search(t *testing.T, s darttest.Search) (stores int32, err error) {
	t.Helper()
	var got []string
	if err = all(func(ctx context.Context) (pb.TagService_SearchClient, error) {
		return u.tags().Search(ctx, &pb.SearchRequest{Patterns: s.Patterns, Limit: s.Limit})
	}, func(m *pb.SearchResponse) { got, stores = append(got, m.Objects...), m.Stores }); err == nil && !slices.Equal(got, s.Want) {
		t.Fatalf("%q, limit %d: got %d objects, %.20q, want %d, %.20q", s.Patterns, s.Limit, len(got), got[:min(len(got), 20)], len(s.Want), s.Want[:min(len(s.Want), 20)])
	}
	return stores, err
}

// TestTagSchedules changes tags while daemons restart, links fail, and stores join,
// are drained and are lost. Every search that answers agrees with a plain scan.
func TestTagSchedules(t *testing.T) {
	config := func(r *rand.Rand) sim.Config {
		return sim.Config{Stores: 3 + r.IntN(2), Reneg: daemon.RenegConfig{RebuildAfter: 5 * time.Second}}
	}
	eachSchedule(t, schedules/10, config, func(t *testing.T, c *sim.Cluster, r *rand.Rand) {
		u, s, g, model := user{c}, &saboteur{Cluster: c}, darttest.NewGenerator(r.Uint64(), 12), darttest.Model{}
		first := g.Import()
		model.Import(first)
		ok(t, u.importTags(first))
		time.Sleep(10 * time.Second) // until every region has its backup
		drained := false
		for range 6 {
			switch n := r.IntN(8); {
			case n == 0:
				c.AddStore("")
			case n == 1 && !drained && !s.wiped:
				drained = true
				eventually(t, func() error { return u.drain(c.Live(cluster.Store)[0].Volume) })
			default:
				s.arm(r)
			}
			next := maps.Clone(model)
			if err := u.changeTags(next, g); err != nil {
				// Each object has its old tags or its new, once no message is still on its way.
				s.relent(r.IntN(2) == 0)
				time.Sleep(time.Minute)
				for _, object := range g.Objects() {
					var now []dart.Tag
					if eventually(t, func() (err error) { now, err = u.listTags(object); return err }); slices.Equal(now, model[object]) {
						next[object] = now
					} else if !slices.Equal(now, next[object]) {
						t.Fatalf("%q has %q, which is neither %q nor %q", object, now, model[object], next[object])
					}
				}
			}
			model = next
			for range 4 {
				_, _ = u.search(t, g.Search(model))
			}
			s.relent(r.IntN(2) == 0)
			time.Sleep(30 * time.Second) // until the copies are back
		}
		for range 20 {
			next := g.Search(model)
			eventually(t, func() error { _, err := u.search(t, next); return err })
		}
	})
}

// The table is full of terms when a store joins, and then each of the first is lost or drained.
func TestTagsFollowTheStores(t *testing.T) {
	simulate(t, sim.Config{Stores: 2, Reneg: daemon.RenegConfig{RebuildAfter: 5 * time.Second}}, func(t *testing.T, c *sim.Cluster) {
		u, first := user{c}, c.Live(cluster.Store)
		var tags []dart.Tagged
		var objects []string
		for i := range 4000 {
			objects = append(objects, fmt.Sprintf("%04d", i))
			tags = append(tags, dart.Tagged{Object: objects[i], Tag: dart.Tag{Name: "n", Value: fmt.Sprintf("%x.", uint32(i)*2654435761)}})
		}
		check := func() int32 {
			t.Helper()
			var err [3]error
			var stores int32
			for i := 0; i < len(tags); i += 200 {
				stores, err[0] = u.search(t, darttest.Search{Patterns: []string{tags[i].String()}, Want: objects[i : i+1]})
				if ok(t, err[0]); stores > 2 {
					t.Fatalf("an exact search asked %d stores", stores)
				}
			}
			_, err[1] = u.search(t, darttest.Search{Patterns: []string{"n=*."}, Want: objects})
			stores, err[2] = u.search(t, darttest.Search{Patterns: []string{"n=*.*"}, Want: objects})
			ok(t, errors.Join(err[:]...))
			return stores
		}
		ok(t, u.importTags(tags))
		check()
		c.AddStore("")
		c.AddStore("")
		time.Sleep(10 * time.Second)
		ok(t, u.importTags(tags[:1]))
		if stores := check(); stores != 4 {
			t.Errorf("after two stores joined two, %d have terms", stores)
		}
		time.Sleep(10 * time.Second)
		c.Kill(first[0])
		check()
		time.Sleep(30 * time.Second)
		ok(t, u.drain(first[1].Volume))
		c.Kill(first[1])
		check()
	})
}

// A write that arrives again after the tag has been removed must not put it back in a store's tree.
func TestALateWriteRevivesNoTag(t *testing.T) {
	eachSchedule(t, 20, func(*rand.Rand) sim.Config { return sim.Config{Stores: 1} }, func(t *testing.T, c *sim.Cluster, _ *rand.Rand) {
		u, none := user{c}, darttest.Search{Patterns: []string{"n=*"}}
		remove := func() error {
			_, err := u.tags().RemoveTags(t.Context(), &pb.RemoveTagsRequest{Object: "o", All: true})
			return err
		}
		for range 10 {
			c.Flaky(0.1)
			_, err := u.tags().AddTags(t.Context(), &pb.AddTagsRequest{Object: "o", Tags: []*pb.Tag{{Name: "n", Value: "v"}}})
			if c.Heal(); err != nil {
				time.Sleep(time.Minute) // it may yet take effect
			}
			ok(t, remove())
			time.Sleep(time.Minute)
			_, err = u.search(t, none)
			ok(t, err)
		}
	})
}
