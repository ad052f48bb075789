package input

import (
	"cmp"
	"fmt"
	"io"
	"slices"

	"github.com/sluicedb/sluice/internal/input/frame"
	"github.com/sluicedb/sluice/internal/record"
)

const asRanks = "files that begin at the same step are read as ranks of one run"

// assemble makes an epoch of the next frame of every file in a group, or
// returns io.EOF if they have all ended.
func assemble(group []*file, o *Options) (*Epoch, error) {
	e := &Epoch{options: o}
	var ended *file
	for _, f := range group {
		fr, err := f.next()
		switch {
		case err == nil:
			e.Parts, e.Piped = append(e.Parts, &Part{epoch: e, file: f, frame: fr}), e.Piped || f.info.Live
		case err != io.EOF:
			return nil, err
		case ended == nil:
			ended = f
		}
	}
	if len(e.Parts) == 0 {
		return nil, io.EOF
	}
	lead := e.lead()
	e.Number, e.Ranks = lead.frame.Step, lead.frame.Ranks
	if ended != nil && ended.src.follow != nil {
		return nil, ended.errorf("step %d: %w", e.Number, frame.ErrStopped)
	} else if ended != nil {
		return nil, ended.errorf("the file ends before step %d, which %s has; %s", e.Number, lead.Name(), asRanks)
	}
	for _, p := range e.Parts {
		switch {
		case p.frame.Step != e.Number:
			return nil, p.file.errorf("step %d comes where %s has step %d; %s", p.frame.Step, lead.Name(), e.Number, asRanks)
		case p != lead && p.frame.Counted:
			return nil, p.file.errorf("its frames would have the same epochs as those of %s, since neither states a step; ingest them one at a time, with --epoch for where each begins", lead.Name())
		case p != lead && p.file.format == xyzFormat:
			return nil, p.file.errorf("step %d is also in %s, and an XYZ frame is never split among files; %s", e.Number, lead.Name(), oneAtATime)
		}
	}
	e.describe()
	return e, e.settle()
}

// lead is the first part with rows.
func (e *Epoch) lead() *Part {
	return e.Parts[max(0, slices.IndexFunc(e.Parts, func(p *Part) bool { return !p.frame.Empty }))]
}

// maxSources is the most files that an epoch's tags name.
const maxSources = 8

func (e *Epoch) describe() {
	lead := e.lead()
	e.Tags = append([]frame.Tag{{Name: "format", Value: lead.file.format.name}}, lead.frame.Tags...)
	for _, p := range e.Parts[:min(len(e.Parts), maxSources)] {
		if name := p.Name(); name != stdinName {
			e.Tags = append(e.Tags, frame.Tag{Name: "source", Value: absolute(name)})
		}
	}
}

// settle finds the columns that hold the rows of every part.
func (e *Epoch) settle() (err error) {
	lead := e.lead()
	e.doubts = nil
	cols := slices.Clone(lead.frame.Schema.Columns())
	for _, p := range e.Parts {
		e.doubts = append(e.doubts, p.frame.Warnings...)
		own := p.frame.Schema
		if own.Equal(lead.frame.Schema) || p.frame.Empty && slices.Equal(record.Names(own.Columns()), record.Names(cols)) {
			continue
		}
		fit := lead.file.format.table && p.file.format.table && len(own.Columns()) == len(cols)
		for i := 0; fit && i < len(cols); i++ {
			at := own.Index(cols[i].Name)
			fit = at >= 0 && e.widen(&cols[i], own.Columns()[at], p)
		}
		if !fit {
			return p.file.errorf("step %d has the columns %v, but in %s it has %v", e.Number, own, lead.Name(), lead.frame.Schema)
		}
	}
	if e.view, err = newView(cols, lead, e.options); err != nil {
		return lead.file.errorf("%w", err)
	}
	e.Schema, e.Key = e.view.schema, e.view.rename(lead.file.format.key)
	e.restart()
	return nil
}

// widen makes c hold the values of a part's column too. Text can be read as any
// type, and its reader refuses a value that the type would change.
func (e *Epoch) widen(c *record.Column, other record.Column, p *Part) bool {
	t, ok := record.Widen(c.Type, other.Type)
	if !ok && !slices.ContainsFunc(e.Parts, func(p *Part) bool { return !p.frame.Guessed }) {
		t = record.String
		if c.Type.Numeric() && other.Type.Numeric() {
			t = max(c.Type, other.Type) // unsigned over signed, and float over both
		} else {
			e.doubts = append(e.doubts, fmt.Sprintf("%s: column %s is %v here but %v in a file before, so it is stored as text; --type says otherwise", p.Name(), c.Name, other.Type, c.Type))
		}
	}
	c.Type, c.Nullable = cmp.Or(t, c.Type), c.Nullable || other.Nullable
	return t != 0
}
