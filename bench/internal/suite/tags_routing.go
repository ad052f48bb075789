package suite

import (
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/sluicedb/sluice/bench/internal/measure"
	"github.com/sluicedb/sluice/bench/internal/report"
	"github.com/sluicedb/sluice/internal/dart"
	"github.com/sluicedb/sluice/internal/dart/dartsim"
	"github.com/sluicedb/sluice/internal/trp"
)

// What is only there for comparison is run at fewer scales, since each run imports every term.
var storeCounts, fewStoreCounts = []int{4, 8, 16, 32, 64, 128, 256}, []int{4, 16, 64, 256}

// variation is the paper's name for the deviation of loads, which are counts.
func variation(loads []float64) float64 {
	counts := make([]int64, len(loads))
	for i, load := range loads {
		counts[i] = int64(load)
	}
	return trp.Deviation(counts)
}

// djb2 is the hash of the paper's two rivals.
func djb2(text string) int {
	h := uint32(5381)
	for _, c := range []byte(text) {
		h = h*33 + uint32(c)
	}
	return int(h)
}

// hashed returns the variations of values under full-string and first-letter hashing.
// The second can route suffixes, for which it keeps reversed terms too.
func hashed(values []string, stores int, reversed bool) (byString, byLetter float64) {
	full, first := make([]int64, stores), make([]int64, stores)
	for _, v := range values {
		full[djb2(v)%stores]++
		first[djb2(v[:1])%stores]++
		if reversed {
			first[djb2(v[len(v)-1:])%stores]++
		}
	}
	return trp.Deviation(full), trp.Deviation(first)
}

// tagged returns the values in their order, as they would come over the years in 32
// imports, each of which stores its tags in an order of its own.
func (s termSet) tagged(lead string, seed uint64) []dart.Tagged {
	rng, tags := rand.New(rand.NewPCG(seed, 2)), make([]dart.Tagged, len(s.values))
	for i, v := range s.values {
		tags[i] = dart.Tagged{Object: termObject(i), Tag: dart.Tag{Name: termName, Value: lead + v}}
	}
	for part := range slices.Chunk(tags, len(tags)/32+1) {
		rng.Shuffle(len(part), func(i, j int) { part[i], part[j] = part[j], part[i] })
	}
	return tags
}

// simulations runs several at once, as nothing here is timed. Each may take 500 MB.
func simulations() *errgroup.Group {
	g := new(errgroup.Group)
	g.SetLimit(min(runtime.GOMAXPROCS(0), 4))
	return g
}

// ask checks searches, and returns how many stores each asked.
func (r *trial) ask(x *dart.Index, probes []probe) (asked measure.Sample, err error) {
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

func tagRouting(r *trial) error {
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

// spread is what was measured on some number of stores.
type spread struct {
	variation float64
	unsplit   [2]float64 // by value, and on name=value
	regions   int
	asked     []measure.Sample
}

func (r *trial) simulateSpread(set termSet, searches [][]probe) ([]spread, error) {
	tags := [2][]dart.Tagged{set.tagged("", r.Seed), set.tagged(termName+"=", r.Seed)}
	spreads, g := make([]spread, len(storeCounts)), simulations()
	for i, stores := range storeCounts {
		s := &spreads[i]
		g.Go(func() error {
			c := dartsim.New(stores, 1)
			x := dart.NewIndex(c)
			err := c.Load(r.ctx, x, tags[0])
			terms, _, regions := c.Loads()
			s.variation, s.regions, s.asked = variation(terms), regions, make([]measure.Sample, len(searches))
			for i := 0; i < len(searches) && err == nil; i++ {
				s.asked[i], err = r.ask(x, searches[i])
			}
			return err
		})
		for scheme := 0; scheme < len(tags) && slices.Contains(fewStoreCounts, stores); scheme++ {
			g.Go(func() error {
				c := dartsim.New(stores, 1)
				c.CountOnly = true
				err := c.Load(r.ctx, dart.NewIndex(c), tags[scheme])
				terms, _, _ := c.Loads()
				s.unsplit[scheme] = variation(terms)
				return err
			})
		}
	}
	return spreads, g.Wait()
}

func (r *trial) spreadOf(set termSet) error {
	// The shortest affixes that are longer than the tree is high have the most matches, and so are the hardest.
	const long, bounded = dart.Height + 1, 3
	draw := func(kind, n, length int) []probe { return set.probes(kind, n, length, r.Seed) }
	prefixLength, broad, broadTitle := long, draw(suffix, 4, dart.Height), fmt.Sprintf("Affix of %d", dart.Height)
	r.Text("%d %s, such as `%s`. Stores asked are the mean and, in brackets, the most. Full-string hashing asks one store for an exact value and all for anything else; "+
		"first-letter hashing asks one for anything but an infix.", len(set.values), set.title, set.values[len(set.values)/2])
	what := "an exact value or a long affix"
	if n := len(set.values[0]); set.crowded {
		r.Text("These share their first bytes, so no even spread can keep every prefix on two stores: `run_*` asks each store that has some. "+
			"A prefix of %d matches 100 of them, and one of %d matches 10,000.", n-2, n-4)
		prefixLength, broad, broadTitle = n-2, draw(prefix, 20, n-4), fmt.Sprintf("Prefix of %d", n-4)
		what = "an exact value, a long suffix or a prefix with 100 matches"
	} else {
		broad = append(broad, draw(prefix, 4, dart.Height)...)
	}
	spreads, err := r.simulateSpread(set, [][]probe{draw(exact, 200, long), draw(prefix, 200, prefixLength), draw(suffix, 200, long), broad, draw(infix, 1, long)})
	if err != nil {
		return err
	}

	r.Table("Stores", "Variation: Sluice", "Two choices", "On name=value", "Full-string hashing", "First-letter hashing", "Regions",
		"Asked: exact", fmt.Sprintf("Prefix of %d", prefixLength), fmt.Sprintf("Suffix of %d", long), broadTitle, "Infix")
	plot := &report.Plot{File: "tags-" + strings.ToLower(strings.Fields(set.title)[0]), Title: "Spread of " + set.title, X: "stores", Y: "variation", LogY: true}
	var ours, overLetters, most measure.Sample
	for i, stores := range storeCounts {
		s, row := spreads[i], []any{stores}
		show := func(scheme string, v float64) {
			row = append(row, fmt.Sprintf("%.3f", v))
			plot.Add(scheme, float64(stores), v)
		}
		if show("Sluice", s.variation); slices.Contains(fewStoreCounts, stores) {
			show("two choices", s.unsplit[0])
			show("on name=value", s.unsplit[1])
		} else {
			row = append(row, "", "")
		}
		byString, byLetter := hashed(set.values, stores, true)
		show("full-string hashing", byString)
		show("first-letter hashing", byLetter)
		row = append(row, s.regions)
		for _, asked := range s.asked {
			row = append(row, fmt.Sprintf("%.1f (%.0f)", asked.Mean(), slices.Max(asked)))
		}
		r.Row(row...)
		ours, overLetters, most = append(ours, s.variation), append(overLetters, s.variation/byLetter), append(most, slices.Concat(s.asked[:bounded]...)...)
	}
	r.Figures()
	r.Figure(set.title+": the greatest variation", measure.Sample{slices.Max(ours)}, report.Plain, report.AtMost(0.6))
	r.Figure(set.title+": the greatest variation over first-letter hashing's", measure.Sample{slices.Max(overLetters)}, report.Times, report.AtMost(1))
	r.Figure(set.title+": the most stores asked for "+what, measure.Sample{slices.Max(most)}, report.Plain, report.AtMost(2))
	return r.Draw(plot)
}

// popular shows what copies do for requests that favour a few terms.
func (r *trial) popular(set termSet) error {
	rng := rand.New(rand.NewPCG(r.Seed, 1))
	zipf, ranked := rand.NewZipf(rng, 1.1, 1, uint64(len(set.values)-1)), rng.Perm(len(set.values))
	wanted := make([]string, max(r.share(200_000), 2000))
	for i := range wanted {
		wanted[i] = set.values[ranked[zipf.Uint64()]]
	}
	r.Text("The variation of requests to a store, for %d exact searches among the %s by Zipf's law with exponent 1.1. Sluice keeps 2 copies on 2 to 7 stores, and 3 on more. "+
		"The stores hold no terms, since both of a term's nodes are asked whichever has it; so the ring is in its first equal arcs, without the splits that an import would make.", len(wanted), set.title)
	r.Table("Stores", "1 copy", "2 copies", "3 copies", "5 copies", "Full-string hashing", "First-letter hashing")
	for _, stores := range fewStoreCounts {
		row, g := []any{stores, nil, nil, nil, nil}, simulations()
		for column, copies := range []int{1, 2, 3, 5} {
			g.Go(func() error {
				c := dartsim.New(stores, copies)
				x := dart.NewIndex(c)
				err := x.Balance(r.ctx)
				for i := 0; i < len(wanted) && err == nil; i++ {
					_, err = r.ask(x, []probe{{Pattern: dart.Pattern{Name: termName, Text: wanted[i]}}})
				}
				_, requests, _ := c.Loads()
				row[1+column] = fmt.Sprintf("%.3f", variation(requests))
				return err
			})
		}
		if err := g.Wait(); err != nil {
			return err
		}
		byString, byLetter := hashed(wanted, stores, false)
		r.Row(append(row, fmt.Sprintf("%.3f", byString), fmt.Sprintf("%.3f", byLetter))...)
	}
	return nil
}
