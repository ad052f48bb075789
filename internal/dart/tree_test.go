package dart

import (
	"slices"
	"strings"
	"testing"
)

// abc spells a term of the paper's examples in the indexes of its characters.
func abc(term string) string { return strings.Map(func(r rune) rune { return r - 'A' }, term) }

func TestTable1OfThePaper(t *testing.T) {
	example := partitionTree{radix: 3, height: 3}
	for term, want := range map[string][2]int{
		"AB": {4, 21}, "ABB": {4, 21}, "ABBC": {4, 25}, "B": {13, 3}, "BB": {13, 3}, "BBBA": {13, 3}, "CBCBA": {23, 10},
	} {
		if got := example.nodes(abc(term)); got != want {
			t.Errorf("%s has base and alternative %v, want %v", term, got, want)
		}
	}
}

func TestEveryPrefixReachesBothNodes(t *testing.T) {
	for _, small := range []partitionTree{{3, 3}, {4, 2}, {5, 2}} {
		terms := []string{""}
		for i := 0; len(terms[i]) < small.height+2; i++ {
			for c := range small.radix {
				terms = append(terms, terms[i]+string(rune(c)))
			}
		}
		root := small.leaves() / small.radix
		for _, term := range terms[1:] {
			own := small.nodes(term)
			if own[1] >= small.leaves() || own[0]/root == own[1]/root {
				t.Fatalf("%+v: %q has the nodes %v, which are not in two root regions", small, term, own)
			}
			for n := 1; n <= len(term); n++ {
				asked := small.below(term[:n])
				if !slices.Contains(asked, own[0]) || !slices.Contains(asked, own[1]) || n > small.height && len(asked) != 2 {
					t.Fatalf("%+v: %q is on %v, but its first %d characters ask %v", small, term, own, n, asked)
				}
			}
		}
	}
}
