package cli

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/sluicedb/sluice/client"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/record"
)

const defaultData = "./sluice-data"

// target is where the data is: in a directory, or behind a daemon.
type target struct {
	data, addr  string
	credentials credentials
}

func (t *target) addFlags(cmd *cobra.Command) {
	cmd.Flags().StringVar(&t.data, "data", defaultData, "work on the data directory `DIR`, without daemons")
	cmd.Flags().StringVar(&t.addr, "addr", "", "work through the cluster that has a daemon at `HOST:PORT`, or at one of several with commas between")
	t.credentials.addFlags(cmd)
	_ = cmd.MarkFlagDirname("data")
	rivals(cmd, "data", "addr")
}

func (t *target) String() string {
	if t.addr != "" {
		return t.addr
	}
	return t.data
}

// refuseRemote objects to flags that only an embedded store would heed.
func (t *target) refuseRemote(cmd *cobra.Command, names ...string) error {
	if t.addr == "" {
		return nil
	}
	return refuse(cmd, "with --addr; give it to 'sluice serve store'", names...)
}

// connect does not mind a missing directory, which the first write creates.
func (t *target) connect(ctx context.Context, opts ...client.Option) (*client.Client, error) {
	if t.addr != "" {
		proof, err := t.credentials.options()
		if err != nil {
			return nil, asUsage(err)
		}
		c, err := client.Dial(ctx, t.addr, append(proof, opts...)...)
		return c, asUsage(err)
	}
	if info, err := os.Stat(t.data); err == nil && !info.IsDir() {
		return nil, fault.Invalid.Errorf("%s is not a directory", t.data)
	}
	return client.Open(t.data, opts...)
}

func (t *target) missing() bool {
	if t.addr != "" {
		return false
	}
	_, err := os.Stat(t.data)
	return errors.Is(err, fs.ErrNotExist)
}

func (t *target) holds(name string) bool {
	_, err := os.Stat(filepath.Join(t.data, name))
	return t.addr == "" && err == nil
}

// use runs work on data that should be there already.
func (t *target) use(ctx context.Context, work func(context.Context, *client.Client) error, opts ...client.Option) error {
	if t.missing() {
		return fault.NotFound.Errorf("there is no data directory %s; name yours with --data, or a cluster with --addr", t.data)
	}
	return t.create(ctx, work, opts...)
}

// create runs work that may be the first write.
func (t *target) create(ctx context.Context, work func(context.Context, *client.Client) error, opts ...client.Option) error {
	c, err := t.connect(ctx, opts...)
	if err != nil {
		return err
	}
	defer c.Close()
	_, err = interruptible(ctx, func() (struct{}, error) { return struct{}{}, work(ctx, c) })
	if errors.Is(err, client.ErrNotFound) && t.holds("_etcd") {
		return fmt.Errorf("%v: %w; a reneg daemon keeps a catalog there in etcd, which only --addr reaches", t, err)
	} else if errors.Is(err, client.ErrNotFound) {
		return fmt.Errorf("%v: %w", t, err)
	}
	return err
}

// collect gathers a sequence that ends at its first error.
func collect[T any](seq iter.Seq2[T, error]) ([]T, error) {
	all := []T{}
	for v, err := range seq {
		if err != nil {
			return nil, err
		}
		all = append(all, v)
	}
	return all, nil
}

func schemaOf(cols []client.Column) (*record.Schema, error) {
	out := make([]record.Column, len(cols))
	for i, c := range cols {
		out[i] = record.Column{Name: c.Name, Type: record.Type(c.Type), Nullable: c.Nullable}
	}
	return record.NewSchema(out)
}

func columnsOf(schema *record.Schema) []client.Column {
	var out []client.Column
	for _, c := range schema.Columns() {
		out = append(out, client.Column{Name: c.Name, Type: client.Type(c.Type), Nullable: c.Nullable})
	}
	return out
}

// drain lends each batch of a result to use, and returns the number of rows.
func drain(result *client.Result, use func(*record.Batch) error) (rows int64, err error) {
	schema, err := schemaOf(result.Columns())
	if err != nil {
		return 0, err
	}
	for batch, err := range result.Batches() {
		b := record.Batch{Schema: schema, Data: batch.Data, Heap: batch.Heap}
		if err == nil {
			err = use(&b)
		}
		if err != nil {
			return rows, err
		}
		rows += int64(b.Len())
	}
	return rows, nil
}

// fetch runs a query and lends each batch to use.
func fetch(ctx context.Context, c *client.Client, q client.Query, use func(*record.Batch) error) (int64, client.Stats, error) {
	result, err := c.Query(ctx, q)
	if err != nil {
		return 0, client.Stats{}, err
	}
	defer result.Close()
	rows, err := drain(result, use)
	return rows, result.Stats(), err
}
