package cli

import (
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/sluicedb/sluice/client"
	"github.com/sluicedb/sluice/internal/expr"
	"github.com/sluicedb/sluice/internal/input"
)

// ingestion holds the flags that say how files become epochs.
type ingestion struct {
	key, id, placement                                    string
	derive, indexes, tags                                 []string
	replace, skipExisting, noAutoTags                     bool
	replicas, partitions, pivots, interval, subpartitions natural
	retryFor                                              time.Duration
	reading
	budget

	// parsedTags is set by options.
	parsedTags []client.Tag
}

var placements = []string{string(client.PlacementRange), string(client.PlacementLocal)}

func (g *ingestion) addFlags(cmd *cobra.Command) {
	f := cmd.Flags()
	f.StringVar(&g.key, "key", "", "index by the numeric column `COL` (default energy for a CARP trace)")
	f.StringVar(&g.id, "id", "", "the integer column `COL` identifies a particle; it is indexed for track")
	f.StringSliceVar(&g.indexes, "index", nil, "also index the numeric column `COL`, for query --by; may be repeated")
	f.StringVar(&g.placement, "placement", "", "`WHERE` rows go: range, to their key's store, or local, to the nearest (default range; local without a key)")
	f.StringArrayVar(&g.derive, "derive", nil, "add the column `NAME=EXPR`; may be repeated")
	g.reading.addFlags(cmd)
	f.StringArrayVar(&g.tags, "tag", nil, "label every epoch with `NAME=VALUE`, for search; may be repeated")
	f.BoolVar(&g.noAutoTags, "no-auto-tags", false, "do not label epochs with their source, format, time, box and the like")
	f.BoolVar(&g.replace, "replace", false, "swap out epochs that exist already, each atomically")
	f.BoolVar(&g.skipExisting, "skip-existing", false, "keep epochs that exist already, and go on")
	f.Var(&g.replicas, "replicas", "copies of each epoch, on different stores (default the cluster's)")
	f.DurationVar(&g.retryFor, "retry-for", defaultRetryTime, "when a daemon fails, try the epoch again for up to this `DURATION`; 0 not to")
	f.Var(bounded{&g.partitions, 16384}, "partitions", "key ranges of an epoch (default 64, or 4 for each store if that is more)")
	g.budget.addFlags(cmd)
	f.Var(bounded{&g.pivots, 65536}, "pivots", "points in each summary of the keys (default 512, or 4 for each partition)")
	f.Var(&g.interval, "interval", "rows between renegotiations (by default it grows with the epoch)")
	f.Var(bounded{&g.subpartitions, 64}, "subpartitions", "runs into which a partition's buffered rows are cut (default 2)")
	rivals(cmd, "replace", "skip-existing")
	completeFlag(cmd, g.completeColumns, "key", "id", "index", "epoch-column", "exclude")
	completeFlag(cmd, cobra.FixedCompletions(placements, cobra.ShellCompDirectiveNoFileComp), "placement")
}

// options checks the flags as far as that is possible without the files.
func (g *ingestion) options(cmd *cobra.Command) (o input.Options, err error) {
	if o, err = g.reading.options(cmd); err != nil {
		return o, err
	}
	g.parsedTags = nil
	switch err := eachValue(&g.parsedTags, "tag", g.tags, client.ParseTag); {
	case err != nil:
		return o, err
	case g.placement != "" && !slices.Contains(placements, g.placement):
		return o, usagef("no placement %q; the placements are %s", g.placement, strings.Join(placements, ", "))
	case g.retryFor < 0:
		return o, usagef("--retry-for is negative")
	}
	for i, name := range g.indexes {
		if g.indexes[i] = strings.TrimSpace(name); g.indexes[i] == "" {
			return o, usagef("--index has an empty name")
		}
	}
	for _, def := range g.derive {
		name, text, found := strings.Cut(def, "=")
		if !found || strings.TrimSpace(name) == "" {
			return o, usagef("--derive %q is not NAME=EXPR", def)
		}
		// A quoted name may itself hold the "=".
		if _, err := expr.Parse(text); err != nil && !strings.ContainsAny(name, "\"`") {
			return o, usagef("--derive %s: %w", name, err)
		}
	}
	o.Indexed = slices.Clone(g.indexes)
	if g.key != "" {
		o.Indexed = append(o.Indexed, g.key)
	}
	if g.id != "" {
		o.Whole = []string{g.id}
	}
	return o, nil
}
