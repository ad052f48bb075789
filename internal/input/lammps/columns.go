package lammps

import (
	"bytes"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/sluicedb/sluice/internal/input/frame"
	"github.com/sluicedb/sluice/internal/input/text"
	"github.com/sluicedb/sluice/internal/record"
)

// columnType goes by name, not by value, so that a column of floats that all
// print as 0 in the first frame has the same type in the next.
func columnType(name string, labels bool) record.Type {
	switch name {
	case "id", "mol", "index":
		return record.Int64
	case "element", "typelabel":
		return record.String
	case "type":
		if labels {
			return record.String
		}
		return record.Int32
	case "proc", "procp1", "ix", "iy", "iz":
		return record.Int32
	}
	if strings.HasPrefix(name, "i_") || strings.HasPrefix(name, "i2_") {
		return record.Int32
	}
	return record.Float64
}

// endHeader consumes the header's last line, and settles the frame's schema.
func (d *dump) endHeader(names []string) error {
	d.rows.Step, d.frame.Empty = d.frame.Step, d.rows.Count == 0
	if err := d.setLayout(names, d.labels); err != nil {
		return err
	}
	d.lines.Consume()
	col := slices.Index(names, "type")
	if col < 0 || d.frame.Empty {
		return nil
	}
	// Only the first atom can tell whether types are numbers or labels.
	line, err := d.rows.PeekRow()
	if err != nil {
		return err
	}
	if d.rows.Rewrite != nil {
		line = bytes.Clone(line)
		d.rows.Rewrite(line)
	}
	if fields := bytes.Fields(line); len(fields) == len(names) {
		return d.setLayout(names, text.IsLabel(fields[col]))
	}
	return nil // Read says what is wrong with it
}

func (d *dump) setLayout(names []string, labels bool) error {
	if labels != d.labels || !slices.Equal(names, d.names) {
		cols := make([]record.Column, len(names))
		for i, name := range names {
			cols[i] = record.Column{Name: name, Type: columnType(name, labels)}
		}
		layout, err := text.NewLayout(cols, d.file.Options)
		if err != nil {
			return d.errorf("%w", err)
		}
		if col := slices.Index(names, "type"); col >= 0 && labels {
			layout.Fields[col].Label = !layout.Fields[col].Declared
		}
		d.rows.Layout, d.names, d.labels = layout, names, labels
	}
	d.frame.Schema = d.rows.Layout.Schema
	return nil
}

// watched runs read, and finds what would give the frame away as a copy of another: its
// ids or, without ids, its first atom, since no two are in one place.
func (d *dump) watched(out *frame.Sink, read func(*frame.Sink) error) error {
	schema := d.frame.Schema
	id, least := schema.Index("id"), int64(math.MaxInt64)
	hasID := id >= 0 && schema.Columns()[id].Type == record.Int64
	has := func(axis string) bool {
		return max(schema.Index(axis), schema.Index(axis+"s"), schema.Index(axis+"u"), schema.Index(axis+"su")) >= 0
	}
	hasPlace := has("x") && has("y")
	out.Doubtful = !hasID && !has("z") // the layers of a crystal are alike from above
	watched := *out
	watched.Emit = func(b *record.Batch) error {
		if hasID {
			for row := range b.Len() {
				v := b.Int(row, id)
				if least = min(least, v); out.IDs != nil {
					out.IDs.Add(v)
				}
			}
		} else if hasPlace && out.Identity == "" {
			values := make([]any, len(schema.Columns()))
			for col := range values {
				values[col] = b.Value(0, col)
			}
			out.Identity = fmt.Sprint("the atom ", values)
		}
		return out.Emit(b)
	}
	err := read(&watched)
	if 0 < least && least < math.MaxInt64 { // atoms without ids all have 0
		out.Identity = fmt.Sprint("id ", least)
	}
	return err
}
