// Package rangetable is the engine under tables: an ordered map of bytes, built
// on Rangemerge, that places values by their size as Anthus does.
//
// A region's keys are cut into ranges. Each range has an item table in memory and
// one sorted file on disk, so a lookup or a short scan reads one place. When
// memory runs low, only the range that holds the most is merged with its file,
// and is split if the result is too large.
//
//	manifest   the ranges, their files, and where the log must be replayed from
//	N.log      a segment of the log: every write, in order
//	N.range    a range's entries in chunks, and an index of the chunks
//	N.run      the medium values of one merge of a range, in key order
//
// Small values are in the range file. Large ones stay where the log put them,
// which makes the log the value log too and a commit a single sync; a segment is
// collected once half of it is garbage. Medium ones wait in runs, and are folded
// into the range file when the range has too many runs.
//
// No file but the newest segment ever changes, and none names anything outside
// its region, so a region can be copied file by file.
package rangetable
