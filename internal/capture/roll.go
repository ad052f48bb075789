package capture

import (
	"fmt"
	"io"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// roll decides when a step is whole: when every file that will have a piece of
// it has. It goes by proof and never by time, and without proof waits for the
// program's end. Waiting is safe, since the keeper takes whatever is written.
type roll struct {
	writers int      // as the user says, or 0
	literal []string // numbers in the globs, which are thus the same in every file
	launch  job      // of this process, if a launcher runs one for each rank
	remote  bool
	log     io.Writer
	open    map[int]*file
	// ragged has the closed files that end in something other than a piece.
	ragged map[int]*file

	steps  []*step           // not yet stored, in order of arrival
	stored map[int64]*record // by step
	before int               // files of the step stored last
	first  span              // the first step seen
	moved  bool              // another has been seen
	ranked bool              // some name has a number that is not its step and could be a rank
	hinted bool

	ended  bool
	status int
}

// step is the pieces that are to be one epoch.
type step struct {
	number int64
	pieces []*piece
	// numbered says that some name has a number that could be a rank.
	numbered bool
}

// record is what is remembered of a stored step.
type record struct {
	name  string // the least of its files'
	files int
}

var digits = regexp.MustCompile(`[0-9]+`)

func newRoll(c Config, launch job, open map[int]*file) roll {
	return roll{
		writers: c.Writers, literal: digits.FindAllString(strings.Join(c.Globs, " "), -1), launch: launch, remote: c.Remote,
		log: c.Log, open: open, ragged: map[int]*file{}, stored: map[int64]*record{},
	}
}

func (r *roll) add(p *piece) {
	// A file that has a step twice has been through a restart.
	i := slices.IndexFunc(r.steps, func(s *step) bool {
		return s.number == p.step && !slices.ContainsFunc(s.pieces, func(q *piece) bool {
			return q.file.name == p.file.name && q.to > q.from && p.to > p.from
		})
	})
	if i < 0 {
		i, r.steps = len(r.steps), append(r.steps, &step{number: p.step})
	}
	s := r.steps[i]
	s.pieces = append(s.pieces, p)
	for _, n := range r.possibleRanks(p.file) {
		s.numbered, r.ranked = true, r.ranked || n != p.step
	}
	if !r.first.Known {
		r.first = span{First: p.step, Known: true}
	}
	r.moved = r.moved || p.step != r.first.First
}

// possibleRanks lists the numbers in a name by which it might differ from its siblings'.
func (r *roll) possibleRanks(f *file) (ranks []int64) {
	literal := slices.Clone(r.literal)
	for _, text := range digits.FindAllString(f.name, -1) {
		n, err := strconv.ParseInt(text, 10, 64)
		switch i := slices.Index(literal, text); {
		case i >= 0:
			literal = slices.Delete(literal, i, i+1)
		case err != nil, f.job.Size > 0 && n > int64(f.job.Size):
		case f.job.Alone && n > 1 && !r.ranked: // a program that numbers its own files begins at 0 or 1
		default:
			ranks = append(ranks, n)
		}
	}
	return ranks
}

func (r *roll) remove(p *piece) {
	r.steps = slices.DeleteFunc(r.steps, func(s *step) bool {
		s.pieces = slices.DeleteFunc(s.pieces, func(q *piece) bool { return q == p })
		return len(s.pieces) == 0
	})
}

// next returns a step that is ready to be stored, or nil.
func (r *roll) next() (*step, Share, error) {
	for i, s := range r.steps {
		// A file is released from its start, so its steps are stored in its order.
		if slices.ContainsFunc(s.pieces, func(p *piece) bool { return p.file.pieces[0] != p }) {
			continue
		}
		share, whole, err := r.complete(s)
		if err != nil {
			return nil, share, err
		}
		if whole && r.settled(s, r.steps[i+1:]) {
			return s, share, r.checkRepeat(s)
		}
	}
	return nil, Share{}, nil
}

// expected is how many files a step has, by the word of the user or of the files; or 0.
func (r *roll) expected(s *step) int {
	if r.writers > 0 {
		return r.writers
	}
	return s.pieces[0].ranks
}

// complete reports whether no other file will have a piece of s.
func (r *roll) complete(s *step) (share Share, whole bool, err error) {
	lead, have, want := s.pieces[0].file, len(s.pieces), r.expected(s)
	// Until a second step shows it, the 0 of dump.0 may be the step or the rank.
	perRank := want > 1 || want == 0 && s.numbered && (r.ranked || !r.moved)
	certain := want > 0 || r.ranked || r.ended
	switch {
	case want > 0 && have > want:
		return share, false, fmt.Errorf("step %d has %d files, not %d; give --writers, or capture one kind of file", s.number, have, want)
	case want == 0 && have > countRanks(s) && s.pieces[have-1].guessed:
		// Merging steps could not be undone, since the files are not kept.
		return share, false, fmt.Errorf("%s and %s name no step, and may be steps or parts of one; name steps as step_N, or give --epoch N if they are parts", lead.name, s.pieces[have-1].file.name)
	case perRank && r.launch.Size > 1:
		if !certain {
			return share, false, nil
		}
		return r.shareOf(s, want)
	case perRank && certain && lead.job.Spread && r.writers == 0:
		return share, false, fmt.Errorf("%s is one rank's file, and ranks on other nodes cannot be captured from here; give each rank its own, as in `mpirun sluice run --addr HOST:PORT`", lead.name)
	case want > 0:
		return share, have == want, nil
	case r.overtaken(s):
		return share, false, nil
	case !perRank, lead.job.Size > 0 && countRanks(s) == lead.job.Size:
		return share, true, nil
	case r.ended:
		// A program that died may not have begun the files that are missing.
		return share, have >= r.before && (!r.died(lead) || r.before > 0 || s != r.steps[len(r.steps)-1]), nil
	case r.ranked && !r.hinted && len(r.steps) > 2:
		r.hinted = true
		fmt.Fprintf(r.log, "sluice: warning: %s may be one of several files of step %d, so steps are held until the program ends; --writers N has them stored as they come\n", lead.name, s.number)
	}
	return share, false, nil
}

// shareOf places this process among the ranks, each of which has a sluice run of its own.
func (r *roll) shareOf(s *step, want int) (Share, bool, error) {
	switch name := s.pieces[0].file.name; {
	case !r.remote:
		return Share{}, false, fmt.Errorf("%s is one rank's file, and ranks that each have a `sluice run` can share an epoch only through daemons; give --addr, or put mpirun after the --", name)
	case len(s.pieces) > 1 || want > 0 && want != r.launch.Size:
		return Share{}, false, fmt.Errorf("%s: with a `sluice run` for each rank, a step must have one file in all or one for each of the %d ranks", name, r.launch.Size)
	}
	return Share{Rank: r.launch.Rank, Writers: r.launch.Size, Attempt: "run " + r.launch.ID}, true, nil
}

func countRanks(s *step) int {
	ranks := map[int]bool{}
	for _, p := range s.pieces {
		ranks[p.file.job.Rank] = true
	}
	return len(ranks)
}

// overtaken reports whether s got ahead of a file that was open beside it, or of one that broke off.
func (r *roll) overtaken(s *step) bool {
	beside := func(f *file) bool { return f.since < s.pieces[len(s.pieces)-1].at }
	behind := func(f *file) bool { return !f.latest.Known || f.latest.Last < s.number }
	for _, f := range r.open {
		if beside(f) && behind(f) {
			return true
		}
	}
	for _, f := range r.ragged {
		if c := f.cutter; c.known && c.step <= s.number || !c.known && behind(f) && (s.numbered || beside(f)) {
			return true
		}
	}
	return false
}

// died reports whether the program's end may have cut f off. A launcher kills
// all ranks when one fails.
func (r *roll) died(f *file) bool { return r.status >= 128 || r.status != 0 && f.job.Size > 1 }

// settled reports whether each piece of s is all there. Frames and VPIC dumps
// state their length. Of others, that is shown by a close that was meant, by
// the program's going on to a later step, or by its orderly end.
func (r *roll) settled(s *step, later []*step) bool {
	movedOn := slices.ContainsFunc(later, func(t *step) bool { return t.number > s.number && len(t.pieces) >= len(s.pieces) })
	return !slices.ContainsFunc(s.pieces, func(p *piece) bool {
		f := p.file
		switch {
		case f.framed:
			return false
		case r.open[f.id] != nil:
			return true
		}
		return p.ranks == 0 && !f.final && !movedOn && (!r.ended || r.died(f))
	})
}

func recordOf(s *step) record {
	least := slices.MinFunc(s.pieces, func(a, b *piece) int { return strings.Compare(a.file.name, b.file.name) })
	return record{least.file.name, len(s.pieces)}
}

// checkRepeat tells a step that is written anew, which --replace may swap in,
// from more of a step that is stored, which would then wipe out the rest.
func (r *roll) checkRepeat(s *step) error {
	was := r.stored[s.number]
	if was == nil {
		return nil
	}
	for _, p := range s.pieces {
		if !p.file.framed && (p.from > 0 || p.file.continues) {
			return fmt.Errorf("%s: the program has appended to step %d after closing its file, so epoch %d LACKS these rows", p.file.name, s.number, s.number)
		}
	}
	if now := recordOf(s); now != *was && r.expected(s) == 0 {
		return fmt.Errorf("%s has step %d, which was stored from %s already, so epoch %d LACKS these rows; give the files of a step as --writers N, or capture one kind of file",
			now.name, s.number, was.name, s.number)
	}
	return nil
}

func (r *roll) done(s *step) {
	r.stored[s.number], r.before = new(recordOf(s)), len(s.pieces)
	r.steps = slices.DeleteFunc(r.steps, func(t *step) bool { return t == s })
}

// leftover says, after the end, why a step could not be stored.
func (r *roll) leftover() error {
	if len(r.steps) == 0 {
		return nil
	}
	s := r.steps[0]
	lead, want := s.pieces[0].file, r.expected(s)
	if want == 0 && s.numbered {
		want = r.before
	}
	switch {
	case len(s.pieces) < want:
		return fmt.Errorf("step %d was cut short: it has %d of %d files", s.number, len(s.pieces), want)
	case r.died(lead):
		return fmt.Errorf("step %d may have been cut short: the program died while it was writing %s", s.number, lead.name)
	}
	return fmt.Errorf("the files have step %d and others in different orders", s.number)
}
