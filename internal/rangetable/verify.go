package rangetable

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io/fs"
	"math"
	"path/filepath"

	"github.com/sluicedb/sluice/internal/envelope"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/vfs"
)

// verifier checks each file apart from the others, so that copies which are
// damaged in different files can mend each other.
type verifier struct {
	region   *Region // only its directory
	manifest *peerpb.RegionManifest
	files    map[uint64]*file
	replayed []uint64
	size     int64
	damage   map[string]string
	newer    error // about a file in a later format, which is no damage
}

// Verify reads all of a region, which must have commit seq, and says what is wrong
// by name of file. It takes no lock, and a writer may go on meanwhile.
func Verify(ctx context.Context, fsys vfs.FS, dir string, seq uint64) (size int64, damage map[string]string, err error) {
	v := &verifier{region: &Region{fs: fsys, dir: dir}}
	defer func() { closeAll(v.files) }()
	if err := v.open(); err != nil || v.manifest == nil {
		return 0, v.damage, err
	}
	for _, info := range v.manifest.Ranges {
		if ctx.Err() == nil {
			v.checkRange(info)
		}
	}
	for _, s := range v.manifest.Segments {
		if f := v.files[s.File]; f != nil && s.File < v.manifest.FirstLog && ctx.Err() == nil {
			end, err := readLog(f, s.Size, skipRecord)
			if err == nil && end != s.Size {
				err = f.corrupt("the record", end)
			}
			v.blame(f.path, err)
		}
	}
	v.checkReplay(seq)
	return v.size, v.damage, cmp.Or(ctx.Err(), v.newer)
}

func (v *verifier) blame(path string, err error) {
	if name := filepath.Base(path); errors.Is(err, fs.ErrNotExist) {
		v.damage[name] = path + " is missing"
	} else if errors.Is(err, fault.Conflict) {
		v.newer = err
	} else if err != nil && v.damage[name] == "" {
		v.damage[name] = err.Error()
	}
}

// open opens all files at once, before a writer can delete many.
func (v *verifier) open() error {
	r := v.region
	for range 100 {
		closeAll(v.files)
		*v = verifier{region: r, files: map[uint64]*file{}, damage: map[string]string{}}
		m, raw, err := readManifest(r.fs, r.dir)
		if errors.Is(err, fault.Conflict) {
			return err
		} else if err != nil {
			v.blame(filepath.Join(r.dir, ManifestName), err)
			return nil
		}
		names, err := r.fs.List(r.dir)
		if err != nil {
			return err
		}
		for _, info := range m.Ranges {
			v.add(info.File, rangeSuffix)
			for _, run := range info.Runs {
				v.add(run, runSuffix)
			}
		}
		for _, s := range m.Segments {
			v.add(s.File, logSuffix)
		}
		for _, name := range segmentsAmong(names) {
			if number := numberOf(name); number >= m.FirstLog {
				v.add(number, logSuffix)
				v.replayed = append(v.replayed, number)
			}
		}
		if _, again, _ := readManifest(r.fs, r.dir); bytes.Equal(again, raw) {
			v.manifest, v.size = m, v.size+int64(len(raw))
			return nil
		}
	}
	return fault.Aborted.Errorf("%s keeps changing; try again", r.dir)
}

func (v *verifier) add(number uint64, suffix string) {
	if number == 0 || v.files[number] != nil {
		return
	}
	f, err := v.region.open(number, suffix)
	if err == nil {
		size, _ := f.Size() // reading it will fail too
		v.files[number], v.size = f, v.size+size
	}
	if err == nil && suffix == runSuffix {
		var header []byte
		if header, err = f.read(nil, 0, len(runHeader), len(runHeader)); err == nil {
			_, err = envelope.Unwrap(envelope.Run, f.path, header)
		}
	}
	v.blame(v.region.path(number, suffix), err)
}

// checkRange also checks the values that the range has in runs.
func (v *verifier) checkRange(info *peerpb.Range) {
	f := v.files[info.File]
	if f == nil {
		return
	}
	var c fileCursor
	runs, all := values{ahead: maxRead}, &version{files: v.files}
	err := c.start(&rangeFile{file: f, info: info}, info.Start, nil, math.MaxInt64)
	for ; err == nil && c.valid; err = c.next() {
		if c.kind != inRun {
			continue
		}
		if run := v.files[pointerOf(c.value).file]; run != nil {
			_, err := runs.of(all, &c.entry)
			v.blame(run.path, err)
		}
	}
	v.blame(f.path, err)
}

// checkReplay follows the sequence numbers, since a damaged record at the end of
// a segment shows only by its absence.
func (v *verifier) checkReplay(least uint64) {
	r, seq, last := v.region, v.manifest.Base, ManifestName
	lacks := func() error {
		return fault.Corrupt.Errorf("%s is corrupt: commit %d is missing from its log, after %s", r.dir, seq+1, filepath.Base(last))
	}
	for _, number := range v.replayed {
		f := v.files[number]
		if f == nil {
			continue
		}
		size, err := f.Size()
		if err == nil {
			_, err = readLog(f, size, func(record []byte, n uint64, _ int64) error {
				if n != seq && (n != seq+1 || len(record) == recordHeader) {
					v.blame(last, lacks())
				}
				seq, last = n, f.path
				return nil
			})
		}
		last = f.path
		v.blame(f.path, err)
	}
	for _, info := range v.manifest.Ranges {
		least = max(least, info.Seq)
	}
	if seq < least {
		v.blame(last, lacks())
	}
}
