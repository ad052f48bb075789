package input

import (
	"fmt"
	"maps"
	"math"
	"path/filepath"
	"slices"

	"github.com/sluicedb/sluice/internal/input/packed"
)

// maxOpen is the largest group whose files stay open between frames.
const maxOpen = 8

// plan groups the files by first step, in order, and says what in the
// options or the names may not do what the user expects.
func plan(files []*file, o Options) (groups [][]*file, notes []string) {
	adoptCutVPIC(files)
	notes = doubts(files, o)
	placeHeadless(files)
	byStep := map[int64][]*file{}
	for _, f := range files {
		if f.first == noStep {
			f.first = f.info.Step
		}
		byStep[f.first] = append(byStep[f.first], f)
	}
	for _, step := range slices.Sorted(maps.Keys(byStep)) {
		group := byStep[step]
		for _, f := range group {
			f.crowded = len(group) > maxOpen
		}
		groups = append(groups, group)
	}
	// Files that a later one takes over from have stopped growing.
	for _, f := range files {
		if f.first != groups[len(groups)-1][0].first {
			f.src.follow = nil
		}
	}
	return groups, notes
}

// adoptCutVPIC finds VPIC dumps that were cut before their signature, and so
// pass for CARP traces, by the whole dumps of the same input.
func adoptCutVPIC(files []*file) {
	if !slices.ContainsFunc(files, func(f *file) bool { return f.format == vpicFormat }) {
		return
	}
	for _, f := range files {
		if f.format == carpFormat && !f.src.pipe && f.src.size < int64(packed.VPICMagicBytes) {
			f.format = vpicFormat
		}
	}
}

// placeHeadless gives a turn to files whose header breaks off before the step.
// They fail when it comes: it should be late, so that whole steps are kept,
// but not after a step that they may be a rank of.
func placeHeadless(files []*file) {
	count := map[int64]int{}
	namesAgree, neighbour := true, int64(noStep)
	for _, f := range slices.Backward(files) {
		if f.format.stepped && f.first != noStep {
			count[f.first]++
			namesAgree = namesAgree && pathStep(f.name) == f.first
			neighbour = f.first
		}
	}
	for _, f := range files {
		if !f.format.stepped {
			continue
		}
		if f.first != noStep {
			neighbour = f.first
			continue
		}
		_, _, stepAndRank := carpName(f.name)
		switch step := pathStep(f.name); {
		case stepAndRank, namesAgree && step >= int64(len(files)): // too high for a rank
			f.first = step
		case count[neighbour] > 1 || len(count) == 1:
			f.first = neighbour
		default:
			f.first = math.MaxInt64
		}
	}
}

func doubts(files []*file, o Options) (notes []string) {
	// One example of each kind is enough among thousands of files.
	note := func(applies func(*file) bool, text string) {
		if i := slices.IndexFunc(files, applies); i >= 0 {
			notes = append(notes, files[i].name+": "+text)
		}
	}
	note(func(f *file) bool { return o.Epoch != nil && f.first != noStep && f.first != *o.Epoch },
		"--epoch does not apply, since the file's content or path gives its step")
	note(func(f *file) bool { return o.Schema != nil && f.schema == nil && f.format != csvFormat },
		"--schema does not apply, since the file names its own columns")
	note(func(f *file) bool { return o.describesCells() && f.format != csvFormat },
		"--delimiter, --decimal, --thousands, --null and --skip-lines apply only to tables of text")
	note(func(f *file) bool { return f.falseGzip },
		"begins like gzip but does not decompress, so it is read as it is")

	var numbered []string
	for _, f := range files {
		if o.Epoch == nil && o.EpochColumn == "" && f.first == noStep && !f.format.stepped && unexplainedNumber(f.name) {
			numbered = append(numbered, filepath.Base(f.name))
		}
	}
	if len(numbered) > 1 {
		notes = append(notes, fmt.Sprintf("%s, %s and the like are read as writers of epoch 0; if the numbers are steps, name the files step_N; if not, --epoch 0 says so",
			numbered[0], numbered[1]))
	}
	return notes
}
