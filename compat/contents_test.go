package compat

// What every recorded directory holds. The values come from plain arithmetic, so
// that they owe nothing to Sluice or to a library. They must never change; what
// a later format adds is expected only of the directories from that format on.

import (
	"fmt"
	"math"
	"strings"

	"github.com/sluicedb/sluice/client"
)

// noise is a fixed scrambling of its arguments.
func noise(a, b int) uint64 {
	x := uint64(a)*0x9e3779b97f4a7c15 + uint64(b)*0xd1342543de82ef95 + 1
	x = (x ^ x>>31) * 0xd1342543de82ef95
	return x ^ x>>29
}

// row is a stored struct. Its key and its index's value are NaN where there is none.
type row interface {
	key() float64
	indexed() float64
	id() client.ID
}

// wide has a column of every type, and nulls of every width.
type wide struct {
	Energy *float32
	ID     uint64
	I8     int8
	I16    int16
	I32    int32
	I64    int64
	U8     uint8
	U16    uint16
	U32    uint32
	X      float64
	Flag   bool
	Name   string
	Charge *int16
	Bound  *bool
	Note   *string
}

func (w wide) key() float64 {
	if w.Energy == nil {
		return math.NaN()
	}
	return float64(*w.Energy)
}
func (w wide) indexed() float64 { return w.X }
func (w wide) id() client.ID    { return client.IDs(w.ID)[0] }

func unlessNull[T any](v T, null bool) *T {
	if null {
		return nil
	}
	return &v
}

func wideRows(count, seed int) []wide {
	odd := []float64{math.NaN(), math.Inf(1), math.Inf(-1), 0, math.Copysign(0, -1), 1e-40}
	rows := make([]wide, count)
	for i := range rows {
		n := noise(seed, i)
		energy, x := float64(n%4000)/8-100, float64(n>>20%1000)/3
		if i%5 == 0 {
			energy = odd[i/5%len(odd)]
		} else if i%9 == 0 {
			x = odd[i/9%len(odd)]
		}
		rows[i] = wide{
			Energy: unlessNull(float32(energy), i%17 == 3), ID: math.MaxUint64 - uint64(i/2*2+i%2*(i%3%2)), // some ids repeat
			I8: int8(n), I16: int16(n), I32: int32(n), I64: int64(n), U8: uint8(n >> 8), U16: uint16(n >> 8), U32: uint32(n >> 8),
			X: x, Flag: n&64 > 0, Name: []string{"", "Cu", "α-Fe", "a,\"b\"\n"}[n>>40%4],
			Charge: unlessNull(int16(n>>16), i%3 == 0), Bound: unlessNull(n&128 > 0, i%4 == 0), Note: unlessNull(strings.Repeat("µ", i%6), i%7 == 0),
		}
	}
	return rows
}

// narrow is small enough for a run to have several pages.
type narrow struct {
	Cell int32
	ID   int32
	X    float32
}

func (n narrow) key() float64     { return float64(n.Cell) }
func (n narrow) indexed() float64 { return float64(n.X) }
func (n narrow) id() client.ID    { return client.IDs(n.ID)[0] }

func narrowRows(count, seed int) []narrow {
	rows := make([]narrow, count)
	for i := range rows {
		n := noise(seed, i)
		rows[i] = narrow{int32(n%600) - 200, int32(i - count/2), float32(n>>20%1000) / 4}
	}
	return rows
}

const (
	wideColumns   = "energy:f32?,id:u64,i8:i8,i16:i16,i32:i32,i64:i64,u8:u8,u16:u16,u32:u32,x:f64,flag:bool,name:string,charge:i16?,bound:bool?,note:string?"
	narrowColumns = "cell:i32,id:i32,x:f32"
)

var (
	byX = []string{"x"}

	plain     = epoch[wide]{client.EpochSpec{Dataset: "blast", Epoch: 0, Key: "energy", ID: "id", Indexes: byX, Partitions: 2, Writers: 2, Attempt: "job 1"}, wideColumns, wideRows(120, 1)}
	replaced  = epoch[wide]{client.EpochSpec{Dataset: "blast", Epoch: 200, Key: "energy", ID: "id", Partitions: 1, Replace: true}, wideColumns, wideRows(60, 2)}
	empty     = epoch[wide]{client.EpochSpec{Dataset: "blast", Epoch: 400, Key: "energy", ID: "id"}, wideColumns, nil}
	removed   = epoch[wide]{client.EpochSpec{Dataset: "blast", Epoch: 600, Key: "energy"}, wideColumns, wideRows(5, 3)}
	paged     = epoch[narrow]{client.EpochSpec{Dataset: "mesh", Epoch: 1, Key: "cell", ID: "id", Partitions: 1, Tuning: client.Tuning{Subpartitions: 1}}, narrowColumns, narrowRows(2200, 4)}
	local     = epoch[narrow]{client.EpochSpec{Dataset: "mesh", Epoch: 2, Key: "cell", ID: "id", Indexes: byX, Placement: client.PlacementLocal, Writers: 2}, narrowColumns, narrowRows(200, 5)}
	compacted = epoch[narrow]{client.EpochSpec{Dataset: "mesh", Epoch: 3, Key: "cell", ID: "id", Indexes: byX, Placement: client.PlacementLocal, Writers: 2}, narrowColumns, narrowRows(300, 6)}
	keyless   = epoch[narrow]{client.EpochSpec{Dataset: "atoms", Epoch: 1 << 40, ID: "id"}, narrowColumns, narrowRows(100, 7)}
)

// hotFrom is the least key of plain's rows that were saved as the selection "hot".
const hotFrom = 250

// noteSittings is how often the table "notes" was opened, written and closed. With
// the least memory, closing merges all sittings but the last, which stays in the
// log. The fifth folds the medium values, and the sixth leaves a run and large values.
const noteSittings = 7

func noteOps(sitting int) (ops []client.Op) {
	put := func(key string, size int) {
		value := fmt.Appendf(nil, "%s of sitting %d;", key, sitting)
		ops = append(ops, client.Op{Key: []byte(key), Value: []byte(strings.Repeat(string(value), size/len(value)+1)[:size])})
	}
	if sitting == noteSittings-1 {
		put("small/001", 7)
		put("medium/01", 500)
		put("large/9", 1000)
		put("\x00\xff not text", 0)
		return append(ops, client.Op{Key: []byte("small/002"), Delete: true}, client.Op{Key: []byte("large/0"), Delete: true})
	}
	if sitting == noteSittings-2 {
		// Mostly large values, or their segment of the log would be collected.
		for i := range 9 {
			put(fmt.Sprint("large/", i), 1000+i*200)
			put(fmt.Sprintf("medium/%02d", i), 100+i)
		}
		return ops
	}
	for i := range 200 {
		put(fmt.Sprintf("small/%03d", i), i%100)
	}
	for i := range 20 {
		put(fmt.Sprintf("medium/%02d", i), 100+i*31)
	}
	return append(ops, client.Op{Key: fmt.Appendf(nil, "small/%03d", 100+sitting), Delete: true})
}

// storedTags are in order of name, then value.
var storedTags = map[string][]client.Tag{
	"blast":           {{Name: "code", Value: "lammps"}, {Name: "owner", Value: "Åse"}},
	"blast/epoch=200": {{Name: "phase", Value: "aftershock"}, {Name: "phase", Value: "shocked"}},
	"mesh":            {{Name: "code", Value: "amr-mps"}, {Name: "draft", Value: ""}},
	"plots/fig 1.png": {{Name: "phase", Value: "shock"}},
}

var searches = map[string][]string{
	"phase=shock":   {"plots/fig 1.png"},
	"phase=shock*":  {"blast/epoch=200", "plots/fig 1.png"},
	"code=*mmps":    {"blast"},
	"code=*mp*":     {"blast", "mesh"},
	"draft=*":       {"mesh"},
	"mistake=taken": nil, // which was added and removed
}
