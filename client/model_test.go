package client_test

import (
	"flag"
	"fmt"
	"hash/crc32"
	"maps"
	"math"
	"math/big"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/sluicedb/sluice/client"
)

var seed = flag.Uint64("seed", 1, "seed of the model and crash tests")

// newRand depends on the test's name, so that a subtest can be run alone.
func newRand(t *testing.T) *rand.Rand {
	return rand.New(rand.NewPCG(*seed, uint64(crc32.ChecksumIEEE([]byte(t.Name())))))
}

func newTrial(t *testing.T, c *client.Client) *trial {
	return &trial{t, model{name: strings.ReplaceAll(t.Name(), "/", ".")}, c, newRand(t)}
}

// TestModel compares Sluice with a brute-force scan. Embedded mode gets every
// key type in every shape, the cluster each type and each shape, and its
// variants a sample. Run it with -seed to try other inputs.
func TestModel(t *testing.T) {
	on(t, func(t *testing.T, d deployment, c *client.Client) {
		for i, s := range shapes {
			for j, keyType := range keyTypes {
				// The chosen ones are also large enough for several rounds.
				chosen := (i+len(d.name))%len(keyTypes) == j && (d.name == embedded.name || d.name == separate.name || i%3 == 0)
				if !chosen && d.name != embedded.name {
					continue
				}
				t.Run(s.name+"-"+keyType.String(), func(t *testing.T) {
					trial := newTrial(t, c)
					key := "k:" + keyType.String() + pick(trial.rand, "", "", "?")
					payload, rows := pick(trial.rand, plainPayload, textPayload, everyPayload), 1+trial.rand.IntN(200)
					if chosen {
						payload, rows = pick(trial.rand, plainPayload, textPayload), 6000
					}
					trial.write(generate(trial.rand, pick(trial.rand, key+","+payload, payload+","+key), s, rows), d.stores)
					trial.ask(3)
				})
			}
		}
		t.Run("large", func(t *testing.T) { testLarge(newTrial(t, c), d) })
		t.Run("epochs", func(t *testing.T) { testEpochs(newTrial(t, c), d) })
	}, embedded, separate, shared, all)
}

// testLarge writes several times the stores' memory.
func testLarge(t *trial, d deployment) {
	e := generate(t.rand, "k:f32?,id:u64,x:f32,name:string", shapeNamed("drifting"), 30_000)
	for i, r := range e.rows {
		r[3].text += strings.Repeat("-", i%100*d.stores)
	}
	e.rows[20_000][3].text = strings.Repeat("x", 1<<20) // the most that a row may have
	t.write(e, d.stores)
	if l := must(t.client.Inspect(t.Context(), t.name, 0)); l.Runs < 10 {
		t.Errorf("only %d runs: the test no longer exercises flushing", l.Runs)
	}
	t.ask(4)
}

// testEpochs has columns that come, go and widen, the key among them.
func testEpochs(t *trial, d deployment) {
	for i, columns := range []string{"k:i16,x:f32,a:u8,name:string", "x:f64?,k:i16,a:i8,flag:bool", "k:f32,id:u64", "k:f32,id:u64,x:f32"} {
		e := generate(t.rand, columns, shapeNamed("uniform"), 400)
		e.number = []int64{3, 20, 100, math.MaxInt64}[i] // as text they sort otherwise
		t.write(e, d.stores)
	}
	got := t.compareRows(selection{last: math.MaxInt64}, client.Query{Dataset: t.name})
	if want := must(client.ParseColumns("epoch:i64,k:f32,x:f64?,a:i16?,name:string?,flag:bool?,id:u64?")); !slices.Equal(got, want) {
		t.Errorf("got columns %v, want %v", got, want)
	}
	t.ask(20)
}

func shapeNamed(name string) shape {
	return shapes[slices.IndexFunc(shapes, func(s shape) bool { return s.name == name })]
}

// write gives an epoch to the model and, in random batches from several writers, to Sluice.
func (t *trial) write(e *modelEpoch, stores int) {
	r := t.rand
	spec := client.EpochSpec{Dataset: t.name, Epoch: e.number, Key: "k", Writers: pick(r, 1, 2, 5), Partitions: pick(r, 0, 0, 1, 2, 7, 200)}
	if e.index("id") >= 0 {
		spec.ID = "id"
	}
	if r.IntN(2) == 0 {
		spec.Tuning = client.Tuning{
			Pivots: pick(r, 0, 1, 16), Interval: pick[int64](r, 0, 700), Subpartitions: pick(r, 0, 1, 8), Static: r.IntN(4) == 0, MixStrays: r.IntN(4) == 0,
		}
	}
	t.checkLayout(e, t.writeAs(spec, e), stores)
}

func (t *trial) writeAs(spec client.EpochSpec, e *modelEpoch) client.EpochInfo {
	r := t.rand
	// Of five writers, the last has no rows.
	shares := make([][]client.Batch, spec.Writers)
	for rest := e.rows; len(rest) > 0; {
		n, rank := min(len(rest), 1+r.IntN(pick(r, 3, 100, 3000))), r.IntN(min(spec.Writers, 4))
		shares[rank], rest = append(shares[rank], pack(e.columns, rest[:n])), rest[n:]
	}
	infos, signalAt := make([]client.EpochInfo, spec.Writers), r.IntN(8)
	g, ctx := errgroup.WithContext(t.Context())
	for rank, batches := range shares {
		spec.Rank = rank
		w, err := t.client.NewBatchWriter(ctx, spec, e.columns)
		ok(t.T, err)
		g.Go(func() (err error) {
			defer w.Close()
			// A writer's first error is also that of its Commit.
			for i, b := range batches {
				if _ = w.Write(b); i == signalAt {
					_ = w.Renegotiate()
				}
			}
			infos[rank], err = w.Commit()
			return err
		})
	}
	if err := g.Wait(); err != nil {
		t.Fatalf("writing %+v: %v", spec, err)
	}
	t.epochs = append(t.epochs, e)
	return pick(r, infos...)
}

// ask reads everything, and then puts every check to some random selections.
func (t *trial) ask(selections int) {
	t.compareRows(selection{last: math.MaxInt64}, client.Query{Dataset: t.name, By: t.by})
	for range selections {
		s := t.selection()
		for _, check := range checks {
			check(t, s)
		}
	}
}

func (t *trial) selection() selection {
	a, b := pick(t.rand, t.epochs...), pick(t.rand, t.epochs...)
	s := selection{first: min(a.number, b.number), last: max(a.number, b.number), min: t.bound(a), max: t.bound(b)}
	if s.min != "" && s.max != "" && number(s.min).Cmp(number(s.max)) > 0 {
		s.min, s.max = s.max, s.min
	}
	if t.rand.IntN(8) == 0 {
		s.max = s.min
	}
	if t.rand.IntN(2) == 0 && slices.Contains(t.names(s), "x") {
		s.where = pick(t.rand, slices.Sorted(maps.Keys(filters))...)
	}
	return s
}

func number(text string) *big.Float {
	f, _, _ := big.ParseFloat(text, 10, 2000, big.ToNearestEven)
	return f
}

// bound is open, a key as printed, near a key, or far from any.
func (t *trial) bound(e *modelEpoch) string {
	kind := t.rand.IntN(8)
	if kind < 2 {
		return ""
	}
	if len(e.rows) > 0 && kind < 7 {
		if key := pick(t.rand, e.rows...)[e.key]; !key.keyless(e.keyType()) {
			if !isFloat(e.keyType()) && kind == 6 {
				return key.print(e.keyType()) + ".5"
			}
			return key.print(e.keyType())
		}
	}
	return pick(t.rand, "0", "-0", "0.25", "-0.25", "300", "-300", "1e30", "-1e30", "1e300", "-1e300", "Inf", "-Inf", "1e-50",
		fmt.Sprint(uint64(math.MaxUint64)), "18446744073709551616", fmt.Sprint(math.MinInt64), "-9223372036854775809")
}
