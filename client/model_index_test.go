package client_test

import (
	"fmt"
	"math"
	"math/big"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/sluicedb/sluice/client"
)

// anyPlacement is an epoch sorted by range, sorted where it was written, or not sorted at all.
func (t *trial) anyPlacement(e *modelEpoch, key string) client.EpochSpec {
	spec := client.EpochSpec{Dataset: t.name, Epoch: e.number, Key: key, ID: "id", Writers: pick(t.rand, 1, 2, 5), Partitions: pick(t.rand, 0, 2, 7)}
	switch t.rand.IntN(4) {
	case 0:
		spec.Placement = client.PlacementLocal
	case 1:
		spec.Key = ""
	}
	return spec
}

// TestModelBy asks by a column that is not the key: of an epoch with an index
// on it, and of one without.
func TestModelBy(t *testing.T) {
	on(t, func(t *testing.T, d deployment, c *client.Client) {
		for i, s := range shapes {
			keyType := keyTypes[(i+len(d.name))%len(keyTypes)]
			t.Run(s.name+"-"+keyType.String(), func(t *testing.T) {
				trial := newTrial(t, c)
				trial.by = "k"
				columns := "k:" + keyType.String() + pick(trial.rand, "", "?") + "," + pick(trial.rand, plainPayload, textPayload)
				for number, rows := range []int{5000, 300} {
					e := generate(trial.rand, columns, s, rows)
					e.number = int64(number)
					spec := trial.anyPlacement(e, "x")
					if number == 0 {
						spec.Indexes = pick(trial.rand, []string{"k"}, []string{"id", "k"})
					}
					trial.writeAs(spec, e)
				}
				trial.ask(4)
				for epoch, want := range []int64{0, 1} {
					if _, stats, err := c.Count(t.Context(), client.Query{Dataset: trial.name, By: "k", Epochs: client.At(int64(epoch))}); err != nil || stats.UnindexedEpochs != want {
						t.Errorf("epoch %d: %+v (%v), want %d unindexed", epoch, stats, err, want)
					}
				}
			})
		}
	}, embedded, separate)
}

// Local placement leaves every store with all of the key's range.
func TestModelLocalPlacement(t *testing.T) {
	trial := newTrial(t, separate.start(t))
	e := generate(trial.rand, "k:f32?,"+textPayload, shapeNamed("zeros"), 8000)
	info := trial.writeAs(client.EpochSpec{Dataset: trial.name, Key: "k", Placement: client.PlacementLocal, Writers: 3}, e)
	if info.Placement != client.PlacementLocal || info.Renegotiations != 0 || info.Partitions != 3 {
		t.Errorf("committed %+v", info)
	}
	trial.ask(10)
}

var idPatterns = []struct {
	name, idType string
	id           func(r *rand.Rand, row int) uint64
}{
	{"ranks-above", "u64", func(_ *rand.Rand, row int) uint64 { return uint64(row%16)<<60 | uint64(row/16) }},
	{"near-2^53", "i64", func(_ *rand.Rand, row int) uint64 { return 1<<53 - 1000 + uint64(row) }},
	{"negative", "i64?", func(_ *rand.Rand, row int) uint64 { return uint64(row-2000) << 51 }},
	{"extremes", "u64", func(r *rand.Rand, _ int) uint64 { return pick[uint64](r, 0, 1<<63-1, 1<<63, math.MaxUint64) }},
	{"one-id", "i32", func(*rand.Rand, int) uint64 { return math.MaxUint64 }},
	{"repeated", "i8", func(r *rand.Rand, _ int) uint64 { return r.Uint64() }},
	{"narrow", "u16?", func(r *rand.Rand, _ int) uint64 { return r.Uint64() }},
}

func TestModelTrack(t *testing.T) {
	on(t, func(t *testing.T, _ deployment, c *client.Client) {
		for _, p := range idPatterns {
			t.Run(p.name, func(t *testing.T) {
				trial := newTrial(t, c)
				trial.name = "track." + fmt.Sprint(trial.rand.Uint64())
				for number, columns := range []string{"x:f32", "x:f32,name:string?", "x:f64"} {
					e := generate(trial.rand, "k:f32?,id:"+p.idType+","+columns, shapeNamed("uniform"), []int{6000, 0, 2500}[(number+len(p.name))%3])
					e.number = int64(10 * number)
					for i, r := range e.rows {
						if !r[1].null {
							r[1] = fromBits(e.columns[1].Type, p.id(trial.rand, i))
						}
					}
					spec := trial.anyPlacement(e, "k")
					spec.Indexes = []string{"x"}
					trial.writeAs(spec, e)
				}
				for _, n := range []int{0, 1, 1, 30, 4000} {
					trial.checkTrack(n)
				}
				trial.checkFollow()
			})
		}
	}, embedded, separate)
}

// idOf returns a row's id in decimal, or "" if it is null.
func (e *modelEpoch) idOf(r row) string {
	if v, t := e.get(r, "id"); !v.null {
		return v.print(t)
	}
	return ""
}

// checkTrack asks for n ids, most of them of some row, and others that share bits with those.
func (t *trial) checkTrack(n int) { t.trackIn(t.someEpochs(), n) }

func (t *trial) someEpochs() selection {
	return selection{first: pick[int64](t.rand, 0, 0, 10), last: pick[int64](t.rand, 10, 20, 20)}
}

func (t *trial) trackIn(s selection, n int) {
	var ids []string
	for len(ids) < n {
		v := value{bits: t.rand.Uint64() >> t.rand.IntN(64)}
		e := pick(t.rand, t.epochs...)
		as := pick(t.rand, client.Int64, client.Uint64)
		if len(e.rows) > 0 && t.rand.IntN(8) > 0 {
			if v = pick(t.rand, e.rows...)[1]; t.rand.IntN(8) > 0 {
				as = e.columns[1].Type
			}
		}
		ids = append(ids, v.print(as))
	}
	var request client.Track
	for _, id := range ids {
		request.IDs = append(request.IDs, must(client.ParseID(id)))
	}
	t.compareTrack(s, request, ids)
}

func (t *trial) checkFollow() {
	for _, from := range t.epochs {
		var ids []string
		for _, r := range from.rows {
			if x, xType := from.get(r, "x"); x.float(xType) >= 120 && from.idOf(r) != "" {
				ids = append(ids, from.idOf(r))
			}
		}
		t.compareTrack(t.someEpochs(), client.Track{Follow: &client.Query{Epochs: client.At(from.number), By: "x", Min: 120}}, ids)
	}
}

func (t *trial) compareTrack(s selection, request client.Track, ids []string) {
	request.Dataset, request.Epochs, request.Columns = t.name, client.Between(s.first, s.last), pick(t.rand, nil, []string{"x", "epoch"})
	result, err := t.client.Track(t.Context(), request)
	ok(t.T, err)
	defer result.Close()
	var got []row
	for b, err := range result.Batches() {
		ok(t.T, err)
		got = unpack(got, result.Columns(), b)
	}

	slices.SortFunc(ids, func(a, b string) int {
		x, _ := new(big.Int).SetString(a, 10)
		y, _ := new(big.Int).SetString(b, 10)
		return x.Cmp(y)
	})
	histories := map[string][][]row{}
	for _, e := range t.selected(s) {
		rows := map[string][]row{}
		for _, r := range e.rows {
			rows[e.idOf(r)] = append(rows[e.idOf(r)], r)
		}
		for id, group := range rows {
			histories[id] = append(histories[id], e.project(group, result.Columns()))
		}
	}
	var want [][]row
	var absent []string
	for _, id := range slices.Compact(ids) {
		if want = append(want, histories[id]...); histories[id] == nil {
			absent = append(absent, id)
		}
	}
	if err := sameRows(got, want, 0); err != nil {
		t.Fatalf("%d ids in %+v: %v", len(ids), s, err)
	}
	if fmt.Sprint(result.Absent()) != fmt.Sprint(absent) {
		t.Fatalf("%d ids in %+v: absent are %v, want %v", len(ids), s, result.Absent(), absent)
	}
}
