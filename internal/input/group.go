package input

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/sluicedb/sluice/internal/record"
)

// assemble makes an epoch of the next frame of every file in a group, or
// returns io.EOF if they have all ended.
func assemble(group []*file) (*Epoch, error) {
	e := &Epoch{firstIDs: map[int64]string{}}
	var ended *file
	for _, f := range group {
		fr, err := f.next()
		switch {
		case err == nil:
			e.Parts = append(e.Parts, &Part{epoch: e, file: f, frame: fr})
		case err != io.EOF:
			return nil, err
		case ended == nil:
			ended = f
		}
	}
	if len(e.Parts) == 0 {
		return nil, io.EOF
	}
	lead := e.Parts[max(0, slices.IndexFunc(e.Parts, func(p *Part) bool { return !p.frame.empty }))]
	e.Number, e.Schema, e.Key = lead.frame.step, lead.frame.schema, lead.file.format.key
	const why = "files that begin at the same step are read as ranks of one run"
	if ended != nil {
		return nil, ended.errorf("the file ends before step %d, which %s has; %s", e.Number, lead.Name(), why)
	}
	for _, p := range e.Parts {
		switch fr := p.frame; {
		case fr.step != e.Number:
			return nil, p.file.errorf("step %d comes where %s has step %d; %s", fr.step, lead.Name(), e.Number, why)
		case !fr.schema.Equal(e.Schema) && (!fr.empty || !sameNames(fr.schema, e.Schema)):
			return nil, p.file.errorf("step %d has the columns %v, but in %s it has %v", e.Number, fr.schema, lead.Name(), e.Schema)
		}
	}
	return e, nil
}

func sameNames(a, b *record.Schema) bool {
	return slices.EqualFunc(a.Columns(), b.Columns(), func(x, y record.Column) bool { return x.Name == y.Name })
}

// roster checks that an epoch's files are the ranks of one run, by what they
// state and by the epoch before.
type roster struct {
	last []*Part
}

func (r *roster) check(e *Epoch) error {
	before := r.last
	r.last = e.Parts
	lead := e.Parts[0]
	have := map[int]*Part{}
	highest := noRank
	for _, p := range e.Parts {
		fr := p.frame
		if err := sameSpecies(p, lead); err != nil {
			return err
		}
		switch other := have[fr.rank]; {
		case fr.rank == noRank:
			continue
		case other != nil:
			return p.file.errorf("rank %d of step %d is also in %s", fr.rank, e.Number, other.Name())
		case fr.ranks != lead.frame.ranks:
			return p.file.errorf("step %d is from a run of %d ranks, but %s is from one of %d", e.Number, fr.ranks, lead.Name(), lead.frame.ranks)
		}
		have[fr.rank] = p
		highest = max(highest, fr.rank)
	}
	ranks := lead.frame.ranks
	for _, p := range before {
		if err := sameSpecies(lead, p); err != nil {
			return err
		}
		// A choice of ranks is the user's; a rank that drops out is an accident.
		if ranks > 0 && p.frame.ranks == ranks && have[p.frame.rank] == nil {
			return lead.file.errorf("step %d has no file for rank %d of %d, though step %d has %s; if that is meant, ingest the step by itself",
				e.Number, p.frame.rank, ranks, p.frame.step, p.Name())
		}
	}
	switch {
	case len(have) < ranks:
		e.warnf("step %d has the files of %d of %d ranks; missing: %s", e.Number, len(have), ranks, missing(have, ranks))
	case len(have) > 1 && len(have) <= highest:
		e.warnf("step %d has files up to rank %d; missing: %s", e.Number, highest, missing(have, highest))
	case ranks == 0 && len(e.Parts) < len(before):
		e.warnf("step %d has fewer files (%d) than step %d (%d)", e.Number, len(e.Parts), before[0].frame.step, len(before))
	}
	return nil
}

func sameSpecies(p, other *Part) error {
	if a, b := p.frame, other.frame; a.ranks > 0 && b.ranks > 0 && a.species != b.species {
		return p.file.errorf("step %d holds species %d, but %s holds species %d; give each species its own dataset", a.step, a.species, other.Name(), b.species)
	}
	return nil
}

// missing lists the first few absent ranks below n.
func missing(have map[int]*Part, n int) string {
	var list []string
	for rank := range n {
		if have[rank] != nil {
			continue
		}
		if len(list) == 8 {
			list = append(list, "...")
			break
		}
		list = append(list, fmt.Sprint(rank))
	}
	return strings.Join(list, ", ")
}
