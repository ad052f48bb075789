package npy

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"unicode/utf8"

	"github.com/sluicedb/sluice/internal/input/frame"
	"github.com/sluicedb/sluice/internal/record"
)

// maxItem bounds a row as the file has it, where a character takes four bytes.
const maxItem = 4 * record.MaxRowText

var (
	errObjects = errors.New("the array holds pickled Python objects; save it with numbers or fixed-width text")
	errWide    = fmt.Errorf("a row has more than %d columns or %d bytes; if the rows lie along the other axis, save the transpose", record.MaxColumns, maxItem)

	typeString = regexp.MustCompile(`^([<>|=]?)([a-zA-Z])(\d{0,8})(?:\[(\w+)\])?$`)
	scalars    = map[string]record.Type{
		"b1": record.Bool, "f2": record.Float32, "f4": record.Float32, "f8": record.Float64, "M8": record.Int64, "m8": record.Int64,
		"i1": record.Int8, "i2": record.Int16, "i4": record.Int32, "i8": record.Int64,
		"u1": record.Uint8, "u2": record.Uint16, "u4": record.Uint32, "u8": record.Uint64,
	}
)

// field is one value of a row.
type field struct {
	record.Column // of type 0 if it cannot be stored
	dtype, unit   string
	kind          byte
	offset, size  int
	big           bool // in its byte order
}

// item is a row as the file has it.
type item struct {
	fields []field
	size   int
}

// add lays out a dtype: a type string, or a list of (name, dtype[, shape]).
// Nested fields are named a.b, and the parts of an array a[0].
func (it *item) add(name string, dtype any, shape []any) error {
	if len(shape) > 0 {
		n, ok := shape[0].(int64)
		if !ok {
			return errLiteral
		}
		for i := range n {
			before := it.size
			if err := it.add(fmt.Sprintf("%s[%d]", name, i), dtype, shape[1:]); err != nil || it.size == before {
				return err
			}
		}
		return nil
	}
	if text, ok := dtype.(string); ok {
		return it.addScalar(name, text)
	}
	members, ok := dtype.([]any)
	if !ok {
		return errLiteral
	}
	for _, m := range members {
		parts, _ := m.([]any)
		if len(parts) < 2 {
			return errLiteral
		}
		if titled, ok := parts[0].([]any); ok && len(titled) == 2 {
			parts[0] = titled[1]
		}
		member, ok := parts[0].(string)
		if !ok {
			return errLiteral
		}
		if name != "" && member != "" {
			member = name + "." + member
		}
		var shape []any
		if len(parts) > 2 {
			if shape, ok = parts[2].([]any); !ok {
				return errLiteral
			}
		}
		if err := it.add(member, parts[1], shape); err != nil {
			return err
		}
	}
	return nil
}

func (it *item) addScalar(name, dtype string) error {
	m := typeString.FindStringSubmatch(dtype)
	if m == nil {
		return fmt.Errorf("there is no dtype %.40q", dtype)
	}
	f := field{Column: record.Column{Name: name, Type: scalars[m[2]+m[3]]}, dtype: dtype, unit: m[4], kind: m[2][0], offset: it.size, big: m[1] == ">"}
	f.size, _ = strconv.Atoi(m[3])
	switch f.kind {
	case 'O':
		return errObjects
	case 'U':
		f.Type, f.size = record.String, 4*f.size
	case 'S':
		f.Type = record.String
	case 'M', 'm':
		f.Nullable = true // for NaT
	}
	if it.size += f.size; f.kind != 'V' || name != "" { // the rest is padding
		it.fields = append(it.fields, f)
	}
	if it.size > maxItem || len(it.fields) > record.MaxColumns {
		return errWide
	}
	return nil
}

// verbatim reports whether the field's bytes are those of its column.
func (f *field) verbatim() bool {
	return (f.kind == 'i' || f.kind == 'u' || f.kind == 'f') && f.size == f.Type.Size() && !f.big
}

// store converts the field's bytes, which it may change.
func (f *field) store(b *record.Batch, row, col int, value []byte) error {
	if f.Type == record.String {
		text, ok := f.text(value)
		if !ok {
			return fmt.Errorf("column %s: %.40q is not UTF-8; leave the column out with --exclude", f.Name, text)
		}
		b.SetText(row, col, text)
		return nil
	}
	if f.big {
		slices.Reverse(value)
	}
	var word [8]byte
	copy(word[:], value)
	switch v := binary.LittleEndian.Uint64(word[:]); {
	case f.Type == record.Bool:
		b.SetBool(row, col, v != 0)
	case f.kind == 'f' && f.size == 2:
		b.SetFloat(row, col, frame.Half(uint16(v)))
	case f.Nullable && int64(v) == math.MinInt64:
		b.SetNull(row, col)
	default:
		b.SetUint(row, col, v)
	}
	return nil
}

func (f *field) text(value []byte) (text []byte, ok bool) {
	if f.kind == 'S' {
		return bytes.TrimRight(value, "\x00"), utf8.Valid(value)
	}
	// UTF-8 is never longer, so it can take the place of what has been read.
	text, ok = value[:0], true
	for unit := range slices.Chunk(value, 4) {
		if f.big {
			slices.Reverse(unit)
		}
		r := rune(binary.LittleEndian.Uint32(unit))
		text, ok = utf8.AppendRune(text, r), ok && utf8.ValidRune(r)
	}
	return bytes.TrimRight(text, "\x00"), ok
}
