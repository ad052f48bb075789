package input

import (
	"cmp"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/sluicedb/sluice/internal/fault"
)

// expand lists the files that paths name, each directory's in natural order.
func expand(paths []string) ([]*file, error) {
	if len(paths) == 0 {
		return nil, fault.Invalid.Errorf("no input files were given")
	}
	w := walker{seen: map[string]string{}}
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
	files []*file
	seen  map[string]string // resolved path to the name it was given by
}

func (w *walker) add(path string, named bool) error {
	if path == "-" && named {
		w.files = append(w.files, &file{name: "standard input", src: source{pipe: true}})
		return w.claim("/dev/stdin", path)
	}
	info, err := os.Stat(path)
	if err != nil {
		return fault.Invalid.Errorf("%s: %w", path, withoutPath(err))
	}
	// Claiming directories too ends loops of symbolic links.
	if err := w.claim(resolve(path), path); err != nil {
		return err
	}
	switch regular := info.Mode().IsRegular(); {
	case info.IsDir():
		return w.addDir(path)
	case !regular && !named:
		return fault.Invalid.Errorf("%s: not a regular file; a pipe is read only if it is named itself", path)
	default:
		w.files = append(w.files, &file{name: path, size: info.Size(), src: source{path: path, pipe: !regular}})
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
		if strings.HasPrefix(e.Name(), ".") {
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

// claim refuses a file seen before, and a compressed copy beside its original.
func (w *walker) claim(resolved, name string) error {
	if other, ok := w.seen[resolved]; ok && other == name {
		return fault.Invalid.Errorf("%s is given twice", name)
	} else if ok {
		return fault.Invalid.Errorf("%s is given twice, also as %s", name, other)
	}
	for _, twin := range []string{resolved + ".gz", strings.TrimSuffix(resolved, ".gz")} {
		if other, ok := w.seen[twin]; ok {
			return fault.Invalid.Errorf("%s and %s look like one file given twice; name only one", other, name)
		}
	}
	w.seen[resolved] = name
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
	for n < len(s) && isDigit(s[n]) {
		n++
	}
	return n
}
