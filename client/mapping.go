package client

import (
	"reflect"
	"strings"
	"unsafe"

	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/record"
)

var typesByKind = map[reflect.Kind]record.Type{
	reflect.Int8: record.Int8, reflect.Int16: record.Int16, reflect.Int32: record.Int32, reflect.Int64: record.Int64, reflect.Int: record.Int64,
	reflect.Uint8: record.Uint8, reflect.Uint16: record.Uint16, reflect.Uint32: record.Uint32, reflect.Uint64: record.Uint64, reflect.Uint: record.Uint64,
	reflect.Float32: record.Float32, reflect.Float64: record.Float64, reflect.Bool: record.Bool, reflect.String: record.String,
}

// mapping moves values between structs and packed rows. Reflection is used only
// to make it. Like the rest of Sluice it needs a 64-bit little-endian machine.
type mapping struct {
	schema *record.Schema
	fields []field // by column
	spans  []span  // stretches that are the same bytes in both
	others []int   // the columns that are strings or pointers
}

type field struct {
	offset uintptr
	elem   reflect.Type // what it points to, if it is a pointer
}

type span struct{ field, row, size int }

func mappingOf(t reflect.Type) (*mapping, error) {
	if t.Kind() != reflect.Struct {
		return nil, fault.Invalid.Errorf("rows must be structs, not %v", t)
	}
	m := new(mapping)
	cols, err := m.addFields(nil, t, 0)
	if err != nil {
		return nil, err
	}
	if m.schema, err = record.NewSchema(cols); err != nil {
		return nil, err
	}
	for col, c := range cols {
		next := span{int(m.fields[col].offset), m.schema.Offset(col), c.Type.Size()}
		if c.Nullable || c.Type == record.String {
			m.others = append(m.others, col)
		} else if n := len(m.spans) - 1; n >= 0 && m.spans[n].field+m.spans[n].size == next.field && m.spans[n].row+m.spans[n].size == next.row {
			m.spans[n].size += next.size
		} else {
			m.spans = append(m.spans, next)
		}
	}
	return m, nil
}

func (m *mapping) addFields(cols []record.Column, t reflect.Type, base uintptr) (_ []record.Column, err error) {
	for f := range t.Fields() {
		tag := f.Tag.Get("sluice")
		if f.Anonymous && f.Type.Kind() == reflect.Struct && tag == "" {
			if cols, err = m.addFields(cols, f.Type, base+f.Offset); err != nil {
				return nil, err
			}
			continue
		}
		if !f.IsExported() || tag == "-" {
			continue
		}
		if tag == "" {
			tag = strings.ToLower(f.Name)
		}
		names, slot := []string{tag}, f.Type
		if slot.Kind() == reflect.Array {
			if names = strings.Split(tag, ","); len(names) != slot.Len() {
				return nil, fault.Invalid.Errorf("field %s of %v needs a tag with %d names, such as `sluice:\"x,y,z\"`", f.Name, t, slot.Len())
			}
			slot = slot.Elem()
		}
		var elem reflect.Type
		kind := slot.Kind()
		if kind == reflect.Pointer {
			elem, kind = slot.Elem(), slot.Elem().Kind()
		}
		if typesByKind[kind] == 0 {
			return nil, fault.Invalid.Errorf("field %s of %v is a %v, which no column can hold; leave it out with `sluice:\"-\"`", f.Name, t, f.Type)
		}
		for i, name := range names {
			cols = append(cols, record.Column{Name: name, Type: typesByKind[kind], Nullable: elem != nil})
			m.fields = append(m.fields, field{base + f.Offset + uintptr(i)*slot.Size(), elem})
		}
	}
	return cols, nil
}

func bytesAt(p unsafe.Pointer, offset, size int) []byte {
	return unsafe.Slice((*byte)(unsafe.Add(p, offset)), size)
}

// pack appends the struct at p to b.
func (m *mapping) pack(b *record.Batch, p unsafe.Pointer) {
	data := b.Extend(1)
	if m.others != nil {
		clear(data)
	}
	for _, s := range m.spans {
		record.CopyRow(data[s.row:], bytesAt(p, s.field, s.size))
	}
	for _, col := range m.others {
		row, c, value := b.Len()-1, m.schema.Columns()[col], unsafe.Add(p, m.fields[col].offset)
		if c.Nullable {
			value = *(*unsafe.Pointer)(value)
		}
		switch {
		case value == nil:
			b.SetNull(row, col)
		case c.Type == record.String:
			text := *(*string)(value)
			b.SetText(row, col, unsafe.Slice(unsafe.StringData(text), len(text)))
		default:
			copy(data[m.schema.Offset(col):], bytesAt(value, 0, c.Type.Size()))
		}
	}
}

// unpack fills the zero struct at p from a row of b.
func (m *mapping) unpack(p unsafe.Pointer, b *record.Batch, row int) {
	data := b.Data[row*m.schema.Width():]
	for _, s := range m.spans {
		record.CopyRow(bytesAt(p, s.field, s.size), data[s.row:][:s.size])
	}
	for _, col := range m.others {
		if b.IsNull(row, col) {
			continue
		}
		c, value := m.schema.Columns()[col], unsafe.Add(p, m.fields[col].offset)
		if c.Nullable {
			target := reflect.New(m.fields[col].elem).UnsafePointer()
			*(*unsafe.Pointer)(value), value = target, target
		}
		if c.Type == record.String {
			*(*string)(value) = string(b.Text(row, col))
		} else {
			copy(bytesAt(value, 0, c.Type.Size()), data[m.schema.Offset(col):])
		}
	}
}
