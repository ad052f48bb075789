package record

import "github.com/sluicedb/sluice/internal/fault"

// Widen returns the narrowest type that holds every value of a and of b exactly.
func Widen(a, b Type) (Type, bool) {
	for _, t := range []Type{a, b, Int16, Int32, Int64, Float64} {
		if t.holds(a) && t.holds(b) {
			return t, true
		}
	}
	return 0, false
}

func (t Type) holds(o Type) bool {
	switch {
	case t == o:
		return true
	case !t.Numeric() || !o.Numeric() || t.Size() <= o.Size():
		return false
	}
	return t.Float() || o.Unsigned() || t.Signed() && o.Signed()
}

// Converter copies rows from one schema to another, matching columns by name.
// It drops columns, widens types, and fills missing columns with nulls.
type Converter struct {
	source []int // for each column of the result; -1 if missing
	same   bool
	prefix bool // a row of the result is the start of a row of the source
}

// NewConverter fails if the conversion could lose a value.
func NewConverter(from, to *Schema) (*Converter, error) {
	c := &Converter{same: from.Equal(to), prefix: true}
	for at, col := range to.cols {
		i := from.Index(col.Name)
		switch {
		case i < 0 && !col.Nullable:
			return nil, UnknownColumn(col.Name, from.cols)
		case i >= 0 && (!col.Type.holds(from.cols[i].Type) || from.cols[i].Nullable && !col.Nullable):
			return nil, fault.Invalid.Errorf("column %v does not fit in %v", from.cols[i], col)
		}
		c.source = append(c.source, i)
		c.prefix = c.prefix && i == at && col == from.cols[i] && !col.Nullable && col.Type != String
	}
	return c, nil
}

// All returns the rows of src converted: src itself if nothing changes, else buf.
func (c *Converter) All(buf, src *Batch) *Batch {
	if c.same {
		return src
	}
	rows := make([]uint32, src.Len())
	for i := range rows {
		rows[i] = uint32(i)
	}
	buf.Reset()
	c.Gather(buf, src, rows)
	return buf
}

// Gather converts the listed rows of src and appends them to dst.
func (c *Converter) Gather(dst, src *Batch, rows []uint32) {
	if c.same || c.prefix {
		dst.Gather(src, rows)
		return
	}
	first := dst.Grow(len(rows))
	for col, from := range c.source {
		for i, r := range rows {
			if from < 0 || src.IsNull(int(r), from) {
				dst.SetNull(first+i, col)
			} else {
				dst.copyValue(first+i, col, src, int(r), from)
			}
		}
	}
}

func (b *Batch) copyValue(row, col int, src *Batch, srcRow, srcCol int) {
	switch from, to := src.Schema.cols[srcCol].Type, b.Schema.cols[col].Type; {
	case to == String:
		b.SetText(row, col, src.Text(srcRow, srcCol))
	case to.Float() && to != from:
		b.SetFloat(row, col, src.Float(srcRow, srcCol))
	case from.Signed():
		b.SetInt(row, col, src.Int(srcRow, srcCol))
	default:
		b.SetUint(row, col, src.Uint(srcRow, srcCol))
	}
}
