package rangetable

import (
	"cmp"
	"errors"
	"io/fs"
	"path/filepath"
	"slices"

	"github.com/sluicedb/sluice/internal/envelope"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/vfs"
)

// IsData reports whether a name is that of a segment, a range file or a run.
// Such a file only grows, and its name is never used again.
func IsData(name string) bool {
	number, suffix := parseName(name)
	return number != 0 && (suffix == logSuffix || suffix == rangeSuffix || suffix == runSuffix)
}

// IsSegment reports whether a name is that of a segment. Syncing one is what commits a write.
func IsSegment(name string) bool { return filepath.Ext(name) == logSuffix && IsData(name) }

func numberOf(name string) uint64 {
	number, _ := parseName(name)
	return number
}

// segmentsAmong returns the names of segments, oldest first.
func segmentsAmong(names []string) []string {
	logs := slices.DeleteFunc(slices.Clone(names), func(name string) bool { return !IsSegment(name) })
	slices.SortFunc(logs, func(a, b string) int { return cmp.Compare(numberOf(a), numberOf(b)) })
	return logs
}

func sizeOfFile(fsys vfs.FS, path string) (int64, error) {
	f, err := fsys.Open(path)
	if err != nil {
		return 0, err
	}
	defer f.Close()
	return f.Size()
}

func readManifest(fsys vfs.FS, dir string) (m *peerpb.RegionManifest, raw []byte, err error) {
	path, m := filepath.Join(dir, ManifestName), new(peerpb.RegionManifest)
	if raw, err = vfs.ReadFile(fsys, path); err == nil {
		err = envelope.Unmarshal(envelope.Region, path, raw, m)
	}
	return m, raw, err
}

// Finished describes the files of a copy that are known to be whole and synced,
// without reading them. Another copy that describes one alike need not be sent it.
//
// Size alone would not do for a segment: a crash can leave one copy with its last
// record and another with as many bytes of rubbish. Whoever began the next segment
// settled which it is.
func Finished(fsys vfs.FS, dir string) (files []*peerpb.RegionFile, err error) {
	m, _, err := readManifest(fsys, dir)
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, fault.Corrupt) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	names, err := fsys.List(dir)
	if err != nil {
		return nil, err
	}
	next := map[uint64]uint64{}
	for _, r := range m.Ranges {
		for _, number := range append(r.Runs, r.File) {
			next[number] = 0
		}
	}
	for logs := segmentsAmong(names); len(logs) > 1; logs = logs[1:] {
		next[numberOf(logs[0])] = numberOf(logs[1])
	}
	for _, name := range names {
		if after, finished := next[numberOf(name)]; finished && IsData(name) {
			if size, err := sizeOfFile(fsys, filepath.Join(dir, name)); err == nil { // else deleted meanwhile, or of no use
				files = append(files, &peerpb.RegionFile{Name: name, Size: size, Next: after})
			}
		}
	}
	return files, nil
}

// CutTail durably ends the newest segment at its first fault. It is for a copy
// whose records were not synced one by one, so that more than the last may be torn.
func CutTail(fsys vfs.FS, dir string) error {
	names, err := fsys.List(dir)
	logs := segmentsAmong(names)
	if len(logs) == 0 {
		return err
	}
	path := filepath.Join(dir, logs[len(logs)-1])
	f, err := fsys.Open(path)
	if err != nil {
		return err
	}
	defer f.Close()
	data, err := vfs.ReadAll(f)
	if err != nil {
		return err
	}
	end, err := readLog(&file{Reader: f, path: path}, int64(len(data)), skipRecord)
	if err != nil && !errors.Is(err, fault.Corrupt) {
		return err
	}
	return vfs.Replace(fsys, path, filepath.Join(dir, ManifestName+".new"), data[:end])
}

func skipRecord([]byte, uint64, int64) error { return nil }

// VerifySegment fails if a segment is damaged before its last record.
func VerifySegment(f vfs.Reader, path string) error {
	size, err := f.Size()
	if err == nil {
		_, err = readLog(&file{Reader: f, path: path}, size, skipRecord)
	}
	return err
}
