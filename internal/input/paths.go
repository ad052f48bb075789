package input

import (
	"cmp"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/input/text"
	"github.com/sluicedb/sluice/internal/textfile"
)

const stdinName = "standard input"

// markers are what Spark and Dask leave beside the files of a table.
var markers = []string{"_SUCCESS", "_metadata", "_common_metadata"}

// backup is what editors and patch add to the name of a copy.
var backup = regexp.MustCompile(`(~|\.bak|\.orig)$`)

// IsPipe reports whether a path is standard input, or anything else that reading uses up.
func IsPipe(path string) bool {
	info, err := os.Stat(path)
	return path == "-" || err == nil && !info.IsDir() && !info.Mode().IsRegular()
}

// uncompressed drops a compressor's extension.
func uncompressed(path string) string {
	for _, c := range textfile.Compressions {
		if plain, found := strings.CutSuffix(path, c.Extension); found {
			return plain
		}
	}
	return path
}

// expand lists the files that paths name, each directory's in natural order.
func expand(paths []string, follow bool) ([]*file, error) {
	if len(paths) == 0 {
		return nil, fault.Invalid.Errorf("no input files were given")
	}
	w := walker{seen: map[string]string{}, plain: map[string]string{}, follow: follow}
	for _, path := range paths {
		before := len(w.files)
		if err := w.add(path, true); err != nil {
			return nil, err
		}
		if len(w.files) == before {
			return nil, fault.Invalid.Errorf("%s: the directory holds no files", path)
		}
	}
	return w.files, nil
}

type walker struct {
	follow bool // a file may be yet to come
	files  []*file
	// Resolved paths, and those without a compressor's extension, to the names they were given by.
	seen, plain map[string]string
}

func (w *walker) add(path string, named bool) error {
	if path == "-" && named {
		w.files = append(w.files, &file{name: stdinName, src: source{pipe: true, from: io.NopCloser(os.Stdin)}})
		return w.claim("/dev/stdin", path)
	}
	info, err := os.Stat(path)
	if w.follow && named && errors.Is(err, fs.ErrNotExist) {
		w.files = append(w.files, &file{name: path, src: source{path: path}})
		return w.claim(absolute(path), path)
	} else if err != nil {
		return fault.Invalid.Errorf("%s: %w", path, withoutPath(err))
	}
	// Claiming directories too ends loops of symbolic links.
	if err := w.claim(resolve(path), path); err != nil {
		return err
	}
	switch regular := info.Mode().IsRegular(); {
	case info.IsDir() && w.follow:
		return fault.Invalid.Errorf("%s: --follow reads files as they grow, and would miss new ones in a directory; name the files", path)
	case info.IsDir():
		return w.addDir(path)
	case !regular && !named:
		return fault.Invalid.Errorf("%s: not a regular file; a pipe is read only if it is named itself", path)
	default:
		w.files = append(w.files, &file{name: path, src: source{path: path, pipe: !regular, size: info.Size()}})
		return nil
	}
}

func (w *walker) addDir(dir string) error {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return fault.Invalid.Errorf("%s: %w", dir, withoutPath(err))
	}
	slices.SortFunc(entries, func(a, b os.DirEntry) int { return naturalCompare(a.Name(), b.Name()) })
	for _, e := range entries {
		if strings.HasPrefix(e.Name(), ".") || slices.Contains(markers, e.Name()) {
			continue
		}
		// Not filepath.Join, whose cleaning misreads ".." after a symbolic link.
		sep := string(filepath.Separator)
		if err := w.add(strings.TrimSuffix(dir, sep)+sep+e.Name(), false); err != nil {
			return err
		}
	}
	return nil
}

// claim refuses a file seen before, and a compressed copy or a backup beside its original.
func (w *walker) claim(resolved, name string) error {
	if other, ok := w.seen[resolved]; ok && other == name {
		return fault.Invalid.Errorf("%s is given twice", name)
	} else if ok {
		return fault.Invalid.Errorf("%s is given twice, also as %s", name, other)
	}
	original := uncompressed(backup.ReplaceAllString(resolved, ""))
	if other, ok := w.plain[original]; ok {
		return fault.Invalid.Errorf("%s and %s look like one file given twice; name only one", other, name)
	}
	w.seen[resolved], w.plain[original] = name, name
	return nil
}

func resolve(path string) string {
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	return absolute(path)
}

func absolute(path string) string {
	if abs, err := filepath.Abs(path); err == nil {
		return abs
	}
	return path
}

// naturalCompare orders runs of digits by value, so that rank 2 precedes rank 10.
func naturalCompare(a, b string) int {
	x, y := a, b
	for x != "" && y != "" {
		i, j := countDigits(x), countDigits(y)
		var c int
		if i > 0 && j > 0 {
			m, n := strings.TrimLeft(x[:i], "0"), strings.TrimLeft(y[:j], "0")
			c = cmp.Or(cmp.Compare(len(m), len(n)), cmp.Compare(m, n))
		} else {
			i, j, c = 1, 1, cmp.Compare(x[0], y[0])
		}
		if c != 0 {
			return c
		}
		x, y = x[i:], y[j:]
	}
	return cmp.Or(cmp.Compare(len(x), len(y)), cmp.Compare(a, b))
}

func countDigits(s string) int {
	n := 0
	for n < len(s) && text.IsDigit(s[n]) {
		n++
	}
	return n
}
