package client_test

import (
	"math"
	"math/rand/v2"
	"strings"

	"github.com/sluicedb/sluice/client"
)

var keyTypes = []client.Type{
	client.Int8, client.Int16, client.Int32, client.Int64, client.Uint8, client.Uint16, client.Uint32, client.Uint64, client.Float32, client.Float64,
}

// A shape gives the key of the row at a fraction of the way through its epoch.
type shape struct {
	name string
	rows int // at most
	key  func(r *rand.Rand, t client.Type, at float64) value
}

const unlimited = math.MaxInt

var shapes = []shape{
	{"empty", 0, nil},
	{"one-row", 1, uniform},
	{"uniform", unlimited, uniform},
	{"equal", unlimited, func(_ *rand.Rand, t client.Type, _ float64) value { return scaled(t, 0.7) }},
	{"zeros", unlimited, mostly(0.9, func(client.Type) []value { return []value{{}} })},
	{"ascending", unlimited, func(_ *rand.Rand, t client.Type, at float64) value { return scaled(t, at) }},
	{"descending", unlimited, func(_ *rand.Rand, t client.Type, at float64) value { return scaled(t, 1-at) }},
	{"drifting", unlimited, func(r *rand.Rand, t client.Type, at float64) value { return scaled(t, 0.7*at+0.03*r.ExpFloat64()) }},
	// For floats: denormals of either sign, and both zeros.
	{"tiny", unlimited, func(r *rand.Rand, t client.Type, _ float64) value {
		return fromBits(t, r.Uint64N(40)|r.Uint64N(2)*topBit(t))
	}},
	{"extremes", unlimited, mostly(0.5, extremes)},
	{"any-bits", unlimited, func(r *rand.Rand, t client.Type, _ float64) value { return fromBits(t, r.Uint64()) }},
	{"some-nan", unlimited, mostly(0.3, nans)},
	{"all-nan", unlimited, mostly(1, nans)},
}

func topBit(t client.Type) uint64 { return 1 << (8*sizes[t] - 1) }

// scaled maps 0 to 1 onto ascending keys.
func scaled(t client.Type, x float64) value {
	if isFloat(t) {
		return fromFloat(t, 200*x-50)
	}
	bits := uint64(min(x, 0.999999)*(1<<63)) >> (63 - min(63, 8*sizes[t]))
	if sizes[t] == 8 {
		bits = 2*bits + 1
	}
	if signed(t) {
		bits ^= topBit(t)
	}
	return fromBits(t, bits)
}

func uniform(r *rand.Rand, t client.Type, _ float64) value { return scaled(t, r.Float64()) }

func mostly(share float64, special func(client.Type) []value) func(*rand.Rand, client.Type, float64) value {
	return func(r *rand.Rand, t client.Type, at float64) value {
		if r.Float64() < share {
			return pick(r, special(t)...)
		}
		return uniform(r, t, at)
	}
}

func extremes(t client.Type) []value {
	if !isFloat(t) {
		top := topBit(t)
		return []value{{}, {bits: 1}, fromBits(t, top), fromBits(t, top+1), fromBits(t, top-1), fromBits(t, math.MaxUint64), fromBits(t, math.MaxUint64-1)}
	}
	var out []value
	inf := fromFloat(t, math.Inf(1)).bits
	for _, bits := range []uint64{0, 1, inf - 1, inf} {
		out = append(out, value{bits: bits}, value{bits: bits | topBit(t)})
	}
	return out
}

// nans are quiet and signalling, of both signs; for integers, nulls stand in.
func nans(t client.Type) []value {
	if !isFloat(t) {
		return []value{{null: true}}
	}
	return []value{fromFloat(t, math.NaN()), {bits: fromFloat(t, math.Inf(1)).bits + 1}, fromBits(t, math.MaxUint64)}
}

func pick[T any](r *rand.Rand, from ...T) T { return from[r.IntN(len(from))] }

// Payloads are the columns beside the key. All have an id, and an x to filter by.
const (
	plainPayload = "id:u64,x:f32,y:f64,z:f32,n:i64,m:u32"
	textPayload  = "note:string?,id:u64,x:f32?,flag:bool,name:string"
	everyPayload = "id:u64,x:f32,a:i8,b:i16,c:i32,d:i64,e:u8,f:u16,g:u32,h:f64,flag:bool,name:string," +
		"na:i8?,nb:i16?,nc:i32?,nd:i64?,ne:u8?,nf:u16?,ng:u32?,nh:u64?,ni:f32?,nj:f64?,nk:bool?,note:string?"
)

// generate makes the rows of an epoch whose key is named "k".
func generate(r *rand.Rand, columns string, s shape, rows int) *modelEpoch {
	e := &modelEpoch{columns: must(client.ParseColumns(columns)), rows: make([]row, min(rows, s.rows))}
	e.key = e.index("k")
	for i := range e.rows {
		e.rows[i] = make(row, len(e.columns))
		for col, c := range e.columns {
			v := &e.rows[i][col]
			switch {
			case c.Nullable && r.IntN(8) == 0:
				v.null = true
			case col == e.key:
				*v = s.key(r, c.Type, float64(i)/float64(len(e.rows)))
				e.columns[col].Nullable = c.Nullable || v.null
			case c.Name == "id":
				*v = fromBits(c.Type, uint64(i)*0x9e37_79b9_7f4a_7c15)
			case c.Name == "x":
				*v = fromFloat(c.Type, float64(r.IntN(2001)-1000)/8)
			case c.Type == client.Bool:
				v.bits = r.Uint64N(2)
			case c.Type == client.String:
				v.text = text(r)
			default:
				*v = fromBits(c.Type, r.Uint64())
			}
		}
	}
	return e
}

// text is often empty, and now and then larger than a page or a store's chunk.
func text(r *rand.Rand) string {
	if r.IntN(4000) == 0 {
		return strings.Repeat("large", r.IntN(60_000))
	}
	return strings.Repeat(pick(r, "a", "é", "proton ", "\x00"), r.IntN(6))
}
