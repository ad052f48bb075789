package e2e

import (
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/sluicedb/sluice/client"
)

// awkward has every type of column, and is filled with the values that formats get wrong.
type awkward struct {
	Key float32
	ID  uint64
	I8  int8
	I16 int16
	I32 int32
	I64 int64
	U8  uint8
	U16 uint16
	U32 uint32
	// Rare is NaN in a few rows and otherwise between 0 and 1, so that
	// statistics which ignore NaN would hide those rows.
	Rare float64
	// Void is NaN in whole runs.
	Void      float32
	F64       float64
	Flag      bool
	Text      string
	MaybeInt  *int16
	MaybeID   *uint64
	MaybeReal *float64
	MaybeFlag *bool
	MaybeText *string
}

var (
	specialFloats = []float64{math.NaN(), 0, math.Copysign(0, -1), math.Inf(1), math.Inf(-1), math.SmallestNonzeroFloat32, -math.MaxFloat32}
	specialTexts  = []string{"", "Pd", "null", "a,\"b\"\nc", "Ångström 粒子", "\x00", strings.Repeat("é", 150)}
)

func pick[T any](r *rand.Rand, values ...T) T { return values[r.IntN(len(values))] }

func maybe[T any](r *rand.Rand, value T) *T { return pick(r, &value, &value, nil) }

func awkwardRows(seed uint64, n int) []awkward {
	r := rand.New(rand.NewPCG(seed, 0))
	float := func() float64 {
		if r.IntN(10) == 0 {
			return pick(r, specialFloats...)
		}
		return r.NormFloat64()
	}
	rows := make([]awkward, n)
	for i := range rows {
		bits := pick[uint64](r, r.Uint64(), r.Uint64(), 0, math.MaxUint64, 1<<63, 1<<63-1)
		row := awkward{
			Key: float32(float()), ID: pick[uint64](r, 0, 1<<63, math.MaxUint64-uint64(n)+1) + uint64(i),
			I8: int8(bits >> 56), I16: int16(bits >> 48), I32: int32(bits >> 32), I64: int64(bits),
			U8: uint8(bits >> 56), U16: uint16(bits >> 48), U32: uint32(bits >> 32),
			Rare: r.Float64(), Void: r.Float32(), F64: float(), Flag: pick(r, true, false), Text: pick(r, specialTexts...),
			MaybeInt: maybe(r, int16(bits)), MaybeID: maybe(r, bits), MaybeReal: maybe(r, float()),
			MaybeFlag: maybe(r, pick(r, true, false)), MaybeText: maybe(r, pick(r, specialTexts...)),
		}
		if i%5000 == 0 {
			row.Rare = math.NaN()
		}
		if row.Key > 1 {
			row.Void, row.MaybeInt = float32(math.NaN()), nil
		}
		rows[i] = row
	}
	return rows
}

// write commits an epoch through the SDK from three writers, and returns its rows.
func write[T any](t *testing.T, c *client.Client, epoch client.EpochSpec, rows []T) []string {
	t.Helper()
	epoch.Writers = 3
	var last *client.Writer[T]
	for epoch.Rank = range epoch.Writers {
		w, err := client.NewWriter[T](t.Context(), c, epoch)
		check(t, err)
		defer w.Close()
		check(t, w.Write(rows[len(rows)*epoch.Rank/epoch.Writers:len(rows)*(epoch.Rank+1)/epoch.Writers]...))
		check(t, w.Finish())
		last = w
	}
	_, err := last.Commit()
	check(t, err)
	return epochRows(epoch.Epoch, rows)
}

// writeAwkward fills the dataset "run": epochs 10 and 30 have rows, and 20 is empty.
func writeAwkward(t *testing.T, s site) []string {
	t.Helper()
	c := s.sdk(t)
	epoch := func(number int64) client.EpochSpec {
		return client.EpochSpec{Dataset: "run", Epoch: number, Key: "key", ID: "id"}
	}
	return slices.Concat(
		write(t, c, epoch(10), awkwardRows(1, 30000)),
		write(t, c, epoch(20), []awkward{}),
		write(t, c, epoch(30), awkwardRows(2, 1000)),
	)
}
