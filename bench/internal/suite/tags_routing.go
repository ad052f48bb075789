package suite

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/sluicedb/sluice/bench/internal/measure"
	"github.com/sluicedb/sluice/bench/internal/report"
	"github.com/sluicedb/sluice/internal/dart"
	"github.com/sluicedb/sluice/internal/dart/dartsim"
)

// What is only there for comparison is run at fewer scales, since each run imports every term.
var storeCounts, fewStoreCounts = []int{4, 8, 16, 32, 64, 128, 256}, []int{4, 16, 64, 256}

// variation is the standard deviation over the mean.
func variation(loads []float64) float64 {
	mean, squares := measure.Sample(loads).Mean(), 0.0
	for _, v := range loads {
		squares += (v - mean) * (v - mean)
	}
	return math.Sqrt(squares/float64(len(loads))) / mean
}

// djb2 is the hash of the paper's two rivals.
func djb2(text string) int {
	h := uint32(5381)
	for _, c := range []byte(text) {
		h = h*33 + uint32(c)
	}
	return int(h)
}

// hashed returns the variations of terms under full-string and first-letter hashing.
// The second can route suffixes, so it keeps reversed terms too.
func (s termSet) hashed(stores int) (byString, byLetter float64) {
	full, first := make([]float64, stores), make([]float64, stores)
	for _, v := range s.values {
		full[djb2(v)%stores]++
		first[djb2(v[:1])%stores]++
		first[djb2(v[len(v)-1:])%stores]++
	}
	return variation(full), variation(first)
}

// fill imports the values in their order, a part at a time, as they would come over the years.
func (r *run) fill(c *dartsim.Cluster, values []string, lead string) (x *dart.Index, err error) {
	x, c.TermsOnly = dart.NewIndex(c), true
	for i, part := 0, len(values)/32+1; i < len(values) && err == nil; {
		m := x.NewImport()
		for end := min(i+part, len(values)); i < end && err == nil; i++ {
			err = m.Add(dart.Tagged{Object: termObject(i), Tag: dart.Tag{Name: termName, Value: lead + values[i]}})
		}
		var failure error
		if err == nil {
			_, err = m.Commit(r.ctx, func() {
				if failure == nil {
					failure = x.Balance(r.ctx)
				}
			})
		}
		if m.Close(); failure != nil {
			return nil, failure
		}
	}
	return x, err
}

// ask checks searches, and returns how many stores each asked.
func (r *run) ask(x *dart.Index, probes []probe) (asked measure.Sample, err error) {
	for _, p := range probes {
		found := 0
		stores, err := x.Search(r.ctx, []dart.Pattern{p.Pattern}, 0, func(string) error { found++; return nil })
		if err == nil {
			err = p.check(found)
		}
		if err != nil {
			return nil, err
		}
		asked = append(asked, float64(stores))
	}
	return asked, nil
}

func tagRouting(r *run) error {
	r.Text("The product's index, on stores that are simulated in memory, with one copy of each term and of its reverse. " +
		"Variation is the standard deviation of the terms on a store over their mean. \"Two choices\" leaves the ring in its first equal arcs, as the paper has it; " +
		"Sluice also splits arcs. \"On name=value\" is two choices with the name routed as part of the term. Every answer is checked against a plain scan.")
	sets, err := r.wordsOr("The other terms are measured.")
	if err != nil {
		return err
	}
	sets = append(sets, r.uuids(), r.runNames())
	for _, set := range sets {
		if err := r.spreadOf(set); err != nil {
			return err
		}
	}
	return r.popular(sets[0])
}

func (r *run) spreadOf(set termSet) error {
	// The shortest affixes that are longer than the tree is high have the most matches, and so are the hardest.
	long, short := set.probes(200, dart.Height+1, r.Seed), set.probes(4, dart.Height, r.Seed)
	if set.crowded {
		long[1], short[1] = set.probes(200, len(set.values[0])-2, r.Seed)[1], nil
	}
	r.Text("%d %s, such as `%s`. Stores asked are the mean and, in brackets, the most. Full-string hashing asks one store for an exact value and all for anything else; "+
		"first-letter hashing asks one for anything but an infix.", len(set.values), set.title, set.values[len(set.values)/2])
	if set.crowded {
		r.Text("These share their first bytes, so to spread them evenly is to give up the bound of two stores for prefixes: one that matches them all asks every store that has some.")
	}
	r.Table("Stores", "Variation: Sluice", "Two choices", "On name=value", "Full-string hashing", "First-letter hashing", "Regions",
		"Asked: exact", fmt.Sprintf("Prefix of %d", len(long[1][0].Text)), fmt.Sprintf("Suffix of %d", dart.Height+1), fmt.Sprintf("Affix of %d", dart.Height), "Infix")
	plot := &report.Plot{File: "tags-" + strings.ToLower(strings.Fields(set.title)[0]), Title: "Spread of " + set.title, X: "stores", Y: "variation", LogY: true}
	var ours, overLetters, most measure.Sample
	for _, stores := range storeCounts {
		row := []any{stores}
		show := func(scheme string, v float64) {
			row = append(row, fmt.Sprintf("%.3f", v))
			plot.Add(scheme, float64(stores), v)
		}
		c := dartsim.New(stores, 1)
		x, err := r.fill(c, set.values, "")
		if err != nil {
			return err
		}
		terms, _, regions := c.Loads()
		show("Sluice", variation(terms))
		for i, scheme := range []string{"two choices", "on name=value"} {
			if !slices.Contains(fewStoreCounts, stores) {
				row = append(row, "")
				continue
			}
			unsplit := dartsim.New(stores, 1)
			unsplit.CountOnly = true
			if _, err := r.fill(unsplit, set.values, []string{"", termName + "="}[i]); err != nil {
				return err
			}
			loads, _, _ := unsplit.Loads()
			show(scheme, variation(loads))
		}
		byString, byLetter := set.hashed(stores)
		show("full-string hashing", byString)
		show("first-letter hashing", byLetter)
		row = append(row, regions)
		for kind, probes := range [][]probe{long[0], long[1], long[2], slices.Concat(short[1], short[2]), long[3][:1]} {
			asked, err := r.ask(x, probes)
			if err != nil {
				return err
			}
			if row = append(row, fmt.Sprintf("%.1f (%.0f)", asked.Mean(), slices.Max(asked))); kind == 0 || kind < 3 && !set.crowded {
				most = append(most, slices.Max(asked))
			}
		}
		r.Row(row...)
		ours, overLetters = append(ours, variation(terms)), append(overLetters, variation(terms)/byLetter)
	}
	r.Figures()
	r.Figure(set.title+": the greatest variation", measure.Sample{slices.Max(ours)}, report.Plain, report.AtMost(0.6))
	r.Figure(set.title+": the greatest variation over first-letter hashing's", measure.Sample{slices.Max(overLetters)}, report.Times, report.AtMost(1))
	what := map[bool]string{false: "an exact value or a long affix", true: "an exact value"}[set.crowded]
	r.Figure(set.title+": the most stores asked for "+what, measure.Sample{slices.Max(most)}, report.Plain, report.AtMost(2))
	return r.Draw(plot)
}

// popular shows what copies do for requests that favour a few terms.
func (r *run) popular(set termSet) error {
	rng := rand.New(rand.NewPCG(r.Seed, 1))
	zipf, ranked := rand.NewZipf(rng, 1.1, 1, uint64(len(set.values)-1)), rng.Perm(len(set.values))
	wanted := make([]string, max(r.share(200_000), 2000))
	for i := range wanted {
		wanted[i] = set.values[ranked[zipf.Uint64()]]
	}
	r.Text("The variation of requests to a store, for %d exact searches among the %s by Zipf's law with exponent 1.1. Sluice keeps 2 copies on 2 to 7 stores, and 3 on more.", len(wanted), set.title)
	r.Table("Stores", "1 copy", "2 copies", "3 copies", "5 copies", "Full-string hashing", "First-letter hashing")
	for _, stores := range fewStoreCounts {
		row := []any{stores}
		for _, copies := range []int{1, 2, 3, 5} {
			c := dartsim.New(stores, copies)
			x := dart.NewIndex(c)
			// Both of a term's nodes are asked whichever has it, so the stores need hold nothing.
			err := x.Balance(r.ctx)
			for i := 0; i < len(wanted) && err == nil; i++ {
				_, err = r.ask(x, []probe{{Pattern: dart.Pattern{Name: termName, Text: wanted[i]}}})
			}
			if err != nil {
				return err
			}
			_, requests, _ := c.Loads()
			row = append(row, fmt.Sprintf("%.3f", variation(requests)))
		}
		full, first := make([]float64, stores), make([]float64, stores)
		for _, v := range wanted {
			full[djb2(v)%stores]++
			first[djb2(v[:1])%stores]++
		}
		r.Row(append(row, fmt.Sprintf("%.3f", variation(full)), fmt.Sprintf("%.3f", variation(first)))...)
	}
	return nil
}
