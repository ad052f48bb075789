package cli

import (
	"context"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/sluicedb/sluice/client"
	"github.com/sluicedb/sluice/internal/rangetable"
)

// tableWriter holds the flags of the commands that write to a table.
type tableWriter struct {
	target
	budget
}

func (w *tableWriter) addFlags(cmd *cobra.Command) {
	cmd.Flags().Var(&w.memory, "memory", "budget of the store, of which tables get a quarter (default 256MiB)")
	w.target.addFlags(cmd)
	cmd.PreRunE = func(cmd *cobra.Command, _ []string) error { return w.refuseRemote(cmd, "memory") }
}

type kvPut struct {
	*console
	tableWriter
	valueFrom string
}

func newKVPut(con *console) *cobra.Command {
	p := &kvPut{console: con}
	cmd := &cobra.Command{
		Use:   "put TABLE KEY (VALUE | --value-from FILE)",
		Short: "Set a key",
		Long:  "Put sets a key, creating the table if need be. It returns once that is synced.",
		Example: `  sluice kv put notes run/200 'shock reaches the wall'
  sluice kv put plots spectrum --value-from spectrum.png
  sluice kv put results -- least-x -4.5`,
		Args:              arguments(2, 3),
		ValidArgsFunction: p.completeTable(cobra.ShellCompDirectiveNoFileComp),
		RunE:              p.run,
	}
	cmd.Flags().StringVar(&p.valueFrom, "value-from", "", "take the bytes of `FILE` as the value (- is standard input)")
	p.addFlags(cmd)
	return cmd
}

func (p *kvPut) run(cmd *cobra.Command, args []string) error {
	key, err := parseKey(args[1])
	if err != nil {
		return err
	}
	var value []byte
	switch {
	case len(args) == 3:
		value, err = []byte(args[2]), refuse(cmd, "with a VALUE", "value-from")
	case p.valueFrom == "":
		err = usagef("give the VALUE after the key, or a file with --value-from")
	default:
		value, err = interruptible(cmd.Context(), func() ([]byte, error) { return readText(p.valueFrom, readValue) })
	}
	if err != nil {
		return err
	}
	return p.create(cmd.Context(), func(ctx context.Context, c *client.Client) error {
		return c.Table(args[0]).Put(ctx, key, value)
	}, p.clientOptions(p.err)...)
}

// readValue reads no further than it takes to refuse a large file.
func readValue(name string, r io.Reader) ([]byte, error) {
	value, err := io.ReadAll(io.LimitReader(r, rangetable.MaxValue+1))
	if len(value) > rangetable.MaxValue {
		err = fmt.Errorf("%s has more than %d bytes, the limit of a value", name, rangetable.MaxValue)
	}
	return value, err
}

func newKVDel(con *console) *cobra.Command {
	var w tableWriter
	cmd := &cobra.Command{
		Use:               "del TABLE KEY...",
		Short:             "Delete keys",
		Long:              "Del deletes keys from a table. One that is not there is not a failure.",
		Example:           "  sluice kv del notes run/200 run/400",
		Args:              arguments(2, many),
		ValidArgsFunction: w.completeTable(cobra.ShellCompDirectiveNoFileComp),
	}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		var ops []client.Op
		for _, text := range args[1:] {
			key, err := parseKey(text)
			if err != nil {
				return err
			}
			ops = append(ops, client.Op{Key: key, Delete: true})
		}
		return w.use(cmd.Context(), func(ctx context.Context, c *client.Client) error {
			table := c.Table(args[0])
			// Any write would create a table whose name was mistyped.
			if _, _, err := table.Get(ctx, ops[0].Key); err != nil {
				return err
			}
			return table.Load(ctx, ops...)
		}, w.clientOptions(con.err)...)
	}
	w.addFlags(cmd)
	return cmd
}
