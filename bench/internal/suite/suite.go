// Package suite holds the benchmarks. To add one, write a function of a *trial and
// list it in suites; the command's flags and the test then know of it.
package suite

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

type suite struct {
	name, title string
	run         func(*trial) error
	// scaled suites run at every scale, and the others only at 1.
	scaled bool
}

var suites = []suite{
	{"ingest", "Ingest against a plain write", ingest, false},
	{"throttled", "Ingest with storage limited to 250 MB/s", throttled, false},
	{"sort", "Time until queryable, against sorting afterwards", sortAfterwards, false},
	{"pebble", "Time until queryable, against Pebble", againstPebble, false},
	{"memory", "Peak memory", memory, true},
	{"query", "Range queries", rangeQueries, true},
	{"outside", "DuckDB on Sluice's files", outsideReader, false},
	{"ids", "The id index", ids, true},
	{"wire", "Bytes between hosts", wire, false},
	{"filters", "Ways to find an id", filters, false},
	{"balance", "Load balance", balance, false},
	{"static", "Static against adaptive partitioning", static, false},
	{"pivots", "Pivot count", pivots, false},
	{"interval", "Renegotiation frequency", interval, false},
	{"strays", "Stray-key separation", strays, false},
	{"subpartitions", "Subpartitioning", subpartitions, false},
	{"ycsb", "The YCSB query batch", ycsb, false},
	{"simulation", "Renegotiation at scale (simulation)", simulation, false},
	{"tables", "Tables against Pebble", tables, true},
	{"folding", "When to fold medium values", folding, false},
	{"compact", "Compaction", compaction, false},
	{"failover", "Replication and failover of epochs", failover, false},
	{"table_failover", "Replication and failover of tables", tableFailover, false},
	{"tag_routing", "Routing of tags (simulation, untimed)", tagRouting, false},
	{"tags", "Search by tag", tagSearch, false},
	{"parse", "Parsing text, against DuckDB", parsing, false},
	{"capture", "A simulation with and without capture", capturing, false},
}

// Describe lists the suites, a line each.
func Describe() string {
	var b strings.Builder
	for _, s := range suites {
		fmt.Fprintf(&b, "  %-14s %s", s.name, s.title)
		if s.scaled {
			b.WriteString(", at every scale")
		}
		b.WriteByte('\n')
	}
	return b.String()
}

// Config has the command's flags, whose help describes them.
type Config struct {
	Suites                            []string
	Scales                            []int
	Rows, Repeats, Ranks, LargeEpochs int
	Seed                              uint64
	Dir, Out, Data                    string
	Keep, Profile                     bool
}

const leastRows = 1 << 14

// Check says what is wrong with the flags.
func (c Config) Check() error {
	for _, name := range c.Suites {
		if !slices.ContainsFunc(suites, func(s suite) bool { return s.name == name }) {
			return fmt.Errorf("there is no suite %q; the suites are\n%s", name, Describe())
		}
	}
	switch {
	case len(c.Scales) == 0 || min(slices.Min(c.Scales), c.Repeats, c.LargeEpochs) < 1:
		return errors.New("-scales, -repeats and -large-epochs must be at least 1")
	case c.Rows < leastRows || c.Rows > 1<<32/slices.Max(c.Scales):
		return fmt.Errorf("-rows must be at least %d, and at most 2^32 at the largest scale", leastRows)
	case c.Ranks < leastRanks:
		return fmt.Errorf("-ranks must be at least %d", leastRanks)
	case !slices.ContainsFunc(c.Scales, func(scale int) bool { return len(c.suitesAt(scale)) > 0 }):
		return errors.New("those suites run only at scale 1")
	}
	return nil
}

func (c Config) suitesAt(scale int) []suite {
	return slices.DeleteFunc(slices.Clone(suites), func(s suite) bool {
		return c.Suites != nil && !slices.Contains(c.Suites, s.name) || scale > 1 && !s.scaled
	})
}
