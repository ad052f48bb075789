package input

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/sluicedb/sluice/internal/input/frame"
	"github.com/sluicedb/sluice/internal/record"
)

// view is what the options make of the columns that an epoch's parts have in common.
type view struct {
	// kept is common without what is excluded, and schema is kept renamed, after any row number.
	common, kept, schema *record.Schema
	renamed              []string
	numbered             bool
}

func newView(cols []record.Column, lead *Part, o *Options) (v *view, err error) {
	v = &view{numbered: o.RowNumber != ""}
	if v.common, err = record.NewSchema(cols); err != nil {
		return nil, err
	}
	// A reader may have left some out, whose names must not now mean others.
	excluded := frame.Among(append(record.Names(cols), lead.frame.Omitted...), o.Exclude)
	var kept []record.Column
	for i, c := range cols {
		if !excluded[i] {
			kept = append(kept, c)
		}
	}
	if v.kept, err = record.NewSchema(kept); err != nil {
		return nil, err
	}
	for _, r := range o.Rename {
		if i := frame.Find(record.Names(v.kept.Columns()), r.From); i >= 0 {
			kept[i].Name = r.To
		}
	}
	v.renamed = record.Names(kept)
	if v.numbered && len(lead.epoch.Parts) > 1 {
		return nil, errors.New("--number-rows needs each epoch to be in one file")
	} else if v.numbered {
		kept = slices.Insert(kept, 0, record.Column{Name: o.RowNumber, Type: record.Int64})
	}
	for _, c := range kept {
		if strings.EqualFold(c.Name, record.EpochColumn) && !strings.EqualFold(o.EpochColumn, c.Name) {
			return nil, fmt.Errorf("no stored column can be named %s; split the table by it with --epoch-column %[1]s, or use --rename %[1]s=NAME or --exclude %[1]s", c.Name)
		}
	}
	v.schema, err = record.NewSchema(kept)
	return v, err
}

// rename returns what a column is now called, or "" if it is gone.
func (v *view) rename(name string) string {
	if i := v.kept.Index(name); i >= 0 {
		return v.renamed[i]
	}
	return ""
}

// adapt returns a function that passes a part's batches to emit as the view has them.
func (v *view) adapt(from *record.Schema, emit func(*record.Batch) error) (func(*record.Batch) error, error) {
	converter, err := record.NewConverter(from, v.kept)
	if err != nil {
		return nil, err
	}
	converted := record.Batch{Schema: v.kept}
	var numbered []byte
	var rows uint64
	return func(b *record.Batch) error {
		b = converter.All(&converted, b)
		out := record.Batch{Schema: v.schema, Data: b.Data, Heap: b.Heap}
		if v.numbered {
			numbered = numbered[:0]
			for row := range slices.Chunk(b.Data, v.kept.Width()) {
				numbered, rows = append(binary.LittleEndian.AppendUint64(numbered, rows), row...), rows+1
			}
			out.Data = numbered
		}
		return emit(&out)
	}, nil
}

// strays says which of the options' names mean none of an epoch's columns.
func (e *Epoch) strays() (notes []string) {
	o, lead := e.options, e.lead()
	names := append(record.Names(e.view.common.Columns()), lead.frame.Omitted...)
	check := func(flag, name string) {
		if frame.Find(names, name) < 0 {
			notes = append(notes, fmt.Sprintf("%s: %s: there is no column %q", lead.Name(), flag, name))
		}
	}
	for _, name := range o.Exclude {
		check("--exclude", name)
	}
	for _, r := range o.Rename {
		check("--rename", r.From)
	}
	for _, c := range o.Types {
		check("--type", c.Name)
		if i, cols := frame.Find(names, c.Name), e.view.common.Columns(); i >= 0 && i < len(cols) && cols[i].Type != c.Type {
			notes = append(notes, fmt.Sprintf("%s: --type does not apply to %v, whose type the file states", lead.Name(), cols[i]))
		}
	}
	return notes
}
