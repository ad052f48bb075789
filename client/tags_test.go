package client_test

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"testing"

	"github.com/sluicedb/sluice/client"
	"github.com/sluicedb/sluice/internal/dart"
	"github.com/sluicedb/sluice/internal/dart/darttest"
	"github.com/sluicedb/sluice/internal/vfs/vfstest"
	"github.com/sluicedb/sluice/services"
)

func clientTags(tags []dart.Tag) (out []client.Tag) {
	for _, t := range tags {
		out = append(out, client.Tag(t))
	}
	return out
}

func objectTags(tags []dart.Tagged) iter.Seq2[client.ObjectTag, error] {
	return func(yield func(client.ObjectTag, error) bool) {
		for i := 0; i < len(tags) && yield(client.ObjectTag{Object: tags[i].Object, Tag: client.Tag(tags[i].Tag)}, nil); i++ {
		}
	}
}

func wantFound(t *testing.T, c *client.Client, pattern string, want ...string) {
	t.Helper()
	if got, err := collect(c.Search(t.Context(), client.Search{Patterns: []string{pattern}})); err != nil || !slices.Equal(got, want) {
		t.Fatalf("%s: got %q and %v, want %q", pattern, got, err, want)
	}
}

// changeTags makes one change to both Sluice and the model.
func changeTags(ctx context.Context, c *client.Client, m darttest.Model, g darttest.Generator) (err error) {
	switch object, n := g.Object(), g.IntN(8); {
	case n < 4:
		tags := g.Tags()
		m.Add(object, tags)
		return c.AddTags(ctx, object, clientTags(tags)...)
	case n < 6:
		tags := g.Removal(m, object)
		m.Remove(object, tags)
		_, err = c.RemoveTags(ctx, object, client.Untag{Tags: clientTags(tags)})
	default:
		tags := g.Import()
		m.Import(tags)
		_, err = c.ImportTags(ctx, objectTags(tags))
	}
	return err
}

func checkTags(t *testing.T, c *client.Client, m darttest.Model, g darttest.Generator, searches int) {
	t.Helper()
	for range searches {
		s := g.Search(m)
		q := client.Search{Patterns: s.Patterns, Limit: s.Limit}
		got, err := collect(c.Search(t.Context(), q))
		if ok(t, err); !slices.Equal(got, s.Want) {
			t.Fatalf("%q, limit %d: got %q, want %q", s.Patterns, s.Limit, got, s.Want)
		}
		if count, err := c.CountMatches(t.Context(), q); err != nil || count != int64(len(got)) {
			t.Fatalf("%q: counted %d and %v, want %d", s.Patterns, count, err, len(got))
		}
	}
	object := g.Object()
	if got, err := c.Tags(t.Context(), object); err != nil || !slices.Equal(got, clientTags(m[object])) {
		t.Fatalf("%q has the tags %q and %v, want %q", object, got, err, m[object])
	}
}

func TestTagsAgreeWithAScan(t *testing.T) {
	on(t, func(t *testing.T, _ deployment, c *client.Client) {
		g, m := darttest.NewGenerator(1, 30), darttest.Model{}
		for range 40 {
			checkTags(t, c, m, g, 4)
			ok(t, changeTags(t.Context(), c, m, g))
		}
	}, embedded, separate, shared)
}

// The power fails at a random operation of a change, and a reader that writes nothing looks next.
func TestTagsSurviveCrashes(t *testing.T) {
	t.Parallel()
	g, m, fsys, crashes := darttest.NewGenerator(2, 30), darttest.Model{}, vfstest.New(), 0
	for range 150 {
		next := maps.Clone(m)
		var err error
		fsys.Inject(vfstest.CutAt(g.IntN(30)))
		using(fsys, func(c *client.Client) { err = changeTags(t.Context(), c, next, g) })
		if fsys = fsys.AfterPowerLoss(g.Rand); len(m) == 0 && err != nil {
			using(fsys, func(c *client.Client) { ok(t, c.AddTags(t.Context(), "first", client.Tag{Name: "first"})) })
		}
		ops := len(fsys.Ops())
		using(fsys, func(c *client.Client) {
			if err != nil && slices.ContainsFunc(g.Objects(), func(o string) bool { return !slices.Equal(must(c.Tags(t.Context(), o)), clientTags(next[o])) }) {
				next, crashes = m, crashes+1
			}
			m = next
			checkTags(t, c, m, g, 5)
		})
		if done := fsys.Ops()[ops:]; len(done) > 0 {
			t.Fatalf("searching did %v", done)
		}
	}
	if crashes < 10 || crashes > 140 {
		t.Errorf("%d of the changes were lost to a crash, which tests little", crashes)
	}
}

func TestImportStoresNoneOfABadBatch(t *testing.T) {
	on(t, func(t *testing.T, _ deployment, c *client.Client) {
		tags := make([]dart.Tagged, 40_000) // several messages
		for i := range tags {
			tags[i] = dart.Tagged{Object: fmt.Sprint(i), Tag: dart.Tag{Name: "n", Value: "v"}}
		}
		_, err := c.ImportTags(t.Context(), objectTags(append(tags, dart.Tagged{Object: "nameless"})))
		wantError(t, err, client.ErrInvalid, "tag 40001: the tag name is empty; nothing was stored")
		broken := errors.New("the pipe broke")
		_, err = c.ImportTags(t.Context(), func(yield func(client.ObjectTag, error) bool) {
			objectTags(tags)(yield)
			yield(client.ObjectTag{}, broken)
		})
		wantError(t, err, broken, "nothing was stored")
		ok(t, c.AddTags(t.Context(), "good", client.Tag{Name: "n", Value: "v"}))
		wantFound(t, c, "n=v", "good")
	}, embedded, all)
}

// The client cannot know how far a daemon had come when it was lost.
func TestAnImportThatLosesItsDaemonSaysWhatToDo(t *testing.T) {
	t.Parallel()
	p, err := services.Start(t.Context(), services.Config{Role: "all", Listen: "127.0.0.1:0", Data: t.TempDir(), Memory: smallMemory, Log: slog.New(slog.DiscardHandler)})
	ok(t, err)
	defer p.Stop()
	_, err = dial(t, p.Addr()).ImportTags(t.Context(), func(yield func(client.ObjectTag, error) bool) {
		yield(client.ObjectTag{Object: "o", Tag: client.Tag{Name: "n"}}, nil)
		p.Stop()
	})
	wantError(t, err, client.ErrUnavailable, "the same import will store the rest")
}

// Each client stands for a process, and none closes before all have written.
func TestProcessesTagOneDirectoryAtOnce(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	var wg sync.WaitGroup
	var want []string
	for epoch := range int64(6) {
		c := open(t, dir)
		want = append(want, client.EpochObject("run", epoch))
		wg.Go(func() {
			if err := errors.Join(put(t.Context(), c, "run", epoch, 1),
				c.AddTags(t.Context(), client.EpochObject("run", epoch), client.Tag{Name: "format", Value: "raw"}),
				c.AddTags(t.Context(), "run", client.Tag{Name: "last", Value: fmt.Sprint(epoch)})); err != nil {
				t.Error(err)
			}
		})
	}
	wg.Wait()
	c := open(t, dir)
	wantFound(t, c, "format=raw", want...)
	if tags := must(c.Tags(t.Context(), "run")); len(tags) != 1 {
		t.Errorf("the dataset has the tags %v, want one writer's", tags)
	}
}

func tagRun(t *testing.T, c *client.Client, epochs ...int64) {
	ok(t, c.AddTags(t.Context(), "run", client.Tag{Name: "n", Value: "dataset"}))
	for _, epoch := range epochs {
		ok(t, put(t.Context(), c, "run", epoch, 1))
		ok(t, c.AddTags(t.Context(), client.EpochObject("run", epoch), client.Tag{Name: "n", Value: fmt.Sprint(epoch)}))
	}
}

func TestEpochsOfChoosesByTags(t *testing.T) {
	on(t, func(t *testing.T, _ deployment, c *client.Client) {
		tagRun(t, c, 1, 10, 2)
		ok(t, put(t.Context(), c, "run", 3, 1)) // has only its dataset's tags
		for _, test := range []struct {
			query client.Query
			want  []int64
			err   error
		}{
			{query: client.Query{}, want: []int64{1, 2, 3, 10}},
			{query: client.Query{Tags: []string{"n=1*"}}, want: []int64{1, 10}},
			{query: client.Query{Tags: []string{"n=1*", "n=*0"}}, want: []int64{10}},
			{query: client.Query{Tags: []string{"n=dataset"}}, want: []int64{3}},
			{query: client.Query{Tags: []string{"n=1*"}, Epochs: client.At(10)}, want: []int64{10}},
			{query: client.Query{Tags: []string{"n=1*"}, Epochs: client.At(2)}, err: client.ErrNotFound},
			{query: client.Query{Tags: []string{"=1"}}, err: client.ErrInvalid},
		} {
			test.query.Dataset = "run"
			epochs, err := c.EpochsOf(t.Context(), test.query)
			var got []int64
			for _, e := range epochs {
				got = append(got, e.Epoch)
			}
			if !slices.Equal(got, test.want) || !errors.Is(err, test.err) {
				t.Errorf("%v of epochs %v: got %v and %v, want %v and %v", test.query.Tags, test.query.Epochs, got, err, test.want, test.err)
			}
		}
	}, embedded, separate)
}

func TestRemovingAnEpochRemovesItsTags(t *testing.T) {
	on(t, func(t *testing.T, _ deployment, c *client.Client) {
		tagRun(t, c, 1, 10, 2)
		must(c.Remove(t.Context(), "run", client.At(1)))
		wantFound(t, c, "n=*", "run", "run/epoch=10", "run/epoch=2")
		ok(t, put(t.Context(), c, "run", 2, 2))
		wantFound(t, c, "n=*", "run", "run/epoch=10")
		must(c.Remove(t.Context(), "run", client.Epochs{}))
		wantFound(t, c, "n=*")
	}, embedded, separate)
}

func TestNoCrashLeavesTagsOnARemovedEpoch(t *testing.T) {
	t.Parallel()
	start := vfstest.New()
	using(start, func(c *client.Client) { tagRun(t, c, 1, 2) })
	for n, done := 0, false; !done; n++ {
		fsys := start.AfterKill()
		fsys.Inject(vfstest.CutAt(n))
		using(fsys, func(c *client.Client) {
			_, err := c.Remove(t.Context(), "run", client.At(1))
			done = err == nil
		})
		if fsys = fsys.AfterPowerLoss(nil); queried(t, fsys)[place("run", 1)] == 0 {
			using(fsys, func(c *client.Client) { wantFound(t, c, "n=*", "run", "run/epoch=2") })
		} else if done {
			t.Fatal("the epoch is still there")
		}
	}
}
