package client_test

import (
	"encoding/json"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/sluicedb/sluice/client"
)

type tracked struct {
	Energy float32
	ID     int64
	X      float64
}

const trackedRows = 200_000

// writeTracked makes the epoch 0 of "run", in which id and X are the row's number.
func writeTracked(t *testing.T, c *client.Client) {
	r := rand.New(rand.NewPCG(1, 1))
	rows := make([]tracked, trackedRows)
	for i := range rows {
		rows[i] = tracked{r.Float32(), int64(i), float64(i)}
	}
	w, err := client.NewWriter[tracked](t.Context(), c, client.EpochSpec{Dataset: "run", Key: "energy", ID: "id", Indexes: []string{"x"}})
	ok(t, err)
	ok(t, w.Write(rows...))
	must(w.Commit())
}

func consume(t *testing.T, result *client.Result, err error) (rows int, stats client.Stats) {
	t.Helper()
	ok(t, err)
	defer result.Close()
	for b, err := range result.Batches() {
		ok(t, err)
		rows += len(unpack(nil, result.Columns(), b))
	}
	return rows, result.Stats()
}

func TestIndexesReadLittle(t *testing.T) {
	on(t, func(t *testing.T, _ deployment, c *client.Client) {
		writeTracked(t, c)
		ctx := t.Context()
		var blocks int64
		for id := range 200 {
			result, err := c.Track(ctx, client.Track{Dataset: "run", IDs: client.IDs(id * 997)})
			rows, stats := consume(t, result, err)
			if blocks += stats.BlocksRead; rows != 1 || stats.BytesRead > 100_000 {
				t.Fatalf("id %d: %d rows, %+v", id*997, rows, stats)
			}
		}
		if blocks > 210 {
			t.Errorf("200 lookups read %d blocks", blocks)
		}

		result, err := c.Query(ctx, client.Query{Dataset: "run", By: "id", Limit: 1})
		_, whole := consume(t, result, err)
		for _, q := range []client.Query{{Min: 5000, Max: 5004}, {Descending: true, Limit: 5}, {Limit: 5, Where: "id % 2 == 0"}} {
			q.Dataset, q.By = "run", "x"
			result, err := c.Query(ctx, q)
			if rows, stats := consume(t, result, err); rows != 5 || stats.BlocksRead > 45 || whole.BlocksRead < trackedRows/1024 {
				t.Errorf("%+v: %d rows, %+v; a scan is %+v", q, rows, stats, whole)
			}
		}

		// Many ids share each block, which is read once all the same.
		ids := make([]int, 20_000)
		for i := range ids {
			ids[i] = 10 * i
		}
		result, err = c.Track(ctx, client.Track{Dataset: "run", IDs: client.IDs(ids...)})
		if rows, stats := consume(t, result, err); rows != len(ids) || stats.BlocksRead > whole.BlocksRead {
			t.Errorf("%d rows, %+v; a scan is %+v", rows, stats, whole)
		}
	}, embedded, separate)
}

func TestMoreIDsThanOneRequestTakes(t *testing.T) {
	c := embedded.start(t)
	writeTracked(t, c)
	// The rows' ids straddle the end of the first request.
	ids := make([]int, 1<<20+10)
	for i := range ids {
		ids[i] = 20 - i
	}
	result, err := c.Track(t.Context(), client.Track{Dataset: "run", IDs: client.IDs(ids...)})
	rows, stats := consume(t, result, err)
	if runs := must(c.Inspect(t.Context(), "run", 0)).Runs; stats.Runs != runs {
		t.Errorf("the stats count %d runs of %d", stats.Runs, runs)
	}
	if absent := result.Absent(); rows != 21 || len(absent) != len(ids)-21 || absent[len(absent)-1].String() != "-1" {
		t.Errorf("%d rows and %d absent ids", rows, len(absent))
	}
}

func TestIDsAndTypesSurviveJSON(t *testing.T) {
	type both struct {
		IDs  []client.ID
		Type client.Type
	}
	const text = `{"IDs":["-1","18446744073709551615"],"Type":"u64"}`
	var got both
	if ok(t, json.Unmarshal([]byte(text), &got)); got.IDs[0] != client.IDs(-1)[0] || got.Type != client.Uint64 || string(must(json.Marshal(got))) != text {
		t.Errorf("got %v", got)
	}
	wantError(t, json.Unmarshal([]byte(`{"Type":"u64?"}`), &got), client.ErrInvalid, "not a column's type")
}

func TestFollowTheTop(t *testing.T) {
	c := embedded.start(t)
	writeTracked(t, c)
	top := client.Query{Dataset: "run", Descending: true, Limit: 100}
	want := must(collect(client.Rows[tracked](t.Context(), c, top)))
	slices.SortFunc(want, func(a, b tracked) int { return int(a.ID - b.ID) })
	if got := must(collect(client.Histories[tracked](t.Context(), c, client.Track{Dataset: "run", Follow: &top}))); !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestIndexMistakes(t *testing.T) {
	c, ctx := embedded.start(t), t.Context()
	columns := must(client.ParseColumns("k:f32,id:i64,x:f64,name:string"))
	for phrase, e := range map[string]client.EpochSpec{
		"a float rounds large ids":     {Key: "k", ID: "x"},
		`column "name" is string`:      {Key: "k", Indexes: []string{"name"}},
		"indexed twice":                {Key: "k", Indexes: []string{"k"}},
		"the columns are k, id, x":     {Key: "k", Indexes: []string{"y"}},
		"needs a key column":           {ID: "id", Placement: client.PlacementRange},
		`not "near"`:                   {ID: "id", Placement: "near"},
		"neither a key column nor an ": {},
	} {
		e.Dataset = "run"
		_, err := c.NewBatchWriter(ctx, e, columns)
		wantError(t, err, client.ErrInvalid, phrase)
	}
	for number, e := range []client.EpochSpec{{Key: "k"}, {ID: "id"}} {
		e.Dataset, e.Epoch = "run", int64(number)
		must(must(c.NewBatchWriter(ctx, e, columns)).Commit())
	}
	_, err := c.Track(ctx, client.Track{Dataset: "run", IDs: client.IDs(1)})
	wantError(t, err, client.ErrInvalid, "epoch 0 of run was written without an id column")
	for phrase, q := range map[string]client.Query{"epoch 1 of run has no key": {Min: 0}, `no column "y"`: {By: "y"}, `"name" is string`: {By: "name"}} {
		q.Dataset = "run"
		_, err = c.Query(ctx, q)
		wantError(t, err, client.ErrInvalid, phrase)
	}
	for text, phrase := range map[string]string{"1.24E+18": "lost digits", "7.0": "lost digits", "18446744073709551616": "not a 64-bit integer", "": "not a 64-bit integer"} {
		_, err = client.ParseID(text)
		wantError(t, err, client.ErrInvalid, phrase)
	}
}
