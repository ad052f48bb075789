package client_test

import (
	"cmp"
	"encoding/binary"
	"math"
	"math/big"
	"strconv"

	"github.com/sluicedb/sluice/client"
)

// The model's values and its packing are written from the documentation and
// share no code with the product.

var le = binary.LittleEndian

// value is a cell. bits holds an integer extended to 64 bits, or a float's own bits.
type value struct {
	bits uint64
	text string
	null bool
}

type row []value

var sizes = [...]int{
	client.Int8: 1, client.Int16: 2, client.Int32: 4, client.Int64: 8, client.Uint8: 1, client.Uint16: 2, client.Uint32: 4, client.Uint64: 8,
	client.Float32: 4, client.Float64: 8, client.Bool: 1, client.String: 8,
}

func signed(t client.Type) bool  { return t >= client.Int8 && t <= client.Int64 }
func isFloat(t client.Type) bool { return t == client.Float32 || t == client.Float64 }

// fromBits keeps as many low bits as the type has.
func fromBits(t client.Type, bits uint64) value {
	shift := 64 - 8*sizes[t]
	if signed(t) {
		return value{bits: uint64(int64(bits) << shift >> shift)}
	}
	return value{bits: bits << shift >> shift}
}

func fromFloat(t client.Type, f float64) value {
	if t == client.Float32 {
		return value{bits: uint64(math.Float32bits(float32(f)))}
	}
	return value{bits: math.Float64bits(f)}
}

func (v value) float(t client.Type) float64 {
	switch {
	case t == client.Float32:
		return float64(math.Float32frombits(uint32(v.bits)))
	case t == client.Float64:
		return math.Float64frombits(v.bits)
	case signed(t):
		return float64(int64(v.bits))
	}
	return float64(v.bits)
}

func (v value) keyless(t client.Type) bool { return v.null || math.IsNaN(v.float(t)) }

func (v value) print(t client.Type) string {
	switch {
	case isFloat(t):
		return strconv.FormatFloat(v.float(t), 'g', -1, 8*sizes[t])
	case signed(t):
		return strconv.FormatInt(int64(v.bits), 10)
	}
	return strconv.FormatUint(v.bits, 10)
}

func (v value) widen(from, to client.Type) value {
	if v.null || from == to || !isFloat(to) {
		return v
	}
	return fromFloat(to, v.float(from))
}

func compareKeys(t client.Type, a, b value) int {
	switch {
	case isFloat(t):
		return cmp.Compare(a.float(t), b.float(t))
	case signed(t):
		return cmp.Compare(int64(a.bits), int64(b.bits))
	}
	return cmp.Compare(a.bits, b.bits)
}

// against returns a comparison of keys with a decimal number: exact for
// integers, and for floats after the number is rounded to their type.
func against(t client.Type, number string) func(value) int {
	f, _ := strconv.ParseFloat(number, 64)
	if t == client.Float32 {
		f, _ = strconv.ParseFloat(number, 32)
	}
	exact, finite := new(big.Rat).SetString(number)
	if isFloat(t) || !finite {
		return func(v value) int { return cmp.Compare(v.float(t), f) }
	}
	floor, key := new(big.Int).Div(exact.Num(), exact.Denom()), new(big.Int)
	return func(v value) int {
		if key.SetUint64(v.bits); signed(t) {
			key.SetInt64(int64(v.bits))
		}
		if c := key.Cmp(floor); c != 0 || exact.IsInt() {
			return c
		}
		return -1
	}
}

func pack(cols []client.Column, rows []row) (b client.Batch) {
	var nulls []byte
	for _, r := range rows {
		nulls = nulls[:0]
		bit := 0
		for i, c := range cols {
			bits := r[i].bits
			if c.Type == client.String {
				bits = uint64(len(b.Heap)) | uint64(len(r[i].text))<<32
				b.Heap = append(b.Heap, r[i].text...)
			}
			b.Data = le.AppendUint64(b.Data, bits)[:len(b.Data)+sizes[c.Type]]
			if !c.Nullable {
				continue
			}
			if bit%8 == 0 {
				nulls = append(nulls, 0)
			}
			if r[i].null {
				nulls[bit/8] |= 1 << (bit % 8)
			}
			bit++
		}
		b.Data = append(b.Data, nulls...)
	}
	return b
}

func unpack(rows []row, cols []client.Column, b client.Batch) []row {
	for data := b.Data; len(data) > 0; {
		r := make(row, len(cols))
		for i, c := range cols {
			var word [8]byte
			data = data[copy(word[:sizes[c.Type]], data):]
			if r[i] = fromBits(c.Type, le.Uint64(word[:])); c.Type == client.String {
				r[i] = value{text: string(b.Heap[le.Uint32(word[:]):][:le.Uint32(word[4:])])}
			}
		}
		bit := 0
		for i, c := range cols {
			if c.Nullable {
				if data[bit/8]>>(bit%8)&1 != 0 {
					r[i] = value{null: true}
				}
				bit++
			}
		}
		rows, data = append(rows, r), data[(bit+7)/8:]
	}
	return rows
}

// identity is the same for two rows only if they are the same in every bit.
func (r row) identity() string {
	out := make([]byte, 0, 16*len(r))
	for _, v := range r {
		if v.null {
			out = append(out, 0)
			continue
		}
		out = append(binary.AppendUvarint(le.AppendUint64(append(out, 1), v.bits), uint64(len(v.text))), v.text...)
	}
	return string(out)
}
