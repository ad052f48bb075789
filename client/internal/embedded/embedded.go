// Package embedded runs the four services in the caller's process, joined by
// direct calls. It is apart from package services so that the SDK links neither
// gossip nor a server.
package embedded

import (
	"log/slog"

	"google.golang.org/grpc"

	"github.com/sluicedb/sluice/internal/catalog"
	"github.com/sluicedb/sluice/internal/cluster"
	"github.com/sluicedb/sluice/internal/daemon"
	"github.com/sluicedb/sluice/internal/rpc"
	"github.com/sluicedb/sluice/querysvc"
	"github.com/sluicedb/sluice/renegsvc"
	"github.com/sluicedb/sluice/shufflesvc"
	"github.com/sluicedb/sluice/storesvc"
)

// Start starts the services on a data directory, without touching it. stop,
// which is called once, lets finished epochs commit and aborts the others.
func Start(c daemon.StoreConfig, log *slog.Logger) (conn grpc.ClientConnInterface, stop func(), err error) {
	n := new(network)
	c.Network, c.Log = n, log
	store, err := storesvc.New(c, &n.local)
	if err != nil {
		return nil, nil, err
	}
	reneg := renegsvc.New(daemon.RenegConfig{Network: n, Catalog: catalog.InDir(c.FS, c.Dir), Log: log}, &n.local)
	shuffle := shufflesvc.New(daemon.ShuffleConfig{Network: n}, &n.local)
	query := querysvc.New(daemon.QueryConfig{Network: n}, &n.local)
	return &n.local, func() {
		query.Close()
		reneg.Close()
		shuffle.Close()
		store.Close()
	}, nil
}

// network has one member in every role: this process.
type network struct{ local rpc.Local }

func (*network) Self() string                              { return "" }
func (*network) Members(string) []cluster.Member           { return []cluster.Member{{}} }
func (n *network) Control(string) grpc.ClientConnInterface { return &n.local }
func (n *network) Data(string) grpc.ClientConnInterface    { return &n.local }
