// Package plan chooses the steps of a compaction.
//
// As in Rangemerge, a step merges one range at a time: it replaces a few whole
// files that overlap with sorted, disjoint ones. The choice depends only on the
// files that there are, so a compaction that was cut short simply goes on.
package plan

import (
	"cmp"
	"slices"

	"github.com/sluicedb/sluice/internal/order"
	"github.com/sluicedb/sluice/internal/peerpb"
)

// File is a file of rows that have keys.
type File struct {
	Shard int
	Name  string
	Size  int64
	Keys  order.Range
	// Sorted says that its runs are disjoint.
	Sorted bool
	// Continued says that it was cut inside its last key, which fills several runs.
	Continued bool
}

// Files describes those files of a shard that have keys.
func Files(shard int, m *peerpb.Manifest) []File {
	files := make([]File, len(m.Files))
	for i, f := range m.Files {
		files[i] = File{shard, f.Name, f.Size, order.None, true, f.Continued}
	}
	for _, run := range m.Runs { // by least key
		f := &files[run.File]
		if !run.Keyless {
			f.Sorted = f.Sorted && (m.Files[run.File].Compacted || f.Keys.Empty() || f.Keys.Max < run.MinKey)
			f.Keys = f.Keys.Cover(order.Range{Min: run.MinKey, Max: run.MaxKey})
		}
	}
	return slices.DeleteFunc(files, func(f File) bool { return f.Keys.Empty() })
}

// Next returns the files to merge next so that the given keys come to be in
// disjoint runs, or none if they are. The files fill at most budget bytes, unless
// the fewest that would make progress are larger.
func Next(all []File, keys order.Range, budget int64) []File {
	var files []File
	heavy := map[uint64]bool{}
	for _, f := range all {
		if f.Continued {
			heavy[f.Keys.Max] = true
		}
		if !f.Keys.Intersect(keys).Empty() {
			files = append(files, f)
		}
	}
	slices.SortFunc(files, func(a, b File) int {
		return cmp.Or(cmp.Compare(a.Keys.Min, b.Keys.Min), cmp.Compare(a.Keys.Max, b.Keys.Max), cmp.Compare(a.Name, b.Name))
	})
	// reaches reports whether rows up to end overlap a file that begins no earlier than they do.
	reaches := func(end uint64, f File) bool { return f.Keys.Min < end || f.Keys.Min == end && !heavy[end] }

	for len(files) > 0 && files[0].Sorted && (len(files) == 1 || !reaches(files[0].Keys.Max, files[1])) {
		files = files[1:]
	}
	if len(files) == 0 {
		return nil
	}
	// If all that overlap the first file fit, it is finished, and the step goes on as far as it can.
	size, end, n, crowd := files[0].Size, files[0].Keys.Max, 1, 1
	for crowd < len(files) && reaches(end, files[crowd]) {
		crowd++
	}
	for ; n < len(files) && reaches(end, files[n]) && size+files[n].Size <= budget; n++ {
		size, end = size+files[n].Size, max(end, files[n].Keys.Max)
	}
	if n >= crowd {
		return files[:n]
	}
	return thin(files[:crowd], budget, reaches)
}

// thin chooses among files that overlap the first and are too many for one step.
// Merging the widest makes them narrowest, as the passes of a merge sort would.
func thin(crowd []File, budget int64, reaches func(uint64, File) bool) []File {
	if i := slices.IndexFunc(crowd, func(f File) bool { return !f.Sorted }); i >= 0 && crowd[i].Size > budget/2 {
		return crowd[i : i+1]
	}
	// These all overlap each other too, so merging any two is progress.
	end := crowd[0].Keys.Max
	n := 1
	for ; n < len(crowd) && reaches(end, crowd[n]); n++ {
		end = min(end, crowd[n].Keys.Max)
	}
	layers := slices.Clone(crowd[:n])
	slices.SortStableFunc(layers, func(a, b File) int { return cmp.Compare(b.Keys.Max, a.Keys.Max) })
	size, taken := int64(0), 0
	for _, f := range append(layers, crowd[n:]...) {
		if size += f.Size; size > budget && taken >= 2 {
			break
		}
		taken++
	}
	return append(layers, crowd[n:]...)[:taken]
}
