package cli

import (
	"bytes"
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/sluicedb/sluice/client"
)

func newKVGet(con *console) *cobra.Command {
	var t target
	var raw bool
	cmd := &cobra.Command{
		Use:   "get TABLE KEY",
		Short: "Print a key's value",
		Long: `Get prints the value and a newline, or fails if the table has no such key. On a
terminal, a value that is not plain text is shown in $'...' quotes.`,
		Example:           "  sluice kv get notes run/200\n  sluice kv get plots spectrum --raw > spectrum.png",
		Args:              arguments(2, 2),
		ValidArgsFunction: t.completeTable(cobra.ShellCompDirectiveNoFileComp),
	}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		key, err := parseKey(args[1])
		if err != nil {
			return err
		}
		return t.use(cmd.Context(), func(ctx context.Context, c *client.Client) error {
			value, found, err := c.Table(args[0]).Get(ctx, key)
			if err != nil {
				return err
			} else if !found {
				return fmt.Errorf("table %s has no key %.200q", args[0], key)
			}
			if isTerminal(con.out.to) && !isPlain(value, "\t\n") {
				value = appendField(nil, value, true)
			}
			if con.printf("%s", value); !raw {
				con.printf("\n")
			}
			return nil
		})
	}
	cmd.Flags().BoolVar(&raw, "raw", false, "add no newline, so that a file gets the value byte for byte")
	t.addFlags(cmd)
	return cmd
}

type kvScan struct {
	*console
	target
	from, to, prefix string
	limit            natural
}

func newKVScan(con *console) *cobra.Command {
	s := &kvScan{console: con}
	cmd := &cobra.Command{
		Use:   "scan TABLE",
		Short: "Print key<TAB>value lines in order of key",
		Long: `Scan prints the pairs with from <= key <= to, comparing bytes. A key or value that
is not plain text on one line is written in the shell's $'...' quotes, so that
'sluice kv import' reads the output back exactly.`,
		Example: `  sluice kv scan notes
  sluice kv scan notes --from run/200 --to run/400
  sluice kv scan notes --prefix run/ --limit 10`,
		Args:              arguments(1, 1),
		ValidArgsFunction: s.completeTable(cobra.ShellCompDirectiveNoFileComp),
		RunE:              s.run,
	}
	f := cmd.Flags()
	f.StringVar(&s.from, "from", "", "least key `K`, inclusive")
	f.StringVar(&s.to, "to", "", "greatest key `K`, inclusive")
	f.StringVar(&s.prefix, "prefix", "", "only the keys that begin with `P`")
	f.Var(&s.limit, "limit", "stop after N pairs")
	completeFlag(cmd, cobra.NoFileCompletions, "from", "to", "prefix")
	s.addFlags(cmd)
	return cmd
}

func (s *kvScan) keys() (keys client.Scan, err error) {
	parse := func(flag, text string) []byte {
		key, wrong := parseKey(text)
		if wrong != nil && text != "" {
			err = usagef("--%s: %w", flag, wrong)
		}
		return key
	}
	keys = client.Scan{From: parse("from", s.from), To: parse("to", s.to), Prefix: parse("prefix", s.prefix), Limit: int64(s.limit)}
	if err == nil && s.to != "" && bytes.Compare(keys.From, keys.To) > 0 {
		err = usagef("--from %.40q is after --to %.40q; keys are in order of their bytes", keys.From, keys.To)
	}
	return keys, err
}

func (s *kvScan) run(cmd *cobra.Command, args []string) error {
	keys, err := s.keys()
	if err != nil {
		return err
	}
	none := given(cmd, "limit") && s.limit == 0
	if none {
		keys.Limit = 1 // the table must exist all the same
	}
	return s.use(cmd.Context(), func(ctx context.Context, c *client.Client) error {
		return printLines(s.out, c.Table(args[0]).Scan(ctx, keys), func(line []byte, pair client.Pair) []byte {
			if none {
				return line
			}
			return appendPair(line, pair)
		})
	})
}
