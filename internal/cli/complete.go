package cli

import (
	"context"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/sluicedb/sluice/client"
	"github.com/sluicedb/sluice/internal/expr"
	"github.com/sluicedb/sluice/internal/input"
	"github.com/sluicedb/sluice/internal/record"
)

// completionTime bounds how long a press of Tab waits for a daemon.
const completionTime = 2 * time.Second

func completeFlag(cmd *cobra.Command, complete cobra.CompletionFunc, names ...string) {
	for _, name := range names {
		if err := cmd.RegisterFlagCompletionFunc(name, complete); err != nil {
			panic(err) // there is no such flag
		}
	}
}

// offer gives the distinct words that begin with what has been typed.
func offer(words []string, typed string) ([]string, cobra.ShellCompDirective) {
	words = slices.DeleteFunc(distinct(words), func(w string) bool { return !strings.HasPrefix(w, typed) })
	return words, cobra.ShellCompDirectiveNoFileComp | cobra.ShellCompDirectiveKeepOrder
}

func distinct(words []string) []string {
	seen := map[string]bool{}
	return slices.DeleteFunc(words, func(w string) bool {
		again := seen[w]
		seen[w] = true
		return again
	})
}

// glance runs look if the data can be reached. Completion has nowhere to show an error.
func (t *target) glance(cmd *cobra.Command, look func(context.Context, *client.Client)) {
	if settleFlags(cmd) != nil {
		return
	}
	ctx, cancel := context.WithTimeout(context.Background(), completionTime)
	defer cancel()
	if c, err := t.connect(ctx); err == nil {
		defer c.Close()
		look(ctx, c)
	}
}

// known lists the epochs of the dataset in args, or of all if there is none.
func (t *target) known(cmd *cobra.Command, args []string) (epochs []client.EpochInfo) {
	dataset := ""
	if len(args) > 0 {
		dataset = args[0]
	}
	t.glance(cmd, func(ctx context.Context, c *client.Client) {
		epochs, _ = collect(c.List(ctx, dataset, client.Epochs{}))
	})
	return epochs
}

// completeDataset completes the first argument, and treats later ones as rest says.
func (t *target) completeDataset(rest cobra.ShellCompDirective) cobra.CompletionFunc {
	return func(cmd *cobra.Command, args []string, typed string) ([]string, cobra.ShellCompDirective) {
		if len(args) > 0 {
			return nil, rest
		}
		var words []string
		for _, e := range t.known(cmd, nil) {
			words = append(words, e.Dataset)
		}
		return offer(words, typed)
	}
}

// completeTable is to tables what completeDataset is to datasets.
func (t *target) completeTable(rest cobra.ShellCompDirective) cobra.CompletionFunc {
	return func(cmd *cobra.Command, args []string, typed string) ([]string, cobra.ShellCompDirective) {
		if len(args) > 0 {
			return nil, rest
		}
		return t.completeTableFlag(cmd, args, typed)
	}
}

func (t *target) completeTableFlag(cmd *cobra.Command, _ []string, typed string) ([]string, cobra.ShellCompDirective) {
	var words []string
	t.glance(cmd, func(ctx context.Context, c *client.Client) {
		tables, _ := c.Tables(ctx)
		for _, table := range tables {
			words = append(words, table.Name)
		}
	})
	return offer(words, typed)
}

func (t *target) completeEpochs(cmd *cobra.Command, args []string, typed string) ([]string, cobra.ShellCompDirective) {
	var words []string
	for _, e := range t.known(cmd, args) {
		words = append(words, strconv.FormatInt(e.Epoch, 10))
	}
	return offer(words, typed)
}

// completeBy offers the numeric columns, the indexed ones first.
func (t *target) completeBy(cmd *cobra.Command, args []string, typed string) ([]string, cobra.ShellCompDirective) {
	var indexed, all []string
	for _, e := range t.known(cmd, args) {
		indexed = append(indexed, e.Indexes...)
		for _, c := range e.Columns {
			if record.Type(c.Type).Numeric() {
				all = append(all, c.Name)
			}
		}
	}
	return offer(append(indexed, all...), typed)
}

// completeColumnList completes the last name of a comma-separated list.
func (t *target) completeColumnList(cmd *cobra.Command, args []string, typed string) ([]string, cobra.ShellCompDirective) {
	before := typed[:strings.LastIndexByte(typed, ',')+1]
	words := []string{before + record.EpochColumn}
	for _, e := range t.known(cmd, args) {
		for _, c := range e.Columns {
			words = append(words, before+c.Name)
		}
	}
	listed := strings.Split(before, ",")
	words = slices.DeleteFunc(words, func(w string) bool { return slices.Contains(listed, w[len(before):]) })
	words, directive := offer(words, typed)
	return words, directive | cobra.ShellCompDirectiveNoSpace
}

// completeColumns offers the columns of the first path on the command line.
func (g *ingestion) completeColumns(cmd *cobra.Command, args []string, typed string) ([]string, cobra.ShellCompDirective) {
	// Looking into a pipe would use up what it holds.
	if len(args) < 2 || input.IsPipe(args[1]) || settleFlags(cmd) != nil {
		return offer(nil, typed)
	}
	// Splitting a table would read all of it.
	options, _ := g.options(cmd)
	options.EpochColumn, options.Exclude = "", append(options.Exclude, record.EpochColumn)
	in, err := input.Open(args[1:2], options)
	if err != nil {
		return offer(nil, typed)
	}
	defer in.Close()
	e, err := in.Next()
	if err != nil {
		return offer(nil, typed)
	}
	// When completing, cobra parses the flags twice.
	if deriver, err := expr.NewDeriver(e.Schema, distinct(g.derive)); err == nil {
		return offer(record.Names(deriver.Schema().Columns()), typed)
	}
	return offer(record.Names(e.Schema.Columns()), typed)
}
