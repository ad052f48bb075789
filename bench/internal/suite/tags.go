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
	// crowded values all have the same first bytes, and so the same two nodes.
	crowded bool
}

const termName = "name"

func termObject(i int) string { return fmt.Sprintf("%07d", i) }

// share scales a size down with -rows, to let a quick run be quick.
func (r *trial) share(n int) int { return int(int64(n) * int64(min(r.Rows, 1<<24)) >> 24) }

func (r *trial) words() (termSet, error) {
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

func (r *trial) uuids() termSet {
	rng, set := rand.New(rand.NewPCG(r.Seed, 0)), termSet{title: "UUIDs"}
	for range r.share(2_000_000) {
		set.values = append(set.values, fmt.Sprintf("%08x-%04x-4%03x-%04x-%012x", rng.Uint32(), rng.IntN(1<<16), rng.IntN(1<<12), 1<<15|rng.IntN(1<<14), rng.Int64N(1<<48)))
	}
	return set
}

func (r *trial) runNames() termSet {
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

// The kinds of search, and their names.
const exact, prefix, suffix, infix = 0, 1, 2, 3

var searchKinds = []string{"exact", "prefix", "suffix", "infix"}

// probes draws n searches of a kind, for so many bytes of values that are there.
func (s termSet) probes(kind, n, length int, seed uint64) (probes []probe) {
	part := func(v string) string {
		return [...]string{v, v[:length], v[len(v)-length:], v[(len(v)-length)/2:][:length]}[kind]
	}
	rng, counts := rand.New(rand.NewPCG(seed, uint64(4*length+kind))), map[string]int{}
	for len(probes) < n {
		if v := s.values[rng.IntN(len(s.values))]; len(v) >= length {
			probes = append(probes, probe{Pattern: dart.Pattern{Name: termName, Text: part(v), AnyBefore: kind >= suffix, AnyAfter: kind == prefix || kind == infix}})
			counts[part(v)] = 0
		}
	}
	for _, v := range s.values {
		if kind != infix && len(v) >= length {
			if _, wanted := counts[part(v)]; wanted {
				counts[part(v)]++
			}
		}
		for i := 0; kind == infix && i+length <= len(v); i++ {
			text := v[i : i+length]
			if _, wanted := counts[text]; wanted && strings.Index(v, text) == i {
				counts[text]++
			}
		}
	}
	for i, p := range probes {
		probes[i].want = counts[p.Text]
	}
	return probes
}

// wordsOr returns the word list, or says that it is missing and returns nothing.
func (r *trial) wordsOr(instead string) ([]termSet, error) {
	words, err := r.words()
	if errors.Is(err, errSkipped) {
		r.Text("The word list was %v. %s", err, instead)
		return nil, nil
	}
	return []termSet{words}, err
}
