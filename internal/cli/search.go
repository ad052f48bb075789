package cli

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/sluicedb/sluice/client"
	"github.com/sluicedb/sluice/internal/dart"
)

type search struct {
	*console
	target
	count bool
	limit natural
}

func newSearch(con *console) *cobra.Command {
	s := &search{console: con}
	cmd := &cobra.Command{
		Use:   "search NAME=PATTERN...",
		Short: "Find objects by their tags",
		Long: `Search prints the objects that match every pattern, one a line, in order of their
bytes. A * at the end of a pattern, its start or both stands for any text; without
one the value must be exactly as given. Case matters. \* and \= are a plain * and =.

Quote the patterns, or the shell may expand them.`,
		Example: `  sluice search 'name=chem*'
  sluice search 'date=*/2017' 'deck=*reconnect*'
  sluice search 'reviewed=*' --count`,
		Args:              arguments(1, many),
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE:              s.run,
	}
	cmd.Flags().BoolVar(&s.count, "count", false, "print only the number of objects")
	cmd.Flags().Var(&s.limit, "limit", "stop after N objects")
	s.addFlags(cmd)
	return cmd
}

func (s *search) run(cmd *cobra.Command, args []string) error {
	if _, err := dart.ParsePatterns(args); err != nil {
		return asUsage(err)
	}
	q, none := client.Search{Patterns: args, Limit: int64(s.limit)}, given(cmd, "limit") && s.limit == 0
	return s.use(cmd.Context(), func(ctx context.Context, c *client.Client) (err error) {
		if s.count {
			var count int64
			if !none {
				count, err = c.CountMatches(ctx, q)
			}
			if err == nil {
				s.printf("%d\n", count)
			}
			return err
		} else if none {
			return nil
		}
		return printLines(s.out, c.Search(ctx, q), func(line []byte, object string) []byte {
			return append(append(line, object...), '\n')
		})
	})
}
