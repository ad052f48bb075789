// Package daemon has what each daemon is given, and what it offers to the process
// that runs it. These are kept here, and not beside the daemons, so that no other
// module can come to depend on them.
package daemon

import (
	"context"
	"log/slog"
	"time"

	"github.com/sluicedb/sluice/internal/catalog"
	"github.com/sluicedb/sluice/internal/cluster"
	"github.com/sluicedb/sluice/internal/vfs"
)

// Running is a daemon that has started.
type Running interface {
	// Close, which is called once, returns when the daemon's own work has ended.
	Close()
}

// ShuffleConfig configures a shuffle daemon.
type ShuffleConfig struct {
	Network cluster.Network
}

// QueryConfig configures a query daemon.
type QueryConfig struct {
	Network cluster.Network
	// CompactHot, unless it is 0, has the ranges that queries hit most compacted
	// at so many bytes a second. Failures to do so go to Log.
	CompactHot int64
	Log        *slog.Logger
}

// StoreConfig configures a store.
type StoreConfig struct {
	Network cluster.Network
	FS      vfs.FS
	// Dir is the data directory. Starting the store writes nothing there.
	Dir string
	// Memory is the budget in bytes for the rows of all open epochs; 0 means
	// 256 MiB. Id indexes, secondary indexes and tables each take up to a quarter more.
	Memory int64
	Log    *slog.Logger
	// Space, unless nil, measures the disk in bytes, and Full is then told
	// whenever the store runs out of room or has some again.
	Space func() (free, size int64, err error)
	Full  func(bool)
}

// Store is a running store.
type Store interface {
	Running
	// Volume returns the identity of the data directory, creating both if need be.
	Volume(context.Context) (string, error)
}

// RenegConfig configures a reneg daemon.
type RenegConfig struct {
	Network cluster.Network
	Catalog catalog.Catalog
	Log     *slog.Logger
	// IdleTimeout aborts an epoch that has waited this long for missing writers
	// with none connected; 0 means ten minutes.
	IdleTimeout time.Duration
	// Term is greater than that of every earlier leader of the catalog, or 0 if
	// the catalog has locks instead of leaders.
	Term int64
	// Replicas is the number of copies of tables, and of epochs that ask for no
	// number; 0 means two where there are two volumes.
	Replicas int
	// LastFlush makes new tables acknowledge writes in that mode, not in last-write.
	LastFlush bool
	// Maintain has leftovers tidied, failovers ordered and lost copies rebuilt in the background.
	Maintain bool
	// RebuildAfter is how long a store may be away before its copies are rebuilt
	// elsewhere; 0 means a minute.
	RebuildAfter time.Duration
}

// Reneg is a running reneg daemon.
type Reneg interface {
	Running
	// Health is as of the latest round of maintenance.
	Health() Health
}

// Health is what needs an operator's eye.
type Health struct {
	// LackingEpochs and LackingRegions have fewer readable copies than they should.
	LackingEpochs, LackingRegions int
	OpenEpochs                    int
}
