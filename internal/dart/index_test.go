package dart_test

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/sluicedb/sluice/internal/dart"
	"github.com/sluicedb/sluice/internal/dart/dartsim"
	"github.com/sluicedb/sluice/internal/dart/darttest"
	"github.com/sluicedb/sluice/internal/fault"
)

func ok(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func search(t *testing.T, x *dart.Index, limit int64, texts ...string) (objects []string, stores int) {
	t.Helper()
	patterns, err := dart.ParsePatterns(texts)
	ok(t, err)
	stores, err = x.Search(t.Context(), patterns, limit, func(object string) error { objects = append(objects, object); return nil })
	ok(t, err)
	return objects, stores
}

func load(t *testing.T, x *dart.Index, tags []dart.Tagged) error {
	m := x.NewImport()
	defer m.Close()
	for _, tag := range tags {
		ok(t, m.Add(tag))
	}
	_, err := m.Commit(t.Context(), func() { ok(t, x.Balance(t.Context())) })
	return err
}

func recorded(t *testing.T, x *dart.Index, objects ...string) darttest.Model {
	m := darttest.Model{}
	ok(t, x.EachTagged(t.Context(), objects, nil, func(object string, tags []dart.Tag) { m.Add(object, tags) }))
	return m
}

func agree(t *testing.T, x *dart.Index, m darttest.Model, g darttest.Generator, searches int) (found int) {
	t.Helper()
	for range searches {
		s := g.Search(m)
		if got, _ := search(t, x, s.Limit, s.Patterns...); !slices.Equal(got, s.Want) {
			t.Fatalf("%q, limit %d: got %q, want %q", s.Patterns, s.Limit, got, s.Want)
		}
		found += len(s.Want)
	}
	return found
}

var errCrash = errors.New("crash")

// Writers die between any two writes to regions. Each object must then have its old
// tags or its new, and every search must agree with a plain scan of those.
func TestAgreesWithAScanThroughCrashes(t *testing.T) {
	for seed := range uint64(8) {
		g := darttest.NewGenerator(seed, 40)
		c := dartsim.New([]int{1, 2, 5, 40}[seed%4], 1+int(seed%3))
		x, model, found, crashes := dart.NewIndex(c), darttest.Model{}, 0, 0
		for range 70 {
			if c.BeforeWrite = nil; g.IntN(3) == 0 {
				left := g.IntN(1 + 3*min(len(c.Volumes()), 8))
				c.BeforeWrite = func() error {
					if left--; left < 0 {
						return errCrash
					}
					return nil
				}
			}
			next, object := maps.Clone(model), g.Object()
			var err error
			switch n := g.IntN(20); {
			case n < 9:
				tags := g.Tags()
				next.Add(object, tags)
				err = x.Add(t.Context(), object, tags)
			case n < 13:
				doomed := g.Removal(model, object)
				next.Remove(object, doomed)
				_, err = x.Remove(t.Context(), object, func(t dart.Tag) bool { return slices.Contains(doomed, t) })
			case n < 16:
				tags := g.Import()
				next.Import(tags)
				err = load(t, x, tags)
			case n == 16:
				c.AddStore()
			case n == 17 && len(c.Volumes()) > 1:
				c.RemoveStore(g.IntN(len(c.Volumes())))
			default:
				x = dart.NewIndex(c)
				x.SetMemory(400)
			}
			if errors.Is(err, errCrash) {
				crashes++
				now := recorded(t, x, g.Objects()...)
				for _, object := range g.Objects() {
					if slices.Equal(now[object], model[object]) {
						next[object] = model[object]
					}
				}
			} else {
				ok(t, err)
			}
			if model = next; !model.Equal(recorded(t, x, g.Objects()...)) {
				t.Fatalf("seed %d: after error %v the records are %q, want %q", seed, err, recorded(t, x, g.Objects()...), model)
			}
			found += agree(t, x, model, g, 6)
		}
		if found < 300 || crashes == 0 {
			t.Errorf("seed %d tested little: %d matches and %d crashes", seed, found, crashes)
		}
	}
}

// Writers with an index each change the same few objects, in a seeded interleaving.
// Whenever all pause, searches agree with the records.
func TestConcurrentWriters(t *testing.T) {
	for seed := range uint64(30) {
		synctest.Test(t, func(t *testing.T) {
			g, c := darttest.NewGenerator(seed, 2), dartsim.New(1+int(seed%5), 2)
			reader := dart.NewIndex(c)
			ok(t, reader.Balance(t.Context()))
			delays := make(chan time.Duration, 1<<14)
			for range cap(delays) {
				delays <- time.Duration(1 + g.IntN(1e9))
			}
			c.BeforeWrite = func() error { time.Sleep(<-delays); return nil }
			const writers = 4
			done := make(chan error, writers)
			for w := range uint64(writers) {
				go func() {
					g, x := darttest.NewGenerator(100*seed+w, 2), dart.NewIndex(c)
					var err error
					for i := 0; i < 5 && err == nil; i++ {
						if g.IntN(4) == 0 {
							_, err = x.Remove(t.Context(), g.Object(), func(dart.Tag) bool { return true })
						} else {
							err = x.Add(t.Context(), g.Object(), g.Tags())
						}
					}
					done <- err
				}()
			}
			for len(done) < writers {
				time.Sleep(time.Second)
				synctest.Wait()
				agree(t, reader, recorded(t, reader, g.Objects()...), g, 4)
			}
			for range writers {
				ok(t, <-done)
			}
		})
	}
}

func TestOneOfRivalWritersWins(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		rng, c := rand.New(rand.NewPCG(1, 1)), dartsim.New(1, 1)
		var mu sync.Mutex
		pause := func() error {
			mu.Lock()
			d := time.Duration(rng.IntN(1e9))
			mu.Unlock()
			time.Sleep(d)
			return nil
		}
		c.BeforeWrite = pause
		x := dart.NewIndex(c)
		for round := range 600 {
			var g errgroup.Group
			for w := range 6 {
				g.Go(func() error {
					return errors.Join(pause(), x.Add(t.Context(), "o", []dart.Tag{{Name: "n", Value: fmt.Sprint(round, "/", w)}}))
				})
			}
			ok(t, g.Wait())
			if left := recorded(t, x, "o")["o"]; len(left) != 1 || !strings.HasPrefix(left[0].Value, fmt.Sprint(round, "/")) {
				t.Fatalf("round %d left %v", round, left)
			}
			if terms, _, _ := c.Loads(); terms[0] != 2 {
				t.Fatalf("round %d left %v terms", round, terms[0])
			}
		}
	})
}

// Two writers add one tag at once, on different nodes. Were the term of the first to go, a
// search that had already asked the other's node would miss a tag that was there throughout.
func TestAValueKeepsItsNodes(t *testing.T) {
	c, tags := dartsim.New(64, 1), []dart.Tag{{Name: "n", Value: "value"}}
	x := dart.NewIndex(c)
	ok(t, x.Balance(t.Context()))
	holders := func() (n int) {
		terms, _, _ := c.Loads()
		return len(slices.DeleteFunc(terms, func(n float64) bool { return n == 0 }))
	}
	// The first writer's choice already counts toward the loads that the second goes by.
	c.BeforeWrite = func() error {
		c.BeforeWrite = nil
		return x.Add(t.Context(), "o", tags)
	}
	ok(t, x.Add(t.Context(), "o", tags))
	both := holders()
	ok(t, x.Add(t.Context(), "o", append(tags, dart.Tag{Name: "n", Value: "value, value"})))
	if found, _ := search(t, x, 0, "n=value"); both != 4 || len(found) != 1 {
		t.Errorf("%d stores had a term, want 4; the search found %q", both, found)
	}
	if removed, err := x.Remove(t.Context(), "o", func(dart.Tag) bool { return true }); removed != 2 || err != nil || holders() != 0 {
		t.Errorf("removed %d tags with error %v, and %d stores still have terms", removed, err, holders())
	}
}

func variation(loads []float64) float64 {
	var sum, squares float64
	for _, v := range loads {
		sum, squares = sum+v, squares+v*v
	}
	return math.Sqrt(float64(len(loads))*squares/(sum*sum) - 1)
}

func numbered(n int, value func(i int) string) (tags []dart.Tagged) {
	for i := range n {
		tags = append(tags, dart.Tagged{Object: fmt.Sprintf("%06d", i), Tag: dart.Tag{Name: "name", Value: value(i)}})
	}
	return tags
}

func TestLongAffixesAskTwoStores(t *testing.T) {
	rng, c := rand.New(rand.NewPCG(1, 1)), dartsim.New(64, 3)
	x, tags := dart.NewIndex(c), numbered(5000, func(int) string { return fmt.Sprintf("%08x", rng.Uint32()) })
	ok(t, load(t, x, tags))
	for _, tag := range tags[:300] {
		for _, text := range []string{tag.Value, tag.Value[:dart.Height+1] + "*", "*" + tag.Value[8-dart.Height-1:]} {
			if found, stores := search(t, x, 0, "name="+text); stores > 2 || !slices.Contains(found, tag.Object) {
				t.Fatalf("%s asked %d stores and found %v", text, stores, found)
			}
		}
	}
	if _, stores := search(t, x, 0, "name=*abc*"); stores != 64 {
		t.Errorf("an infix asked %d stores", stores)
	}
}

func TestCopiesAreReadInTurn(t *testing.T) {
	c := dartsim.New(64, 3)
	x := dart.NewIndex(c)
	ok(t, load(t, x, numbered(1, func(int) string { return "popular" })))
	for range 30 {
		if found, _ := search(t, x, 0, "name=popular"); len(found) != 1 {
			t.Fatalf("found %v", found)
		}
	}
	_, requests, _ := c.Loads()
	if busy := slices.DeleteFunc(requests, func(n float64) bool { return n == 0 }); !slices.Equal(busy, slices.Repeat([]float64{10}, 6)) {
		t.Errorf("the stores that served had %v requests, want 10 for each of two nodes of three copies", busy)
	}
}

// Both ends of these values are all alike, so two choices alone would use four stores.
func TestSharedAffixesAreSpread(t *testing.T) {
	c := dartsim.New(12, 1)
	x, tags := dart.NewIndex(c), numbered(3*dart.Crowded, func(i int) string { return fmt.Sprintf("run_%06d.dat", i) })
	ok(t, c.Load(t.Context(), x, tags))
	c.AddStore()
	ok(t, x.Balance(t.Context()))
	if terms, _, _ := c.Loads(); variation(terms) > 0.6 || terms[12] == 0 {
		t.Errorf("the stores have %v terms", terms)
	}
	for i := 0; i < len(tags); i += 997 {
		if found, stores := search(t, x, 0, "name="+tags[i].Value); stores > 2 || !slices.Equal(found, []string{tags[i].Object}) {
			t.Fatalf("%s asked %d stores and found %v", tags[i].Value, stores, found)
		}
	}
	for i := 0; i+100 <= len(tags); i += 100 {
		text := fmt.Sprintf("name=run_%04d*", i/100)
		if found, stores := search(t, x, 0, text); stores > 2 || len(found) != 100 {
			t.Fatalf("%s asked %d stores and found %d objects", text, stores, len(found))
		}
	}
	for text, want := range map[string]int{"r*": len(tags), "run_*": len(tags), "*.dat": len(tags), "run_04*": 10000, "*00.dat": 984, "*_0123*": 100} {
		if found, _ := search(t, x, 0, "name="+text); len(found) != want {
			t.Errorf("%s found %d objects, want %d", text, len(found), want)
		}
	}
}

func TestImportRefusesTooManyTagsForOneObject(t *testing.T) {
	x := dart.NewIndex(dartsim.New(1, 1))
	tags := numbered(20000, func(int) string { return "v" })
	for i := range 1100 {
		tags = append(tags, dart.Tagged{Object: "heavy", Tag: dart.Tag{Name: fmt.Sprint(i), Value: strings.Repeat("v", dart.MaxValue)}})
	}
	if err := load(t, x, tags); !errors.Is(err, fault.Invalid) || !strings.Contains(err.Error(), `"heavy"`) {
		t.Errorf("got error %v", err)
	}
	if found, _ := search(t, x, 0, "name=*"); found != nil {
		t.Errorf("%d objects were tagged all the same", len(found))
	}
}
