package input

import (
	"fmt"
	"strings"
)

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
		switch other := have[fr.Rank]; {
		case fr.Rank == noRank:
			continue
		case other != nil:
			return p.file.errorf("rank %d of step %d is also in %s", fr.Rank, e.Number, other.Name())
		case fr.Ranks != lead.frame.Ranks:
			return p.file.errorf("step %d is from a run of %d ranks, but %s is from one of %d", e.Number, fr.Ranks, lead.Name(), lead.frame.Ranks)
		}
		have[fr.Rank] = p
		highest = max(highest, fr.Rank)
	}
	ranks := lead.frame.Ranks
	for _, p := range before {
		if err := sameSpecies(lead, p); err != nil {
			return err
		}
		// A choice of ranks is the user's; a rank that drops out is an accident.
		if ranks > 0 && p.frame.Ranks == ranks && have[p.frame.Rank] == nil {
			return lead.file.errorf("step %d has no file for rank %d of %d, though step %d has %s; if that is meant, ingest the step by itself",
				e.Number, p.frame.Rank, ranks, p.frame.Step, p.Name())
		}
	}
	switch {
	case len(have) < ranks:
		e.notef("step %d has the files of %d of %d ranks; missing: %s", e.Number, len(have), ranks, missing(have, ranks))
	case len(have) > 1 && len(have) <= highest:
		e.notef("step %d has files up to rank %d; missing: %s", e.Number, highest, missing(have, highest))
	case ranks == 0 && len(e.Parts) < len(before):
		e.notef("step %d has fewer files (%d) than step %d (%d)", e.Number, len(e.Parts), before[0].frame.Step, len(before))
	}
	return nil
}

func sameSpecies(p, other *Part) error {
	if a, b := p.frame, other.frame; a.Ranks > 0 && b.Ranks > 0 && a.Species != b.Species {
		return p.file.errorf("step %d holds species %d, but %s holds species %d; give each species its own dataset", a.Step, a.Species, other.Name(), b.Species)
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
