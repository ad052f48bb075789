package cli

import (
	"bufio"
	"cmp"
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
			var m client.Matches
			if !none {
				m, err = c.CountMatches(ctx, q)
			}
			if err == nil {
				s.printf("%d\n", m.Count)
			}
			return err
		} else if none {
			return nil
		}
		w := bufio.NewWriterSize(s.out, 64<<10)
		for object, err := range c.Search(ctx, q) {
			if err == nil {
				_, err = w.Write(append(append(w.AvailableBuffer(), object...), '\n'))
			}
			if err != nil {
				return cmp.Or(err, w.Flush()) // so that the output ends at a whole line
			}
		}
		return w.Flush()
	})
}
