package client_test

import (
	"math"
	"reflect"
	"slices"
	"testing"

	"github.com/sluicedb/sluice/client"
)

type species uint8

type position struct {
	At [2]float32 `sluice:"x,y"`
}

// mixed has padding, and every way to declare a column.
type mixed struct {
	Flag    bool
	Key     int `sluice:"rank"`
	Species species
	position
	Name    string
	Note    *string
	Charge  *int16
	Spins   [2]*bool `sluice:"up,down"`
	Scratch []byte   `sluice:"-"`
	private int
	ID      uint64
}

func TestStructsRoundTrip(t *testing.T) {
	c := open(t, t.TempDir())
	rows := []mixed{
		{Key: math.MinInt},
		{Key: 0, Note: new(""), Charge: new(int16(0)), Spins: [2]*bool{nil, new(false)}},
		{true, 7, 255, position{[2]float32{1.5, -2}}, "Pd", new("größe"), new(int16(-3)), [2]*bool{new(true)}, nil, 0, math.MaxUint64},
	}
	written := slices.Clone(rows)
	written[0].Scratch, written[0].private = []byte("no column"), 1
	info, err := write(t.Context(), c, client.EpochSpec{Dataset: "run", Epoch: 9, Key: "rank", ID: "id"}, written...)
	ok(t, err)
	columns := "flag:bool,rank:i64,species:u8,x:f32,y:f32,name:string,note:string?,charge:i16?,up:bool?,down:bool?,id:u64"
	if !slices.Equal(info.Columns, must(client.ParseColumns(columns))) || info.ID != "id" {
		t.Errorf("got %+v, want columns %s", info, columns)
	}
	q := client.Query{Dataset: "run"}
	if got, err := collect(client.Rows[mixed](t.Context(), c, q)); err != nil || !reflect.DeepEqual(got, rows) {
		t.Errorf("got %+v (%v), want %+v", got, err, rows)
	}

	type wider struct {
		Y       float64
		Epoch   int64
		Species *int16
		Charge  *float32
	}
	q.Min = 1
	if got, err := collect(client.Rows[wider](t.Context(), c, q)); err != nil || !reflect.DeepEqual(got, []wider{{-2, 9, new(int16(255)), new(float32(-3))}}) {
		t.Errorf("got %+v (%v)", got, err)
	}
	wantUnreadable[struct{ Rank int32 }](t, c, "rank:i64 does not fit in rank:i32")
	wantUnreadable[struct{ Rank float64 }](t, c, "rank:i64 does not fit in rank:f64")
	wantUnreadable[struct{ Charge int16 }](t, c, "charge:i16? does not fit")
	wantUnreadable[struct{ Mass float32 }](t, c, `no column "mass"`)
	wantUnreadable[struct{ Name []byte }](t, c, "which no column can hold")
	wantUnreadable[struct{ X [2]float32 }](t, c, "needs a tag with 2 names")
	wantUnreadable[int](t, c, "rows must be structs")

	_, err = write(t.Context(), c, client.EpochSpec{Dataset: "run", Key: "rank"}, mixed{Name: "\xff"})
	wantError(t, err, client.ErrInvalid, `column "name"`, "not UTF-8")
}

func wantUnreadable[T any](t *testing.T, c *client.Client, phrase string) {
	t.Helper()
	_, err := collect(client.Rows[T](t.Context(), c, client.Query{Dataset: "run"}))
	wantError(t, err, client.ErrInvalid, phrase)
}

// Above 2^53 the shortest digits of a float64 name another integer.
func TestLargeNumbersAreExact(t *testing.T) {
	const base = 1 << 62
	c := open(t, t.TempDir())
	rows := make([]struct{ Key uint64 }, 4097)
	for i := range rows {
		rows[i].Key = base + uint64(i)
	}
	must(write(t.Context(), c, client.EpochSpec{Dataset: "run", Key: "key"}, rows...))
	for _, bound := range []any{float32(base), float64(base), base, uint64(base), "4611686018427387904", client.Key("4611686018427387904")} {
		if n, _, err := c.Count(t.Context(), client.Query{Dataset: "run", Min: bound, Max: bound}); err != nil || n != 1 {
			t.Errorf("a %T finds %d rows (%v)", bound, n, err)
		}
		if n, _, err := c.Count(t.Context(), client.Query{Dataset: "run", Min: bound}); err != nil || n != 4097 {
			t.Errorf("%d rows (%v) are at least a %T", n, err, bound)
		}
	}
	h, stats, err := c.Histogram(t.Context(), client.Query{Dataset: "run"}, client.Bins{Count: 4})
	if err != nil || !slices.Equal(h.Counts, []int64{1024, 1024, 1024, 1025}) || stats.BytesRead == 0 {
		t.Errorf("got %+v from %+v (%v)", h, stats, err)
	}
}

// 0.07 times 100 is a little over 7 in floating point.
func TestQuantilesOfDecimalFractions(t *testing.T) {
	c := open(t, t.TempDir())
	must(write(t.Context(), c, client.EpochSpec{Dataset: "run", Key: "key"}, samples(100, func(i int) float64 { return float64(i + 1) })...))
	var fractions []float64
	for i := range 100 {
		fractions = append(fractions, float64(i+1)/100)
	}
	keys, stats, err := c.Quantiles(t.Context(), client.Query{Dataset: "run"}, fractions...)
	if err != nil || stats.BytesRead == 0 {
		t.Fatalf("read %+v (%v)", stats, err)
	}
	for i := range fractions {
		if keys[i].Float() != float64(i+1) {
			t.Errorf("quantile %v of 1 to 100 is %s", fractions[i], keys[i])
		}
	}
}
