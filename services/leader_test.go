package services_test

import (
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"go.etcd.io/etcd/client/pkg/v3/transport"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/server/v3/embed"
	"go.etcd.io/etcd/server/v3/etcdserver/api/v3client"
	"go.uber.org/zap"

	"github.com/sluicedb/sluice/client"
	"github.com/sluicedb/sluice/internal/testnet"
	"github.com/sluicedb/sluice/services"
)

var renegs = []string{"reneg", "reneg2", "reneg3"}

// withPeers prepares three reneg daemons that know each other by host name.
func withPeers(t *testing.T) *testCluster {
	c := newCluster(t)
	var peers []string
	for _, name := range renegs {
		addr := testnet.FreeAddr(t)
		c.configure(func(config *services.Config) { config.Listen = addr }, name)
		peers = append(peers, strings.Replace(addr, "127.0.0.1", "localhost", 1))
	}
	c.configure(func(config *services.Config) { config.Peers = peers }, renegs...)
	return c
}

func TestEachRenegInTurnLosesItsDisk(t *testing.T) {
	t.Parallel()
	c := withPeers(t)
	c.secure()
	c.start("query", "shuffle", "store", "reneg", "reneg2")
	c.awaitMissing("reneg", "has no catalog yet, and waits for")
	c.start("reneg3")
	c.awaitReady(renegs...)
	conn := c.dial("query")
	leader, term := c.awaitLeader(conn)
	c.commit(conn, 0, 10)

	// In the end no disk is left that the first epoch was written to.
	for i, name := range renegs {
		c.stop(name)
		next, nextTerm := c.awaitLeader(conn)
		if nextTerm < term || name == leader && nextTerm == term {
			t.Errorf("%s in term %d was followed by %s in term %d", leader, term, next, nextTerm)
		}
		c.commit(conn, int64(i+1), 10)
		c.configure(func(config *services.Config) { config.Data = t.TempDir() }, name)
		c.start(name)
		c.awaitReady(name)
		leader, term = c.awaitLeader(conn)
	}
	c.wantRows(conn, 40)
}

func TestTwoEmptyDisksDoNotReplaceTheCatalog(t *testing.T) {
	t.Parallel()
	c := withPeers(t)
	c.start("query", "shuffle", "store", "reneg", "reneg2", "reneg3")
	conn := c.dial("query")
	c.awaitLeader(conn)
	c.commit(conn, 0, 10)
	c.awaitReady(renegs...)
	disk := c.configs["reneg2"].Data
	for _, name := range renegs {
		c.stop(name)
	}

	c.configure(func(config *services.Config) { config.Data = t.TempDir() }, "reneg2", "reneg3")
	c.start("reneg2", "reneg3")
	c.awaitMissing("reneg2", "connection refused")
	c.start("reneg")
	c.awaitMissing("reneg2", "it has the catalog, but no quorum")
	c.awaitMissing("reneg", "etcd has no quorum, which takes 2 of its 3")

	c.stop("reneg2")
	c.configure(func(config *services.Config) { config.Data = disk }, "reneg2")
	c.start("reneg2")
	c.awaitLeader(conn)
	c.wantRows(conn, 10)
}

func TestRenegsWithSeparateCatalogs(t *testing.T) {
	t.Parallel()
	c := newCluster(t, "reneg", "reneg2", "shuffle", "store")
	c.awaitMissing("store", "have separate catalogs")
	_, err := c.dial("reneg").Remove(t.Context(), "run", client.Epochs{})
	wantError(t, err, client.ErrUnavailable, "a cluster has one")
}

func TestCatalogFollowsTheDirectory(t *testing.T) {
	t.Parallel()
	together, apart := []string{"all"}, []string{"reneg", "store", "shuffle", "query"}
	for want, order := range map[string][][]string{"_etcd": {apart, together}, "_catalog": {together, apart}} {
		c, dir := newCluster(t), t.TempDir()
		c.configure(func(config *services.Config) { config.Data = dir })
		for i, names := range order {
			c.start(names...)
			conn := c.dial(names[0])
			c.awaitLeader(conn)
			c.commit(conn, int64(i), 10)
			c.wantRows(conn, int64(10*i+10))
			for _, name := range names {
				c.stop(name)
			}
		}
		for _, name := range []string{"_etcd", "_catalog"} {
			if _, err := os.Stat(filepath.Join(dir, name)); (err == nil) != (name == want) {
				t.Errorf("after %v, %s: %v", order, name, err)
			}
			ok(t, os.MkdirAll(filepath.Join(dir, name), 0o700))
		}
		_, err := services.Start(t.Context(), c.configs["all"])
		wantError(t, err, client.ErrInvalid, "holds two catalogs")
	}
}

// startEtcd returns an etcd that wants a client certificate and a password.
func startEtcd(t *testing.T) services.Etcd {
	ca, cert, key := testnet.Certificates(t, "127.0.0.1")
	config := embed.NewConfig()
	config.Dir, config.ZapLoggerBuilder, config.EnableGRPCGateway, config.BcryptCost = t.TempDir(), embed.NewZapLoggerBuilder(zap.NewNop()), false, 4
	config.ListenPeerUrls, config.ListenClientUrls = []url.URL{{Scheme: "http", Host: testnet.FreeAddr(t)}}, []url.URL{{Scheme: "https", Host: testnet.FreeAddr(t)}}
	config.AdvertisePeerUrls, config.AdvertiseClientUrls = config.ListenPeerUrls, config.ListenClientUrls
	config.InitialCluster = config.InitialClusterFromName(config.Name)
	config.ClientTLSInfo = transport.TLSInfo{CertFile: cert, KeyFile: key, TrustedCAFile: ca, ClientCertAuth: true}
	server, err := embed.StartEtcd(config)
	ok(t, err)
	t.Cleanup(server.Close)
	<-server.Server.ReadyNotify()
	admin := v3client.New(server.Server)
	t.Cleanup(func() { _ = admin.Close() })
	done := func(_ any, err error) { ok(t, err) }
	done(admin.UserAdd(t.Context(), "root", "unused"))
	done(admin.UserGrantRole(t.Context(), "root", "root"))
	done(admin.UserAdd(t.Context(), "sluice", "hunter2"))
	done(admin.RoleAdd(t.Context(), "sluice"))
	done(admin.RoleGrantPermission(t.Context(), "sluice", "/sluice/", "/sluice0", clientv3.PermissionType(clientv3.PermReadWrite)))
	done(admin.UserGrantRole(t.Context(), "sluice", "sluice"))
	done(admin.AuthEnable(t.Context()))
	return services.Etcd{Endpoints: []string{config.ListenClientUrls[0].Host}, CA: ca, Cert: cert, Key: key, User: "sluice", PasswordFile: testnet.File(t, "hunter2\n")}
}

func TestOwnEtcd(t *testing.T) {
	t.Parallel()
	etcd := startEtcd(t)
	c, proxy := newCluster(t), testnet.NewProxy(t, etcd.Endpoints[0])
	c.configure(func(config *services.Config) { config.Etcd = etcd }, renegs...)
	c.configure(func(config *services.Config) { config.Etcd.Endpoints = []string{"https://" + proxy.Addr} }, "reneg")
	c.start("query", "shuffle", "store", "reneg")
	conn := c.dial("query")
	_, term := c.awaitLeader(conn)
	c.start("reneg2")
	c.commit(conn, 0, 10)

	// The leader is cut off from etcd alone, with an epoch open, and at first knows nothing of it.
	w := c.writer(conn, 1)
	ok(t, w.Write(rows(10)...))
	thaw := proxy.Freeze()
	eventually(t, "the other leads", func() bool { name, next := c.awaitLeader(conn); return name == "reneg2" && next > term })
	thaw()
	if _, err := w.Commit(); err == nil {
		t.Error("a deposed leader committed an epoch")
	}
	c.commit(conn, 1, 5)
	c.stop("reneg2")
	eventually(t, "the first leads again", func() bool { name, _ := c.awaitLeader(conn); return name == "reneg" })
	c.wantRows(conn, 15)

	other := newCluster(t)
	other.configure(func(config *services.Config) { config.Etcd, config.Cluster = etcd, "other" })
	other.start("all")
	other.awaitLeader(other.dial("all"))
	_, _, err := other.dial("all").Count(t.Context(), client.Query{Dataset: "run"})
	wantError(t, err, client.ErrNotFound, "nor any other")
	for phrase, spoil := range map[string]func(*services.Etcd){
		"authentication failed": func(e *services.Etcd) { e.PasswordFile = testnet.File(t, "hunter3") },
		"permission denied":     func(e *services.Etcd) { e.Prefix = "/elsewhere" },
	} {
		other.stop("all")
		other.configure(func(config *services.Config) { config.Etcd = etcd; spoil(&config.Etcd) })
		other.start("all")
		other.awaitMissing("all", phrase)
	}
	if left, _ := os.ReadDir(c.configs["reneg"].Data); len(left) > 0 || c.logged("hunter")+other.logged("hunter") > 0 {
		t.Errorf("the data directory holds %v, or a password was logged", left)
	}
}
