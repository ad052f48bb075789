package compat

import (
	"cmp"
	"fmt"
	"iter"
	"maps"
	"math"
	"reflect"
	"slices"
	"testing"

	"github.com/sluicedb/sluice/client"
)

func ok(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func collect[T any](t *testing.T, seq iter.Seq2[T, error]) (all []T) {
	t.Helper()
	for v, err := range seq {
		ok(t, err)
		all = append(all, v)
	}
	return all
}

func equal[T comparable](t *testing.T, what string, got, want []T) {
	t.Helper()
	for i := range min(len(got), len(want)) {
		if got[i] != want[i] {
			t.Fatalf("%s: number %d is %v, want %v", what, i, got[i], want[i])
		}
	}
	if len(got) != len(want) {
		t.Fatalf("%s: there are %d, want %d", what, len(got), len(want))
	}
}

// texts spells rows out, sorted, so that NaN equals NaN and the two zeros differ.
func texts[T row](rows []T) (all []string) {
	for _, r := range rows {
		text := ""
		for _, v := range reflect.ValueOf(r).Fields() {
			if v = reflect.Indirect(v); v.IsValid() {
				text += fmt.Sprintf("%#v ", v)
			} else {
				text += "null "
			}
		}
		all = append(all, text)
	}
	slices.Sort(all)
	return all
}

func filter[T any](all []T, keep func(T) bool) []T {
	return slices.DeleteFunc(slices.Clone(all), func(v T) bool { return !keep(v) })
}

// epoch is how some rows are stored.
type epoch[T row] struct {
	spec    client.EpochSpec
	columns string
	rows    []T
}

func (e epoch[T]) String() string { return client.EpochObject(e.spec.Dataset, e.spec.Epoch) }

func (e epoch[T]) query() client.Query {
	return client.Query{Dataset: e.spec.Dataset, Epochs: client.At(e.spec.Epoch)}
}

func (e epoch[T]) write(t *testing.T, c *client.Client) {
	t.Helper()
	spec, writers := e.spec, max(e.spec.Writers, 1)
	for ; spec.Rank < writers; spec.Rank++ {
		w, err := client.NewWriter[T](t.Context(), c, spec)
		ok(t, err)
		defer w.Close()
		ok(t, w.Write(e.rows[spec.Rank*len(e.rows)/writers:(spec.Rank+1)*len(e.rows)/writers]...))
		if ok(t, w.Finish()); spec.Rank == writers-1 {
			_, err = w.Commit()
			ok(t, err)
		}
	}
}

func (e epoch[T]) check(t *testing.T, c *client.Client) {
	e.checkDescription(t, c)
	equal(t, fmt.Sprint("the rows of ", e), texts(collect(t, client.Rows[T](t.Context(), c, e.query()))), texts(e.rows))
	if e.spec.Key != "" {
		e.checkRange(t, c, "", T.key)
	}
	if e.spec.Indexes != nil {
		e.checkRange(t, c, e.spec.Indexes[0], T.indexed)
	}
	track := client.Track{Dataset: e.spec.Dataset, Epochs: client.At(e.spec.Epoch), IDs: client.IDs(1 << 30)}
	for i := 0; i < len(e.rows); i += 3 {
		track.IDs = append(track.IDs, e.rows[i].id())
	}
	want := filter(e.rows, func(r T) bool { return slices.Contains(track.IDs, r.id()) })
	equal(t, fmt.Sprint("the histories in ", e), texts(collect(t, client.Histories[T](t.Context(), c, track))), texts(want))
}

func (e epoch[T]) checkDescription(t *testing.T, c *client.Client) {
	s := e.spec
	got, err := c.Inspect(t.Context(), s.Dataset, s.Epoch)
	ok(t, err)
	columns, err := client.ParseColumns(e.columns)
	ok(t, err)
	equal(t, fmt.Sprint("the columns of ", e), got.Columns, columns)
	equal(t, fmt.Sprint("the indexes of ", e), got.Indexes, s.Indexes)
	placement := client.PlacementLocal
	if s.Key != "" {
		placement = cmp.Or(s.Placement, client.PlacementRange)
		if want := len(filter(e.rows, func(r T) bool { return math.IsNaN(r.key()) })); got.KeylessRows != int64(want) {
			t.Errorf("%v has %d rows without a key, want %d", e, got.KeylessRows, want)
		}
	}
	if got.Key != s.Key || got.ID != s.ID || got.Placement != placement || got.Attempt != s.Attempt || got.Rows != int64(len(e.rows)) {
		t.Errorf("%v is described as %+v", e, got)
	}
	verdicts := collect(t, c.Verify(t.Context(), s.Dataset, client.At(s.Epoch)))
	if len(verdicts) != 1 || len(verdicts[0].Problems) > 0 || verdicts[0].Rows != int64(len(e.rows)) {
		t.Errorf("the verdict on %v is %+v", e, verdicts)
	}
}

func (e epoch[T]) checkRange(t *testing.T, c *client.Client, by string, value func(T) float64) {
	for _, ends := range [][2]float64{{0, 0}, {20, 130.5}, {math.Inf(-1), 10}, {200, math.Inf(1)}} {
		q := e.query()
		q.By, q.Min, q.Max = by, ends[0], ends[1]
		what := fmt.Sprintf("%v by %q in %v", e, by, ends)
		got, want := collect(t, client.Rows[T](t.Context(), c, q)), filter(e.rows, func(r T) bool { return ends[0] <= value(r) && value(r) <= ends[1] })
		equal(t, what, texts(got), texts(want))
		if !slices.IsSortedFunc(got, func(a, b T) int { return cmp.Compare(value(a), value(b)) }) {
			t.Errorf("%s is out of order", what)
		}
		if n, stats, err := c.Count(t.Context(), q); err != nil || n != int64(len(want)) || stats.UnindexedEpochs > 0 {
			t.Errorf("%s counts %d, want %d, with %+v (%v)", what, n, len(want), stats, err)
		}
	}
}

// model is what a directory should hold.
type model struct {
	epochs []storedEpoch // in order of dataset, then number
	notes  map[string]string
	tags   map[string][]client.Tag
}

type storedEpoch interface {
	fmt.Stringer
	check(*testing.T, *client.Client)
}

func asRecorded() *model {
	m := &model{[]storedEpoch{keyless, plain, replaced, empty, paged, local, compacted}, map[string]string{}, maps.Clone(storedTags)}
	for sitting := range noteSittings {
		m.apply(noteOps(sitting))
	}
	return m
}

func (m *model) apply(ops []client.Op) {
	for _, op := range ops {
		if m.notes[string(op.Key)] = string(op.Value); op.Delete {
			delete(m.notes, string(op.Key))
		}
	}
}

func (m *model) check(t *testing.T, c *client.Client) {
	var got, want []string
	for _, e := range collect(t, c.List(t.Context(), "", client.Epochs{})) {
		got = append(got, client.EpochObject(e.Dataset, e.Epoch))
	}
	for _, e := range m.epochs {
		want = append(want, e.String())
		e.check(t, c)
	}
	equal(t, "the epochs", got, want)
	m.checkTables(t, c)
	m.checkTags(t, c)
}

func (m *model) checkTables(t *testing.T, c *client.Client) {
	var got, want [][2]string
	notes := c.Table("notes")
	for _, p := range collect(t, notes.Scan(t.Context(), client.Scan{})) {
		got = append(got, [2]string{string(p.Key), string(p.Value)})
	}
	for _, key := range slices.Sorted(maps.Keys(m.notes)) {
		want = append(want, [2]string{key, m.notes[key]})
		if value, found, err := notes.Get(t.Context(), []byte(key)); !found || string(value) != m.notes[key] {
			t.Fatalf("note %q is %q (%v), want %q", key, value, err, m.notes[key])
		}
	}
	equal(t, "the notes", got, want)

	hot, err := c.Table("hot").IDs(t.Context())
	ok(t, err)
	var wantHot []client.ID
	for _, r := range filter(plain.rows, func(r wide) bool { return r.key() >= hotFrom }) {
		wantHot = append(wantHot, r.id())
	}
	slices.SortFunc(wantHot, func(a, b client.ID) int { return cmp.Compare(a.String(), b.String()) })
	equal(t, "the selection", hot, slices.Compact(wantHot))

	for _, table := range []string{"notes", "hot", "_tags"} {
		for _, v := range collect(t, c.Table(table).Verify(t.Context())) {
			if v.Replicas == 0 || len(v.Problems) > 0 {
				t.Errorf("the verdict on table %s is %+v", table, v)
			}
		}
	}
}

func (m *model) checkTags(t *testing.T, c *client.Client) {
	for object, want := range m.tags {
		got, err := c.Tags(t.Context(), object)
		ok(t, err)
		equal(t, "the tags of "+object, got, want)
	}
	for pattern, want := range searches {
		equal(t, "the search for "+pattern, collect(t, c.Search(t.Context(), client.Search{Patterns: []string{pattern}})), want)
	}
}

// change does to old data everything that rewrites or removes files, and keeps the model in step.
func (m *model) change(t *testing.T, c *client.Client) {
	ctx := t.Context()
	collect(t, c.Compact(ctx, client.Compaction{Dataset: "mesh"}))
	_, err := c.Remove(ctx, keyless.spec.Dataset, client.Epochs{})
	ok(t, err)
	again, added := replaced, plain
	again.rows, added.spec.Dataset = wideRows(40, 100), "new"
	again.write(t, c)
	added.write(t, c)
	m.epochs = []storedEpoch{plain, again, empty, paged, local, compacted, added}
	// A replacement takes its predecessor's name, but not its tags.
	ok(t, c.AddTags(ctx, again.String(), storedTags[again.String()]...))

	// Enough to have the old range files merged.
	ops := []client.Op{{Key: []byte("large/1"), Delete: true}}
	for i := range 800 {
		ops = append(ops, client.Op{Key: fmt.Appendf(nil, "medium/%02d/later", i), Value: fmt.Appendf(nil, "%0500d", i)})
	}
	ok(t, c.Table("notes").Load(ctx, ops...))
	m.apply(ops)

	m.tags["blast"] = []client.Tag{storedTags["blast"][0], {Name: "owner", Value: "Bo"}}
	ok(t, c.AddTags(ctx, "blast", m.tags["blast"][1]))
	equal(t, "the search for the old owner", collect(t, c.Search(ctx, client.Search{Patterns: []string{"owner=Å*"}})), nil)
}
