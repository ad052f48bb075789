package rangetable

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"

	"github.com/sluicedb/sluice/internal/envelope"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/vfs"
)

// stampOf changes with every write to a region.
func stampOf(fsys vfs.FS, dir string) (string, error) {
	names, err := fsys.List(dir)
	var size int64
	if logs := segmentsAmong(names); len(logs) > 0 {
		size, err = sizeOfFile(fsys, filepath.Join(dir, logs[len(logs)-1]))
	}
	return fmt.Sprint(names, size), err
}

// load opens the files that the manifest names and replays the log. It also
// returns the names in the directory.
func load(fsys vfs.FS, dir string) (_ *Region, names []string, err error) {
	r, v := &Region{fs: fsys, dir: dir}, &version{files: map[uint64]*file{}}
	defer func() {
		if errors.Is(err, fs.ErrNotExist) {
			err = fault.Corrupt.Errorf("a file of a table is missing: %s", err.Error())
		}
		if err != nil {
			closeAll(v.files)
		}
	}()
	path, m := filepath.Join(dir, ManifestName), new(peerpb.RegionManifest)
	data, err := vfs.ReadFile(fsys, path)
	if err == nil {
		err = envelope.Unmarshal(envelope.Region, path, data, m)
	}
	if err == nil {
		names, err = fsys.List(dir)
	}
	if err == nil {
		err = r.openFiles(v, m, names)
	}
	if err != nil {
		return nil, nil, err
	}
	// Had a writer elsewhere saved meanwhile, the listing might lack segments that are needed.
	if again, err := vfs.ReadFile(fsys, path); err != nil || !bytes.Equal(again, data) {
		return nil, nil, cmp.Or(err, fault.Aborted.Errorf("%s keeps changing; try again", dir))
	}
	r.firstLog, r.seq, r.limit = m.FirstLog, m.Base, m.Limit
	r.size.Store(sizeOf(m.Ranges))
	r.writes.restore(m)
	if err := r.replay(v); err != nil {
		return nil, nil, err
	}
	r.install(v)
	return r, names, nil
}

func (r *Region) openFiles(v *version, m *peerpb.RegionManifest, names []string) (err error) {
	open := func(number uint64, suffix string) *file {
		if err == nil && v.files[number] == nil {
			var f *file
			if f, err = r.open(number, suffix); err == nil {
				v.files[number] = f
			}
		}
		return v.files[number]
	}
	for _, info := range m.Ranges {
		s := &span{Range: info}
		if info.File != 0 {
			s.file = &rangeFile{file: open(info.File, rangeSuffix), info: info}
		}
		for _, run := range info.Runs {
			open(run, runSuffix)
		}
		v.spans = append(v.spans, s)
	}
	for i, s := range v.spans {
		s.active = newItems(s.Start, v.end(i))
	}
	for _, info := range m.Segments {
		open(info.File, logSuffix)
		r.segments = append(r.segments, &segment{Segment: info})
	}
	r.next.Store(m.NextFile)
	for _, name := range names {
		number, suffix := parseName(name)
		r.next.Store(max(r.next.Load(), number))
		if suffix == logSuffix && number >= m.FirstLog && v.files[number] == nil {
			open(number, logSuffix)
			r.segments = append(r.segments, &segment{Segment: &peerpb.Segment{File: number}})
		}
	}
	slices.SortFunc(r.segments, func(a, b *segment) int { return cmp.Compare(a.File, b.File) })
	return err
}

func (r *Region) replay(v *version) error {
	// A record that is written twice counts only where it was written last, since
	// the first copy may yet vanish.
	disown := func() {}
	for _, s := range r.segments {
		if s.File < r.firstLog {
			continue
		}
		f := v.files[s.File]
		size, err := f.Size()
		if err != nil {
			return err
		}
		s.base = r.seq
		if s.Size, err = readLog(f, size, func(record []byte, seq uint64, offset int64) error {
			// A record comes twice if a writer found it and could not be sure of it.
			if seq != r.seq && (seq != r.seq+1 || len(record) == recordHeader) {
				return fault.Corrupt.Errorf("%s is corrupt: commit %d is missing from its log", r.dir, r.seq+1)
			}
			if len(record) == recordHeader { // a clean end, which vouches for the record before
				r.unsure, disown = nil, func() {}
				return nil
			}
			if seq == r.seq {
				disown()
			}
			disown = func() { s.Size = offset }
			r.seq, r.unsure = seq, append(r.unsure[:0], record...)
			r.apply(v, record, seq, s.File, offset)
			return nil
		}); err != nil {
			return err
		}
	}
	for _, s := range v.spans {
		if s.Seq == r.seq { // only what was synced is merged
			r.unsure = nil
		}
		if s.Seq > r.seq {
			return fault.Corrupt.Errorf("%s is corrupt: its log ends at commit %d, before %d", r.dir, r.seq, s.Seq)
		}
	}
	if r.unsure != nil {
		disown()
	}
	return nil
}
