package client

import (
	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/record"
)

// Type is the type of a column.
type Type uint8

// The types of columns.
const (
	Int8    = Type(pb.Type_TYPE_INT8)
	Int16   = Type(pb.Type_TYPE_INT16)
	Int32   = Type(pb.Type_TYPE_INT32)
	Int64   = Type(pb.Type_TYPE_INT64)
	Uint8   = Type(pb.Type_TYPE_UINT8)
	Uint16  = Type(pb.Type_TYPE_UINT16)
	Uint32  = Type(pb.Type_TYPE_UINT32)
	Uint64  = Type(pb.Type_TYPE_UINT64)
	Float32 = Type(pb.Type_TYPE_FLOAT32)
	Float64 = Type(pb.Type_TYPE_FLOAT64)
	Bool    = Type(pb.Type_TYPE_BOOL)
	String  = Type(pb.Type_TYPE_STRING)
)

// String returns the name that [ParseColumns] reads, such as "f32".
func (t Type) String() string { return record.Type(t).String() }

// MarshalText makes JSON show a type by its name.
func (t Type) MarshalText() ([]byte, error) { return []byte(t.String()), nil }

// UnmarshalText reads what MarshalText writes.
func (t *Type) UnmarshalText(text []byte) error {
	for known := Int8; known <= String; known++ {
		if known.String() == string(text) {
			*t = known
			return nil
		}
	}
	return fault.Invalid.Errorf("%q is not a column's type", text)
}

// Column is one column of an epoch or a result.
type Column struct {
	Name     string `json:"name"`
	Type     Type   `json:"type"`
	Nullable bool   `json:"nullable"`
}

// ParseColumns reads a list such as "energy:f32,id:u64,note:string?", in which
// a question mark makes a column nullable.
func ParseColumns(text string) ([]Column, error) {
	schema, err := record.ParseSchema(text)
	if err != nil {
		return nil, err
	}
	return publicColumns(schema.Columns()), nil
}

func publicColumns(cols []record.Column) []Column {
	out := make([]Column, len(cols))
	for i, c := range cols {
		out[i] = Column{c.Name, Type(c.Type), c.Nullable}
	}
	return out
}

func schemaOf(cols []Column) (*record.Schema, error) {
	out := make([]record.Column, len(cols))
	for i, c := range cols {
		out[i] = record.Column{Name: c.Name, Type: record.Type(c.Type), Nullable: c.Nullable}
	}
	return record.NewSchema(out)
}

// Batch is packed rows.
//
// A row is its columns in order, little-endian, without padding. A bool is one
// byte. A string is two uint32s: its offset and its length in Heap. If any
// column is nullable, the row ends with one bit for each such column, lowest
// first, set where the value is null, rounded up to whole bytes.
type Batch struct {
	Data []byte
	Heap []byte
}
