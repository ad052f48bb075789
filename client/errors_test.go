package client_test

import (
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/sluicedb/sluice/client"
)

func epochsOf(t *testing.T, c *client.Client, dataset string) (numbers []int64) {
	t.Helper()
	for info, err := range c.List(t.Context(), "", client.Epochs{}) {
		if ok(t, err); info.Dataset == dataset {
			numbers = append(numbers, info.Epoch)
		}
	}
	return numbers
}

func TestErrors(t *testing.T) {
	on(t, func(t *testing.T, _ deployment, c *client.Client) {
		for _, epoch := range []int64{200, 400} {
			ok(t, put(t.Context(), c, "run", epoch, 1))
		}
		t.Run("queries", func(t *testing.T) { testBadQueries(t, c) })
		t.Run("epochs", func(t *testing.T) { testBadEpochs(t, c) })
		t.Run("names", func(t *testing.T) { testBadNames(t, c) })
		t.Run("remove", func(t *testing.T) { testRemove(t, c) })
		if got := epochsOf(t, c, "run"); !slices.Equal(got, []int64{200, 400}) {
			t.Errorf("the epochs are now %v", got)
		}
	}, embedded, separate)
}

func testBadQueries(t *testing.T, c *client.Client) {
	ctx := t.Context()
	for _, test := range []struct {
		query  client.Query
		kind   error
		phrase string
	}{
		{client.Query{Dataset: "run", Columns: []string{"mass"}}, client.ErrInvalid, `no column "mass"; the columns are epoch, key, version`},
		{client.Query{Dataset: "run", Columns: []string{"key", "key"}}, client.ErrInvalid, `two columns are named "key"`},
		{client.Query{Dataset: "run", Where: "mass > 1", Min: 1e9}, client.ErrInvalid, "key, version"},
		{client.Query{Dataset: "run", Where: "key >"}, client.ErrInvalid, "key >"},
		{client.Query{Dataset: "run", Min: 2, Max: 1.5}, client.ErrInvalid, "min 2 is above max 1.5"},
		{client.Query{Dataset: "run", Min: "low"}, client.ErrInvalid, `min "low" is not a decimal number`},
		{client.Query{Dataset: "run", Max: math.NaN()}, client.ErrInvalid, `max "NaN"`},
		{client.Query{Dataset: "run", Limit: -1}, client.ErrInvalid, "negative"},
		{client.Query{Dataset: "run", Epochs: client.Between(2, 1)}, client.ErrInvalid, "the first epoch, 2, is after the last, 1"},
		{client.Query{Dataset: "run", Epochs: client.At(300)}, client.ErrNotFound, "run has no epoch 300; its epochs are 200, 400"},
		{client.Query{Dataset: "run", Epochs: client.From(401)}, client.ErrNotFound, "no epoch from 401 on"},
		{client.Query{Dataset: "rum"}, client.ErrNotFound, "there is no dataset rum; the datasets are run"},
		{client.Query{}, client.ErrInvalid, "no dataset was named"},
	} {
		_, _, _, err := fetch(ctx, c, test.query)
		wantError(t, err, test.kind, test.phrase)
		if test.query.Columns == nil && test.query.Limit == 0 {
			_, _, err = c.Count(ctx, test.query)
			wantError(t, err, test.kind, test.phrase)
		}
	}
	_, err := c.Inspect(ctx, "run", 300)
	wantError(t, err, client.ErrNotFound, "its epochs are 200, 400")
	_, _, err = c.Quantiles(ctx, client.Query{Dataset: "run"}, 50)
	wantError(t, err, client.ErrInvalid, "from 0 to 1")
	_, _, err = c.Histogram(ctx, client.Query{Dataset: "run"}, client.Bins{Count: 1 << 40})
	wantError(t, err, client.ErrInvalid, "1 to 4096 bins")
}

func testBadEpochs(t *testing.T, c *client.Client) {
	columns := must(client.ParseColumns("key:f32,name:string"))
	for phrase, epoch := range map[string]client.EpochSpec{
		`key: no column "mass"; the columns are key, name`: {Key: "mass"},
		"the key must be a number":                         {Key: "name"},
		"the id must be an integer":                        {Key: "key", ID: "key"},
		"epoch -1 is negative":                             {Key: "key", Epoch: -1},
		"rank is 2, but must be from 0 to 1":               {Key: "key", Writers: 2, Rank: 2},
		"but must be from 0 to 16384":                      {Key: "key", Partitions: 1 << 32},
	} {
		epoch.Dataset = "run"
		_, err := c.NewBatchWriter(t.Context(), epoch, columns)
		wantError(t, err, client.ErrInvalid, phrase)
	}
	_, err := c.NewBatchWriter(t.Context(), client.EpochSpec{Dataset: "run", Key: "key"}, must(client.ParseColumns("key:f32,Epoch:i64")))
	wantError(t, err, client.ErrInvalid, `no column may be named "Epoch"`)
	_, err = c.NewBatchWriter(t.Context(), client.EpochSpec{Dataset: "run", Epoch: 200, Key: "key"}, columns)
	wantError(t, err, client.ErrExists, "epoch 200 of run exists already")
}

func testBadNames(t *testing.T, c *client.Client) {
	for _, name := range []string{"../run", "run/epoch=200", "/run", ".", "..", "_catalog", "a b", "a\x00", strings.Repeat("a", 129)} {
		wantError(t, put(t.Context(), c, name, 0, 1), client.ErrInvalid, "is not a dataset name")
		_, _, err := c.Count(t.Context(), client.Query{Dataset: name})
		wantError(t, err, client.ErrInvalid, "is not a dataset name")
		_, err = c.Remove(t.Context(), name, client.Epochs{})
		wantError(t, err, client.ErrInvalid, "is not a dataset name")
	}
	_, err := c.Remove(t.Context(), "", client.Epochs{})
	wantError(t, err, client.ErrInvalid)
}

func testRemove(t *testing.T, c *client.Client) {
	for _, epoch := range []int64{1, 5, 10, 50} {
		ok(t, put(t.Context(), c, "doomed", epoch, 1))
	}
	if got, err := c.Remove(t.Context(), "doomed", client.Between(2, 10)); err != nil || !slices.Equal(got, []int64{5, 10}) {
		t.Fatalf("removed %v (%v)", got, err)
	}
	_, err := c.Remove(t.Context(), "doomed", client.Between(2, 10))
	wantError(t, err, client.ErrNotFound, "no epoch from 2 to 10; its epochs are 1, 50")
	if got, err := c.Remove(t.Context(), "doomed", client.Epochs{}); err != nil || !slices.Equal(got, []int64{1, 50}) {
		t.Fatalf("removed %v (%v)", got, err)
	}
	_, _, err = c.Count(t.Context(), client.Query{Dataset: "doomed"})
	wantError(t, err, client.ErrNotFound, "there is no dataset doomed; the datasets are run")
}

func TestMistakesCreateNoDirectory(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "typo")
	c := open(t, dir)
	_, _, err := c.Count(t.Context(), client.Query{Dataset: "run"})
	wantError(t, err, client.ErrNotFound, "nor any other")
	_, err = c.Remove(t.Context(), "run", client.At(1))
	wantError(t, err, client.ErrNotFound)
	_, err = os.Stat(dir)
	wantError(t, err, os.ErrNotExist)
}

func TestRemoveKeepsALinkedDataset(t *testing.T) {
	dir := t.TempDir()
	ok(t, os.Symlink(t.TempDir(), filepath.Join(dir, "run")))
	c := open(t, dir)
	for epoch := range int64(2) {
		ok(t, put(t.Context(), c, "run", epoch, 1))
	}
	must(c.Remove(t.Context(), "run", client.At(0)))
	ok(t, verify(t.Context(), c, "run", client.At(1)))
}

func TestColumnsThatNoTypeHolds(t *testing.T) {
	c := open(t, t.TempDir())
	must(write(t.Context(), c, client.EpochSpec{Dataset: "run", Epoch: 1, Key: "key"}, struct{ Key, V int64 }{}))
	must(write(t.Context(), c, client.EpochSpec{Dataset: "run", Epoch: 2, Key: "key"}, struct{ Key, V uint64 }{}))
	_, _, _, err := fetch(t.Context(), c, client.Query{Dataset: "run", Columns: []string{"v"}})
	wantError(t, err, client.ErrInvalid, `column "v" is u64 in epoch 2 but i64 before it`)
}
