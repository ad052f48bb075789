// Package darttest makes seeded work for tests of tags, and answers it by a plain scan.
package darttest

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"

	"github.com/sluicedb/sluice/internal/dart"
)

// Model is the tags of each object, in order. Its lists are replaced, never changed, so a shallow copy will do.
type Model map[string][]dart.Tag

// Add replaces the values of the names that the tags mention.
func (m Model) Add(object string, tags []dart.Tag) {
	kept := slices.DeleteFunc(slices.Clone(m[object]), func(old dart.Tag) bool {
		return slices.ContainsFunc(tags, func(t dart.Tag) bool { return t.Name == old.Name })
	})
	m[object] = slices.Compact(slices.SortedFunc(slices.Values(append(kept, tags...)), dart.Tag.Compare))
}

// Remove removes tags.
func (m Model) Remove(object string, tags []dart.Tag) {
	m[object] = slices.DeleteFunc(slices.Clone(m[object]), func(t dart.Tag) bool { return slices.Contains(tags, t) })
}

// Import adds all the tags of each object at once.
func (m Model) Import(tags []dart.Tagged) {
	byObject := map[string][]dart.Tag{}
	for _, t := range tags {
		byObject[t.Object] = append(byObject[t.Object], t.Tag)
	}
	for object, tags := range byObject {
		m.Add(object, tags)
	}
}

// Equal does not tell an object without tags from one that is missing.
func (m Model) Equal(other Model) bool {
	for _, object := range slices.Concat(slices.Collect(maps.Keys(m)), slices.Collect(maps.Keys(other))) {
		if !slices.Equal(m[object], other[object]) {
			return false
		}
	}
	return true
}

// Generator draws from few and awkward objects, names and characters, so that they often meet.
type Generator struct {
	*rand.Rand
	objects []string
}

// NewGenerator returns one for so many objects.
func NewGenerator(seed uint64, objects int) Generator {
	g := Generator{Rand: rand.New(rand.NewPCG(seed, 7))}
	for i := range objects {
		g.objects = append(g.objects, fmt.Sprint([]string{"o", "o1", "é/", "o "}[i%4], i/4))
	}
	slices.Sort(g.objects)
	g.objects = slices.Compact(g.objects)
	return g
}

// Objects returns all that Object draws from.
func (g Generator) Objects() []string { return g.objects }

// Object draws an object.
func (g Generator) Object() string { return g.objects[g.IntN(len(g.objects))] }

func (g Generator) tag() dart.Tag {
	characters := []string{"a", "a", "a", "b", "b", "é", "日", "*", "=", `\`, "\x00", "\U0010ffff"}
	t := dart.Tag{Name: []string{"n", "n", "na", `*=\`}[g.IntN(4)]}
	for range g.IntN(7) {
		t.Value += characters[g.IntN(len(characters))]
	}
	return t
}

// Tags draws a few tags.
func (g Generator) Tags() (tags []dart.Tag) {
	for range 1 + g.IntN(3) {
		tags = append(tags, g.tag())
	}
	return tags
}

// Import draws tags for many objects.
func (g Generator) Import() (tags []dart.Tagged) {
	for range 1 + g.IntN(len(g.objects)) {
		tags = append(tags, dart.Tagged{Object: g.Object(), Tag: g.tag()})
	}
	return tags
}

// Removal draws some of an object's tags, and one that it may well lack.
func (g Generator) Removal(m Model, object string) []dart.Tag {
	return append(slices.DeleteFunc(slices.Clone(m[object]), func(dart.Tag) bool { return g.IntN(3) == 0 }), g.tag())
}

// Search is a search and its right answer.
type Search struct {
	Patterns []string
	Limit    int64
	Want     []string
}

var backslashes = regexp.MustCompile(`(\\*)([*=]|$)`)

// escape is written apart from the product's. A * or = follows if open is set.
func escape(text string, open bool) string {
	return backslashes.ReplaceAllStringFunc(text, func(run string) string {
		if last := len(run) - 1; last >= 0 && run[last] != '\\' {
			return run[:last] + run[:last] + `\` + run[last:]
		} else if open {
			return run + run
		}
		return run
	})
}

// Search draws a search of any kind, mostly for part of what some object has.
func (g Generator) Search(m Model) Search {
	s, like := Search{Want: slices.Sorted(maps.Keys(m))}, m[g.Object()]
	for range 1 + g.IntN(4)/3 {
		t := g.tag()
		if len(like) > 0 && g.IntN(4) > 0 {
			t = like[g.IntN(len(like))]
		}
		runes, before, after := []rune(t.Value), []string{"", "*"}[g.IntN(2)], []string{"", "*"}[g.IntN(2)]
		if before != "" {
			runes = runes[g.IntN(len(runes)+1):]
		}
		if after != "" {
			runes = runes[:g.IntN(len(runes)+1)]
		}
		s.Patterns = append(s.Patterns, escape(t.Name, true)+"="+before+escape(string(runes), after != "")+after)
		matches := regexp.MustCompile("(?s)^" + strings.Repeat(".*", len(before)) + regexp.QuoteMeta(string(runes)) + strings.Repeat(".*", len(after)) + "$")
		s.Want = slices.DeleteFunc(s.Want, func(object string) bool {
			return !slices.ContainsFunc(m[object], func(has dart.Tag) bool { return has.Name == t.Name && matches.MatchString(has.Value) })
		})
	}
	if g.IntN(4) == 0 {
		s.Limit = int64(1 + g.IntN(10))
		s.Want = s.Want[:min(len(s.Want), int(s.Limit))]
	}
	return s
}
