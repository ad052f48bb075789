package etcd

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"go.etcd.io/etcd/client/pkg/v3/transport"
	"go.etcd.io/etcd/server/v3/etcdserver/api/rafthttp"

	"github.com/sluicedb/sluice/internal/catalog"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/rpc"
	"github.com/sluicedb/sluice/internal/vfs"
)

// Embedded is a member of etcd within this process. It has no port for clients.
type Embedded struct {
	// Data is the daemon's data directory.
	Data string
	// Members are the HOST:PORT at which all members listen, or none for a single one.
	Members []string
	// Self finds this one among them. It may fail while names do not resolve yet.
	Self     func(context.Context) (int, error)
	Listener net.Listener
	// Keys, unless nil, make the members use mutual TLS.
	Keys *rpc.Keys
	// Quota is in bytes; 0 means 4 GiB.
	Quota int64
	Log   *slog.Logger
}

// Prepare takes the directory, and begins to answer the other members.
func (e Embedded) Prepare() (_ Opener, err error) {
	m := &member{Embedded: e, dir: filepath.Join(e.Data, catalog.EtcdDirName)}
	if err := vfs.MakeDirs(vfs.OS, e.Data, catalog.EtcdDirName); err != nil {
		return nil, fmt.Errorf("preparing the data directory: %w", err)
	}
	if m.unlock, err = vfs.OS.Lock(m.path("lock")); errors.Is(err, vfs.ErrLocked) {
		return nil, fault.Conflict.Errorf("another reneg daemon is using %s; each needs a --data of its own", e.Data)
	} else if err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			m.Close()
		}
	}()
	scheme := "http://"
	if e.Keys != nil {
		scheme = "https://"
	}
	for _, addr := range e.Members {
		m.urls = append(m.urls, scheme+addr)
	}
	if err := cmp.Or(os.Chmod(m.dir, 0o700), m.checkMembers()); err != nil || len(e.Members) == 0 {
		return m, err
	}
	m.web = &http.Server{Handler: m, ReadHeaderTimeout: 10 * time.Second, IdleTimeout: 5 * time.Minute, ErrorLog: slog.NewLogLogger(e.Log.Handler(), slog.LevelDebug)}
	listener, others := net.Listener(impatientListener{e.Listener}), &http.Transport{DisableKeepAlives: true}
	if e.Keys != nil {
		listener, others.TLSClientConfig = tls.NewListener(listener, e.Keys.TLS()), e.Keys.TLS()
		err = m.writeKeys()
	}
	m.others = &http.Client{Transport: others, Timeout: 2 * admitTime}
	go func() { _ = m.web.Serve(listener) }() // until it is closed
	return m, err
}

// impatientListener bounds writes. etcd has one writer for each peer, and one that
// waited on an address that has vanished would keep the peer's next life waiting too.
type impatientListener struct{ net.Listener }

func (l impatientListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	return impatientConn{conn}, err
}

type impatientConn struct{ net.Conn }

func (c impatientConn) Write(data []byte) (int, error) {
	_ = c.SetWriteDeadline(time.Now().Add(rafthttp.DefaultConnWriteTimeout)) // else the write fails too
	return c.Conn.Write(data)
}

func (m *member) path(name string) string { return filepath.Join(m.dir, name) }

// checkMembers refuses another list than the one that etcd was founded with, which etcd itself would ignore.
func (m *member) checkMembers() error {
	now := cmp.Or(strings.Join(slices.Sorted(slices.Values(m.urls)), " "), "one member")
	was, err := os.ReadFile(m.path("members"))
	switch {
	case errors.Is(err, fs.ErrNotExist), err == nil && !m.hasLog():
		return vfs.Replace(vfs.OS, m.path("members"), m.path("members.new"), []byte(now))
	case err == nil && string(was) != now:
		return fault.Invalid.Errorf("the catalog in %s was made for %s, but --peers and --secret-file now give %s; "+
			"restore them, or start the reneg daemons on empty directories and run 'sluice recover'", m.dir, was, now)
	}
	return err
}

const keysFile, authorityFile = "daemon.pem", "authority.pem"

// writeKeys is for etcd, which takes certificates only from files. They go when the member stops.
func (m *member) writeKeys() error {
	key, err := x509.MarshalPKCS8PrivateKey(m.Keys.Daemon.PrivateKey)
	if err != nil {
		return err
	}
	block := func(kind string, der []byte) []byte { return pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}) }
	m.tls = transport.TLSInfo{CertFile: m.path(keysFile), KeyFile: m.path(keysFile), TrustedCAFile: m.path(authorityFile), ServerName: rpc.DaemonName}
	return errors.Join(
		os.WriteFile(m.path(keysFile), append(block("CERTIFICATE", m.Keys.Daemon.Certificate[0]), block("PRIVATE KEY", key)...), 0o600),
		os.WriteFile(m.path(authorityFile), block("CERTIFICATE", m.Keys.Authority.Raw), 0o600))
}

func (m *member) Close() {
	if m.web != nil {
		_ = m.web.Close()
		_, _ = os.Remove(m.path(keysFile)), os.Remove(m.path(authorityFile))
	}
	m.unlock()
}
