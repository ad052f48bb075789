package suite

import (
	"archive/zip"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"strings"

	"github.com/sluicedb/sluice/internal/dart"
)

// termSet is values of one name, each on an object of its own.
type termSet struct {
	title  string
	values []string
	// crowded values share a prefix so long that a search for it must ask more than two stores.
	crowded bool
}

const termName = "name"

func termObject(i int) string { return fmt.Sprintf("%07d", i) }

// share scales a size down with -rows, to let a quick run be quick.
func (r *run) share(n int) int { return int(int64(n) * int64(min(r.Rows, 1<<24)) >> 24) }

func (r *run) words() (termSet, error) {
	path, err := r.shared("words/words.zip")
	if err != nil {
		return termSet{}, err
	}
	archive, err := zip.OpenReader(path)
	if err != nil {
		return termSet{}, err
	}
	defer archive.Close()
	text, err := fs.ReadFile(archive, "words.txt")
	all := strings.FieldsFunc(string(text), func(c rune) bool { return c == '\n' || c == '\r' })
	set := termSet{title: "words", values: make([]string, r.share(len(all)))}
	for i := range set.values {
		set.values[i] = all[int64(i)*int64(len(all))/int64(len(set.values))]
	}
	return set, err
}

func (r *run) uuids() termSet {
	rng, set := rand.New(rand.NewPCG(r.Seed, 0)), termSet{title: "UUIDs"}
	for range r.share(2_000_000) {
		set.values = append(set.values, fmt.Sprintf("%08x-%04x-4%03x-%04x-%012x", rng.Uint32(), rng.IntN(1<<16), rng.IntN(1<<12), 1<<15|rng.IntN(1<<14), rng.Int64N(1<<48)))
	}
	return set
}

func (r *run) runNames() termSet {
	set := termSet{title: "run names", crowded: true}
	for i := range r.share(1_000_000) {
		set.values = append(set.values, fmt.Sprintf("run_%06d", i))
	}
	return set
}

// probe is a search, and how many values a plain scan finds for it.
type probe struct {
	dart.Pattern
	want int
}

func (p probe) String() string {
	star := map[bool]string{true: "*"}
	name, text, _ := strings.Cut(dart.Tag{Name: p.Name, Value: p.Text}.String(), "=")
	return name + "=" + star[p.AnyBefore] + text + star[p.AnyAfter]
}

func (p probe) check(found int) error {
	if found != p.want {
		return fmt.Errorf("wrong answer: %v found %d objects, and a plain scan %d", p, found, p.want)
	}
	return nil
}

// searchKinds are in the order of probes' result.
var searchKinds = []string{"exact", "prefix", "suffix", "infix"}

// probes draws n searches of each kind, for so many bytes of values that are there.
func (s termSet) probes(n, length int, seed uint64) (kinds [4][]probe) {
	rng := rand.New(rand.NewPCG(seed, uint64(length)))
	var counts [4]map[string]int
	for kind := range kinds {
		counts[kind] = map[string]int{}
		for len(kinds[kind]) < n {
			if v := s.values[rng.IntN(len(s.values))]; len(v) >= length {
				text := []string{v, v[:length], v[len(v)-length:], v[(len(v)-length)/2:][:length]}[kind]
				kinds[kind] = append(kinds[kind], probe{Pattern: dart.Pattern{Name: termName, Text: text, AnyBefore: kind >= 2, AnyAfter: kind%2 == 1}})
				counts[kind][text] = 0
			}
		}
	}
	count := func(kind int, text string) {
		if _, wanted := counts[kind][text]; wanted {
			counts[kind][text]++
		}
	}
	for _, v := range s.values {
		if count(0, v); len(v) >= length {
			count(1, v[:length])
			count(2, v[len(v)-length:])
		}
		for i := 0; i+length <= len(v); i++ {
			if text := v[i : i+length]; strings.Index(v, text) == i {
				count(3, text)
			}
		}
	}
	for kind := range kinds {
		for i, p := range kinds[kind] {
			kinds[kind][i].want = counts[kind][p.Text]
		}
	}
	return kinds
}

func tagSearch(r *run) error {
	if err := tagRouting(r); err != nil {
		return err
	}
	return tagDaemons(r)
}

// wordsOr returns the word list, or says that it is missing and returns nothing.
func (r *run) wordsOr(instead string) ([]termSet, error) {
	words, err := r.words()
	if errors.Is(err, errSkipped) {
		r.Text("The word list was %v. %s", err, instead)
		return nil, nil
	}
	return []termSet{words}, err
}
