package client_test

import (
	"math"
	"runtime"
	"testing"

	"github.com/sluicedb/sluice/client"
)

// sample64 is a row of 64 bytes.
type sample64 struct {
	Key  float64
	ID   uint64
	Rest [6]float64 `sluice:"a,b,c,d,e,f"`
}

func samples(n int, key func(i int) float64) []sample64 {
	rows := make([]sample64, n)
	for i := range rows {
		rows[i] = sample64{Key: key(i), ID: uint64(i)}
	}
	return rows
}

// join opens all the writers of an epoch.
func join[T any](t *testing.T, c *client.Client, epoch client.EpochSpec) []*client.Writer[T] {
	t.Helper()
	writers := make([]*client.Writer[T], max(1, epoch.Writers))
	for epoch.Rank = range writers {
		w, err := client.NewWriter[T](t.Context(), c, epoch)
		ok(t, err)
		t.Cleanup(func() { _ = w.Close() })
		writers[epoch.Rank] = w
	}
	return writers
}

type bare struct{ Key float32 }

func TestBalance(t *testing.T) {
	const rows = 300_000
	on(t, func(t *testing.T, _ deployment, c *client.Client) {
		r := newRand(t)
		for _, test := range []struct {
			name      string
			key       func(i int) float64
			deviation float64
		}{
			{"skewed", func(int) float64 { return math.Exp(3 * r.NormFloat64()) }, 0.02},
			{"heavy-key", func(int) float64 { return float64(r.IntN(10)/9) * r.NormFloat64() }, 0.02},
			{"one-key", func(int) float64 { return 7 }, 0.02},
			{"ascending", func(i int) float64 { return float64(i) }, 0.1},
			{"descending", func(i int) float64 { return float64(-i) }, 0.1},
		} {
			keys := make([]bare, rows)
			for i := range keys {
				keys[i].Key = float32(test.key(i))
			}
			info, err := write(t.Context(), c, client.EpochSpec{Dataset: test.name, Key: "key", Partitions: 16}, keys...)
			ok(t, err)
			// A round for every full buffer would make rows/4096 of them.
			if info.Renegotiations > 50 || info.LoadStddev > test.deviation {
				t.Errorf("%s: %d renegotiations left a deviation of %.3f", test.name, info.Renegotiations, info.LoadStddev)
			}
		}
	}, embedded)
}

func TestRenegotiateCausesARound(t *testing.T) {
	on(t, func(t *testing.T, _ deployment, c *client.Client) {
		keys := make([]bare, 6000)
		for i := range keys {
			keys[i].Key = float32(i % 100)
		}
		for signals := range 3 {
			w := join[bare](t, c, client.EpochSpec{Dataset: "run", Epoch: int64(signals), Key: "key", Tuning: client.Tuning{Interval: 1 << 40}})[0]
			for i := range 3 {
				if ok(t, w.Write(keys...)); i < signals {
					ok(t, w.Renegotiate())
				}
			}
			if got := must(w.Commit()).Renegotiations; got != 1+signals {
				t.Errorf("%d signals made %d tables", signals, got)
			}
		}
	}, embedded, all)
}

func TestQueriesReadLittle(t *testing.T) {
	t.Parallel()
	const rows = 150_000
	c := open(t, t.TempDir(), client.WithMemory(32<<20))
	info, err := write(t.Context(), c, client.EpochSpec{Dataset: "run", Key: "key"}, samples(rows, func(i int) float64 { return float64(i * 7919 % rows) })...)
	ok(t, err)
	for name, test := range map[string]struct {
		query client.Query
		rows  int
		share float64 // of the epoch's bytes, of which a page in all columns is 0.007
	}{
		"top":        {client.Query{Descending: true, Limit: 10}, 10, 0.06},
		"bottom":     {client.Query{Limit: 10}, 10, 0.06},
		"narrow":     {client.Query{Min: 70_000, Max: 70_099}, 100, 0.04},
		"one column": {client.Query{Max: 14_999, Columns: []string{"key"}}, 15_000, 0.02},
		"outside":    {client.Query{Min: rows}, 0, 0},
	} {
		test.query.Dataset = "run"
		got, _, stats, err := fetch(t.Context(), c, test.query)
		ok(t, err)
		if len(got) != test.rows || float64(stats.BytesRead) > test.share*float64(info.Bytes) || stats.BytesRead < 8*int64(test.rows) || stats.RunsRead > stats.Runs/4 {
			t.Errorf("%s: %d rows for %+v, of %d bytes", name, len(got), stats, info.Bytes)
		}
	}
	if n, stats, err := c.Count(t.Context(), client.Query{Dataset: "run", Min: 1000, Max: 140_999}); err != nil || n != 140_000 || stats.BytesRead > info.Bytes/100 {
		t.Errorf("counted %d (%v) for %+v, of %d bytes", n, err, stats, info.Bytes)
	}
}

// The count covers every goroutine, down to the flushers, so this test runs alone.
func TestNoAllocationPerRow(t *testing.T) {
	const batch, batches = 8000, 16
	c := open(t, t.TempDir(), client.WithMemory(8<<20))
	structs := samples(batch, func(i int) float64 { return float64(i * 7919 % batch) })
	packed := client.Batch{Data: make([]byte, 64*batch)}
	for i, s := range structs {
		le.PutUint64(packed.Data[64*i:], math.Float64bits(s.Key))
	}
	typed := join[sample64](t, c, client.EpochSpec{Dataset: "typed", Key: "key"})[0]
	raw := must(c.NewBatchWriter(t.Context(), client.EpochSpec{Dataset: "packed", Key: "key"}, must(client.ParseColumns("key:f64,id:u64,a:f64,b:f64,c:f64,d:f64,e:f64,f:f64"))))
	defer raw.Close()
	for name, path := range map[string]struct {
		write  func() error
		commit func() (client.EpochInfo, error)
	}{
		"typed":  {func() error { return typed.Write(structs...) }, typed.Commit},
		"packed": {func() error { return raw.Write(packed) }, raw.Commit},
	} {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		for range batches {
			ok(t, path.write())
		}
		must(path.commit())
		runtime.ReadMemStats(&after)
		if n := after.Mallocs - before.Mallocs; n > batch*batches/10 {
			t.Errorf("%s: %d allocations for %d rows", name, n, batch*batches)
		}
	}
}
