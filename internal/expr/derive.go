package expr

import (
	"slices"

	"github.com/sluicedb/sluice/internal/record"
)

// Deriver adds computed columns to rows. It holds scratch and serves one goroutine.
type Deriver struct {
	in, out *record.Schema
	strings []int // the string columns of the input
	program program
}

// NewDeriver compiles definitions of the form "NAME=EXPR". Later ones may use
// earlier ones.
func NewDeriver(s *record.Schema, defs []string) (*Deriver, error) {
	c := newCompiler(s)
	for _, def := range defs {
		if err := c.define(def); err != nil {
			return nil, err
		}
	}
	d := &Deriver{in: s, out: c.schema, program: newProgram(c.steps, c.schema)}
	for i, col := range s.Columns() {
		if col.Type == record.String {
			d.strings = append(d.strings, i)
		}
	}
	return d, nil
}

// define adds a column to the schema, and the steps that fill it.
func (c *compiler) define(def string) error {
	name, e, err := parseDefinition(def)
	if err != nil {
		return err
	}
	if c.schema.Index(name.text) >= 0 {
		return errorfAt(def, name.pos, "there is already a column %q; choose another name", name.text)
	}
	v, err := c.compile(e)
	if err != nil {
		return err
	}
	t, v := c.storable(v)
	col := len(c.schema.Columns())
	added := record.Column{Name: name.text, Type: t, Nullable: v.null != nil}
	if c.schema, err = record.NewSchema(append(slices.Clip(c.schema.Columns()), added)); err != nil {
		return errorAt(def, name.pos, err)
	}
	if v.kind == kindInt {
		c.spans[col] = v.span.clamp(typeSpan(t))
	}
	c.store(col, v)
	return nil
}

func parseDefinition(def string) (token, *Expr, error) {
	p, err := newParser(def)
	if err != nil {
		return token{}, nil, err
	}
	if p.tok.kind != tokName && p.tok.kind != tokQuotedName {
		p.expected("the NAME of NAME=EXPR")
	}
	name := p.next()
	if def[p.tok.pos:p.tok.end] != "=" {
		p.expected(`the "=" of NAME=EXPR`)
	}
	p.next()
	e, err := p.finish()
	return name, e, err
}

// Schema returns the input columns, then the derived ones.
func (d *Deriver) Schema() *record.Schema { return d.out }

// Apply appends the rows of src, with the derived values, to dst, whose schema
// is d.Schema().
func (d *Deriver) Apply(dst, src *record.Batch) {
	rows, base := src.Len(), dst.Len()
	dst.Extend(rows)
	for i := 0; i < rows; i += blockRows {
		j := min(i+blockRows, rows)
		d.widen(dst, base, src, i, j)
		// The steps read dst, where they also find the columns derived so far.
		d.program.run(dst, base+i, base+j)
	}
}

// widen copies rows i to j-1 of src to the rows of dst that lie base further on,
// with zeros in the derived columns.
func (d *Deriver) widen(dst *record.Batch, base int, src *record.Batch, i, j int) {
	inWidth, outWidth := d.in.Width(), d.out.Width()
	inNulls, outNulls := valueBytes(d.in), valueBytes(d.out)
	clear(dst.Data[(base+i)*outWidth : (base+j)*outWidth])
	for row := i; row < j; row++ {
		from, to := src.Data[row*inWidth:][:inWidth], dst.Data[(base+row)*outWidth:]
		record.CopyRow(to, from[:inNulls])
		if inNulls < inWidth {
			copy(to[outNulls:], from[inNulls:])
		}
		for _, col := range d.strings {
			dst.SetText(base+row, col, src.Text(row, col))
		}
	}
}
