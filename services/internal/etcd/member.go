package etcd

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"os"
	"slices"
	"sync/atomic"
	"time"

	"go.etcd.io/bbolt"
	"go.etcd.io/etcd/client/pkg/v3/transport"
	"go.etcd.io/etcd/client/pkg/v3/types"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/server/v3/config"
	"go.etcd.io/etcd/server/v3/etcdserver"
	"go.etcd.io/etcd/server/v3/etcdserver/api/etcdhttp"
	"go.etcd.io/etcd/server/v3/etcdserver/api/v3client"
	"go.etcd.io/etcd/server/v3/features"
	"go.etcd.io/etcd/server/v3/storage/datadir"
	"go.etcd.io/etcd/server/v3/storage/wal"
)

// etcd reserves two segments of its log, by default of 64 MB each.
func init() { wal.SegmentSizeBytes = 2 * maxValue }

// member runs etcd's server without package embed, which would bring listeners
// of its own, a JSON gateway and trace exporters.
type member struct {
	Embedded
	dir    string
	unlock func()
	urls   []string // of all members
	tls    transport.TLSInfo
	web    *http.Server
	others *http.Client

	// Open sets these, and last of all raft.
	peers  []string // the other members' URLs
	server *etcdserver.EtcdServer
	raft   atomic.Pointer[http.Handler]
}

func (m *member) hasLog() bool { return wal.Exist(datadir.ToWALDir(m.dir)) }

func (m *member) Open(ctx context.Context) (*Store, error) {
	urls, self := m.urls, 0
	c := m.config()
	if len(urls) == 0 {
		// A single member neither listens nor dials, and with nobody to wait for it elects itself at once.
		urls, c.TickMs, c.ElectionTicks = []string{"http://127.0.0.1:0"}, 25, 2
	} else {
		var err error
		if self, err = m.Self(ctx); err != nil {
			return nil, err
		}
		m.peers = slices.Delete(slices.Clone(urls), self, self+1)
		if !m.hasLog() {
			if c.NewCluster, err = m.seekAdmission(ctx, urls[self]); err == nil {
				err = os.RemoveAll(c.MemberDir()) // what a try that failed has left
			}
			if err != nil {
				return nil, err
			}
		}
	}
	for _, url := range urls {
		parsed, err := types.NewURLs([]string{url})
		if err != nil {
			return nil, err
		}
		c.InitialPeerURLsMap[url] = parsed
	}
	// Client URLs serve only as etcd's mark of a member that has run.
	c.Name = urls[self]
	c.PeerURLs, c.ClientURLs = c.InitialPeerURLsMap[c.Name], c.InitialPeerURLsMap[c.Name]
	server, err := etcdserver.NewServer(c)
	if err != nil {
		return nil, fmt.Errorf("starting etcd in %s: %w", m.dir, err)
	}
	server.Start()
	m.server = server
	m.raft.Store(new(etcdhttp.NewPeerHandler(c.Logger, server)))
	return &Store{client: v3client.New(server), prefix: "/sluice", log: m.Log, name: c.Name, member: m}, nil
}

func (m *member) config() config.ServerConfig {
	log := zapTo(m.Log)
	return config.ServerConfig{
		DataDir: m.dir, Logger: log, PeerTLSInfo: m.tls, ServerFeatureGate: features.NewDefaultServerFeatureGate("sluice", log),
		InitialPeerURLsMap: types.URLsMap{}, InitialClusterToken: "sluice", NewCluster: true, BootstrapTimeout: time.Second,
		TickMs: 100, ElectionTicks: 10, InitialElectionTickAdvance: true, PreVote: true, MaxLearners: 1,
		// The log is in memory until a snapshot, and entries may be large.
		SnapshotCount: 1000, SnapshotCatchUpEntries: 500, MaxSnapFiles: 2, MaxWALFiles: 2,
		// Nothing reads history. Every five minutes etcd drops all but so many revisions.
		AutoCompactionMode: "revision", AutoCompactionRetention: 100,
		QuotaBackendBytes: cmp.Or(m.Quota, 4<<30), BootstrapDefragThresholdMegabytes: 64, BackendFreelistType: bbolt.FreelistMapType,
		MaxRequestBytes: maxValue + 1<<20, MaxTxnOps: 128,
		WarningApplyDuration: time.Second, WarningUnaryRequestDuration: time.Second,
		AuthToken: "simple", BcryptCost: 10, TokenTTL: 300, V2Deprecation: config.V2DeprDefault,
	}
}

// makeRoom drops all history, shrinks this member's file and lifts the alarm that stops writes.
func (m *member) makeRoom(ctx context.Context, client *clientv3.Client) error {
	now, err := client.Get(ctx, "/")
	if err != nil {
		return err
	}
	_, _ = client.Compact(ctx, now.Header.Revision, clientv3.WithCompactPhysical()) // fails if it is done already
	if err := m.server.Defragment(); err != nil {
		return err
	}
	_, err = client.AlarmDisarm(ctx, new(clientv3.AlarmMember))
	return err
}

// close spares the others an election. etcd's own Stop would wait seven seconds on one that has gone.
func (m *member) close() {
	self := m.server.MemberID()
	for _, other := range m.server.Cluster().Members() {
		if other.ID != self && m.server.Leader() == self {
			ctx, cancel := context.WithTimeout(context.Background(), time.Second)
			_ = m.server.MoveLeader(ctx, uint64(self), uint64(other.ID))
			cancel()
		}
	}
	m.server.HardStop()
}
