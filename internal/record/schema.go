// Package record defines schemas and the packed batches in which rows travel.
//
// A row is its columns in order, little-endian, without padding. A bool is one
// byte, 0 or 1. A string is two uint32s: its offset and length in the batch's
// heap. If any column is nullable the row ends with one bit for each such
// column, lowest first, set where the value is null. Without strings and nulls
// a batch is therefore a packed C array or a NumPy structured array.
package record

import (
	"fmt"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/sluicedb/sluice/internal/fault"
)

// Limits on what a schema or a batch may hold.
const (
	MaxColumns   = 1024
	MaxNameBytes = 255
	// MaxRowText bounds the strings of one row together.
	MaxRowText = 1 << 20
	// BatchBytes is the size at which producers cut batches: small enough to
	// stay in a core's cache, large enough to hide the cost of a message.
	BatchBytes = 512 << 10
)

// EpochColumn names the column that results gain. No stored column may have
// the name, since Parquet readers derive it from the directory.
const EpochColumn = "epoch"

// Type is a column's type. The values are those of sluice.v1.Type.
type Type uint8

// The column types.
const (
	Int8 Type = iota + 1
	Int16
	Int32
	Int64
	Uint8
	Uint16
	Uint32
	Uint64
	Float32
	Float64
	Bool
	String
)

var (
	typeNames = [...]string{"", "i8", "i16", "i32", "i64", "u8", "u16", "u32", "u64", "f32", "f64", "bool", "string"}
	typeSizes = [...]int{0, 1, 2, 4, 8, 1, 2, 4, 8, 4, 8, 1, 8}
)

func (t Type) String() string {
	if t < Int8 || t > String {
		return fmt.Sprintf("type(%d)", uint8(t))
	}
	return typeNames[t]
}

// Size is the number of bytes that a value takes in a row.
func (t Type) Size() int { return typeSizes[t] }

// Signed reports whether t is a signed integer.
func (t Type) Signed() bool { return t >= Int8 && t <= Int64 }

// Unsigned reports whether t is an unsigned integer.
func (t Type) Unsigned() bool { return t >= Uint8 && t <= Uint64 }

// Integer reports whether t is an integer.
func (t Type) Integer() bool { return t >= Int8 && t <= Uint64 }

// Float reports whether t is a floating-point type.
func (t Type) Float() bool { return t == Float32 || t == Float64 }

// Numeric reports whether t can be a key.
func (t Type) Numeric() bool { return t >= Int8 && t <= Float64 }

// Column is a name and a type.
type Column struct {
	Name     string
	Type     Type
	Nullable bool
}

// String gives the form that ParseSchema reads.
func (c Column) String() string {
	if c.Nullable {
		return c.Name + ":" + c.Type.String() + "?"
	}
	return c.Name + ":" + c.Type.String()
}

// Schema is an immutable list of columns with the row layout that follows from it.
type Schema struct {
	cols    []Column
	offsets []int
	nullBit []int // position in the row, in bits; -1 if not nullable
	strings []int
	width   int
}

// NewSchema checks the columns and lays them out.
func NewSchema(cols []Column) (*Schema, error) {
	// A result may hold the epoch beside a full set of stored columns.
	stored := len(cols)
	if slices.ContainsFunc(cols, func(c Column) bool { return c.Name == EpochColumn }) {
		stored--
	}
	if len(cols) == 0 || stored > MaxColumns {
		return nil, fault.Invalid.Errorf("a schema has 1 to %d columns, not %d", MaxColumns, len(cols))
	}
	s := &Schema{cols: slices.Clone(cols)}
	seen := make(map[string]bool, len(cols))
	for i, c := range cols {
		switch {
		case c.Name == "" || len(c.Name) > MaxNameBytes || !utf8.ValidString(c.Name) || strings.ContainsFunc(c.Name, unicode.IsControl):
			return nil, fault.Invalid.Errorf("column %d is named %.60q: a name is 1 to %d bytes of printable UTF-8", i+1, c.Name, MaxNameBytes)
		case seen[c.Name]:
			return nil, fault.Invalid.Errorf("two columns are named %q", c.Name)
		case c.Type < Int8 || c.Type > String:
			return nil, fault.Invalid.Errorf("column %q has no known type", c.Name)
		case c.Type == String:
			s.strings = append(s.strings, i)
		}
		seen[c.Name] = true
		s.offsets = append(s.offsets, s.width)
		s.width += c.Type.Size()
	}
	bit := s.width * 8
	for _, c := range cols {
		if c.Nullable {
			s.nullBit = append(s.nullBit, bit)
			bit++
		} else {
			s.nullBit = append(s.nullBit, -1)
		}
	}
	s.width = (bit + 7) / 8
	return s, nil
}

// ParseSchema reads "energy:f32,id:u64,note:string?"; "?" marks a nullable column.
func ParseSchema(text string) (*Schema, error) {
	var cols []Column
	for field := range strings.SplitSeq(text, ",") {
		i := strings.LastIndexByte(field, ':')
		name, nullable := strings.CutSuffix(strings.ToLower(strings.TrimSpace(field[i+1:])), "?")
		name = strings.NewReplacer("float", "f", "uint", "u", "int", "i").Replace(name)
		t := slices.Index(typeNames[:], name)
		if i < 0 || t < 1 {
			return nil, fault.Invalid.Errorf("schema field %q is not NAME:TYPE; the types are %s", field, strings.Join(typeNames[1:], ", "))
		}
		cols = append(cols, Column{strings.TrimSpace(field[:i]), Type(t), nullable})
	}
	return NewSchema(cols)
}

// MustSchema is ParseSchema for a text that is known to be right.
func MustSchema(text string) *Schema {
	s, err := ParseSchema(text)
	if err != nil {
		panic(err)
	}
	return s
}

// Columns returns the columns; the caller must not change them.
func (s *Schema) Columns() []Column { return s.cols }

// Offset is where a column's value starts in a row.
func (s *Schema) Offset(col int) int { return s.offsets[col] }

// Width is the size of a row in bytes, not counting the heap.
func (s *Schema) Width() int { return s.width }

// HasStrings reports whether batches of this schema need a heap.
func (s *Schema) HasStrings() bool { return len(s.strings) > 0 }

// HasNulls reports whether any column is nullable.
func (s *Schema) HasNulls() bool { return slices.Max(s.nullBit) >= 0 }

// Equal reports whether both have the same columns in the same order.
func (s *Schema) Equal(o *Schema) bool { return slices.Equal(s.cols, o.cols) }

// Index returns the position of the named column, or -1.
func (s *Schema) Index(name string) int {
	return slices.IndexFunc(s.cols, func(c Column) bool { return c.Name == name })
}

// Find is Index with an error that lists the columns there are.
func (s *Schema) Find(name string) (int, error) {
	if i := s.Index(name); i >= 0 {
		return i, nil
	}
	return -1, UnknownColumn(name, s.cols)
}

// Respell returns the name of the one column that differs from name only in case,
// if none has that very name; and else name.
func Respell(name string, cols []Column) string {
	alike := slices.DeleteFunc(slices.Clone(cols), func(c Column) bool { return !strings.EqualFold(c.Name, name) })
	if len(alike) == 1 {
		return alike[0].Name
	}
	return name
}

// Names lists the names of columns.
func Names(cols []Column) []string {
	names := make([]string, len(cols))
	for i, c := range cols {
		names[i] = c.Name
	}
	return names
}

// UnknownColumn is the error for a name that is not among cols.
func UnknownColumn(name string, cols []Column) error {
	return fault.Invalid.Errorf("no column %q; the columns are %s", name, strings.Join(Names(cols), ", "))
}

// String gives the form that ParseSchema reads.
func (s *Schema) String() string {
	fields := make([]string, len(s.cols))
	for i, c := range s.cols {
		fields[i] = c.String()
	}
	return strings.Join(fields, ",")
}
