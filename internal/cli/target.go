package cli

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/sluicedb/sluice/client"
	"github.com/sluicedb/sluice/internal/catalog"
	"github.com/sluicedb/sluice/internal/fault"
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
	uncatalogued := errors.Is(err, client.ErrConflict) && !t.holds(catalog.DirName)
	if (errors.Is(err, client.ErrNotFound) || uncatalogued) && t.holds(catalog.EtcdDirName) {
		return fmt.Errorf("%v: %w; a reneg daemon keeps a catalog there in etcd, which only --addr reaches", t, err)
	} else if errors.Is(err, client.ErrNotFound) {
		return fmt.Errorf("%v: %w", t, err)
	}
	return err
}
