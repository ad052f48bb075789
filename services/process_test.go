package services_test

import (
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	healthpb "google.golang.org/grpc/health/grpc_health_v1"
	reflectionpb "google.golang.org/grpc/reflection/grpc_reflection_v1"

	"github.com/sluicedb/sluice/client"
	"github.com/sluicedb/sluice/internal/testnet"
	"github.com/sluicedb/sluice/services"
)

func TestHealthAndReflection(t *testing.T) {
	t.Parallel()
	c := newCluster(t, "query", "reneg", "shuffle", "store")
	for role, service := range map[string]string{
		"query": "sluice.v1.QueryService", "reneg": "sluice.v1.EpochService", "shuffle": "sluice.v1.WriteService", "store": "sluice.peer.v1.StoreService",
	} {
		conn := plainConn(t, c.processes[role].Addr())
		if resp, err := healthpb.NewHealthClient(conn).Check(t.Context(), &healthpb.HealthCheckRequest{}); resp.GetStatus() != healthpb.HealthCheckResponse_SERVING {
			t.Errorf("%s: health is %v (%v)", role, resp, err)
		}
		stream, err := reflectionpb.NewServerReflectionClient(conn).ServerReflectionInfo(t.Context())
		ok(t, err)
		ok(t, stream.Send(&reflectionpb.ServerReflectionRequest{MessageRequest: &reflectionpb.ServerReflectionRequest_ListServices{}}))
		resp, err := stream.Recv()
		for _, name := range []string{service, "sluice.v1.ClusterService", "sluice.v1.TableService"} {
			if !slices.ContainsFunc(resp.GetListServicesResponse().GetService(), func(s *reflectionpb.ServiceResponse) bool { return s.Name == name }) {
				t.Errorf("%s does not list %s: %v (%v)", role, name, resp, err)
			}
		}
	}
}

func TestReadinessAndMetrics(t *testing.T) {
	c := newCluster(t)
	// Start does not tell which port it picked for HTTP, so one is picked here.
	l, err := net.Listen("tcp", "127.0.0.1:0")
	ok(t, err)
	ok(t, l.Close())
	c.configure(func(config *services.Config) { config.HTTP = l.Addr().String() }, "reneg")
	c.configure(func(config *services.Config) { config.Zone = "rack-1" })
	web := http.Client{Transport: &http.Transport{DisableKeepAlives: true}}
	get := func(path string) string {
		resp, err := web.Get("http://" + l.Addr().String() + path)
		ok(t, err)
		defer resp.Body.Close()
		body, err := io.ReadAll(resp.Body)
		ok(t, err)
		return fmt.Sprintf("%d %s", resp.StatusCode, body)
	}

	c.start("query", "reneg", "shuffle")
	conn := c.dial("query")
	if s, err := conn.Status(t.Context()); err != nil || s.Ready || get("/ready") != "503 no store daemon is alive\n" {
		t.Errorf("without a store the status is %+v (%v), and /ready says %q", s, err, get("/ready"))
	}
	if got := get("/live"); got != "200 alive\n" {
		t.Errorf("/live says %q", got)
	}
	watch, err := healthpb.NewHealthClient(plainConn(t, c.processes["query"].Addr())).Watch(t.Context(), &healthpb.HealthCheckRequest{Service: "ready"})
	ok(t, err)
	if resp, err := watch.Recv(); resp.GetStatus() != healthpb.HealthCheckResponse_NOT_SERVING {
		t.Errorf("a watcher is told %v (%v)", resp, err)
	}
	_, err = client.NewWriter[row](t.Context(), conn, client.EpochSpec{Dataset: "run", Key: "key"})
	wantError(t, err, client.ErrUnavailable, "no store daemon is alive")

	c.start("store")
	eventually(t, "the cluster is ready", func() bool { return get("/ready") == "200 ready\n" })
	if resp, err := watch.Recv(); resp.GetStatus() != healthpb.HealthCheckResponse_SERVING {
		t.Errorf("a watcher is then told %v (%v)", resp, err)
	}
	s, err := conn.Status(t.Context())
	ok(t, err)
	for _, m := range s.Members {
		if m.Addr != c.processes[m.Role].Addr() || m.State != "alive" || (m.Volume != "" && m.Zone == "rack-1") != (m.Role == "store") || m.Leader != (m.Role == "reneg") {
			t.Errorf("wrong member %+v", m)
		}
	}
	w := c.writer(conn, 1)
	defer w.Close()
	metrics := get("/metrics")
	for _, want := range []string{
		`grpc_server_handled_total{grpc_code="OK",grpc_method="Status"`, `sluice_members{role="store",state="alive"} 1`,
		`sluice_members{role="store",state="dead"} 0`, "sluice_leader 1", "sluice_term 1", "sluice_open_epochs 1", "sluice_lacking_epochs 0", "sluice_ready 1",
	} {
		if !strings.Contains(metrics, "\n"+want) {
			t.Errorf("/metrics lacks %s", want)
		}
	}
}

func TestHealthyWorkLogsNoWarnings(t *testing.T) {
	t.Parallel()
	c := newCluster(t, "query", "reneg", "shuffle", "store")
	conn := c.dial("query")
	c.commit(conn, 1, 10_000)
	for _, err := range client.Rows[row](t.Context(), conn, client.Query{Dataset: "run", Limit: 5}) {
		ok(t, err)
	}
	_, err := conn.Remove(t.Context(), "run", client.Epochs{})
	ok(t, err)
	c.stop("reneg") // which waits until its calls have been logged
	if c.logged("level=WARN")+c.logged("level=ERROR") > 0 {
		t.Error("the daemons logged warnings")
	}
}

func TestStopInMidEpochAndRestart(t *testing.T) {
	for _, role := range []string{"reneg", "shuffle", "store"} {
		t.Run(role, func(t *testing.T) {
			t.Parallel()
			c := newCluster(t, "query", "reneg", "shuffle", "store")
			conn, batch := c.dial("query"), rows(10_000)
			c.commit(conn, 1, 100)

			w, failed := c.writer(conn, 2), make(chan error)
			for range 20 {
				ok(t, w.Write(batch...))
			}
			go func() {
				var err error
				for err == nil {
					err = w.Write(batch...)
				}
				failed <- err
			}()
			c.stop(role)
			wantError(t, <-failed, client.ErrAborted, "")
			if _, _, err := conn.Count(t.Context(), client.Query{Dataset: "run"}); role != "shuffle" {
				wantError(t, err, client.ErrUnavailable, role)
			}

			c.start(role)
			c.commit(conn, 2, 30)
			if n, _, err := conn.Count(t.Context(), client.Query{Dataset: "run"}); n != 130 || err != nil {
				t.Errorf("counted %d rows (%v), want 130", n, err)
			}
			if left, err := os.ReadDir(filepath.Join(c.configs["store"].Data, "_staging")); len(left) > 0 || err != nil {
				t.Errorf("%v remain in staging (%v)", left, err)
			}
		})
	}
}

func TestAnIdleWriterDelaysNoStop(t *testing.T) {
	for _, role := range []string{"reneg", "shuffle"} {
		t.Run(role, func(t *testing.T) {
			t.Parallel()
			c := newCluster(t, "reneg", "shuffle", "store")
			w := c.writer(c.dial("shuffle"), 1)
			if c.stop(role); c.logged("cutting off") > 0 {
				t.Error("the daemon waited for the writer until it lost patience")
			}
			_, err := w.Commit()
			wantError(t, err, client.ErrAborted, "shut down")
		})
	}
}

func TestWrongConfigurations(t *testing.T) {
	// Had Start got as far as binding, it would complain that this port is taken.
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	ok(t, err)
	defer taken.Close()
	addr := taken.Addr().String()
	_, port, _ := net.SplitHostPort(addr)
	secret, token := testnet.File(t, theSecret), testnet.File(t, writeToken)
	ca, cert, key := testnet.Certificates(t, "localhost")
	with := func(c services.Credentials) services.Config {
		return services.Config{Role: "store", Listen: addr, Credentials: c}
	}
	for _, test := range []struct {
		config services.Config
		phrase string
	}{
		{services.Config{Role: "all", Listen: "0.0.0.0:" + port}, "--insecure"},
		{services.Config{Role: "all", Listen: ":" + port}, "--insecure"},
		{services.Config{Role: "all", Listen: addr, HTTP: ":" + port}, "--insecure"},
		{services.Config{Role: "all", Listen: port}, "is not HOST:PORT"},
		{services.Config{Role: "all", Listen: addr, Join: []string{"127.0.0.1"}}, "is not HOST:PORT"},
		{services.Config{Role: "all", Listen: ":" + port, Credentials: services.Credentials{Cert: cert, Key: key}}, "--insecure"},
		{with(services.Credentials{TokenFile: token}), "also need --secret-file"},
		{with(services.Credentials{SecretFile: testnet.File(t, "hunter2")}), "at least 32 characters"},
		{with(services.Credentials{SecretFile: "hunter2"}), "takes the name of a file"},
		{with(services.Credentials{SecretFile: secret, TokenFile: testnet.File(t, writeToken+"\nhunter2")}), "line 2: a token needs at least 16"},
		{with(services.Credentials{SecretFile: secret, TokenFile: testnet.File(t, "hunter2 hunter2 hunter2")}), "without spaces"},
		{with(services.Credentials{SecretFile: secret, TokenFile: testnet.File(t, "\n")}), "holds no token"},
		{with(services.Credentials{SecretFile: secret, TokenFile: secret}), "is also a token"},
		{with(services.Credentials{SecretFile: secret, TokenFile: token, ReadTokenFile: token}), "would not be read-only"},
		{with(services.Credentials{SecretFile: secret, Cert: cert}), "go together"},
		{with(services.Credentials{SecretFile: secret, Cert: ca, Key: key}), "does not match"},
		{with(services.Credentials{SecretFile: secret, ClientCA: ca}), "needs --tls-cert"},
		{with(services.Credentials{SecretFile: secret, Cert: cert, Key: key, ClientCA: key}), "holds no PEM certificate"},
		{services.Config{Role: "store", Listen: addr, Zone: strings.Repeat("z", 600)}, "a zone is up to 63"},
		{services.Config{Role: "reneg", Listen: addr, Ack: "never"}, "last-write or last-flush"},
		{services.Config{Role: "reneg", Listen: addr, Catalog: "raft"}, "dir or etcd"},
		{services.Config{Role: "reneg", Listen: addr, Catalog: "dir", Peers: []string{addr}}, "for a single reneg"},
		{services.Config{Role: "reneg", Listen: addr, Peers: []string{addr, "127.0.0.1:1"}}, "list one or three"},
		{services.Config{Role: "reneg", Listen: addr, Peers: []string{addr, addr, addr}}, "twice"},
		{services.Config{Role: "reneg", Listen: addr, Peers: []string{"127.0.0.1:1", "127.0.0.1:2", "127.0.0.1:3"}}, "must list this daemon too"},
		{services.Config{Role: "reneg", Listen: addr, Peers: []string{addr}, Etcd: services.Etcd{Endpoints: []string{addr}}}, "give one of them"},
		{services.Config{Role: "reneg", Listen: addr, Etcd: services.Etcd{CA: ca}}, "need --etcd"},
		{services.Config{Role: "reneg", Listen: "127.0.0.1:0", Etcd: services.Etcd{Endpoints: []string{"https://me:hunter2@" + addr}}}, "--etcd-password-file"},
		{services.Config{Role: "reneg", Listen: "127.0.0.1:0", Etcd: services.Etcd{Endpoints: []string{"http://" + addr}, CA: ca}}, "would not use the TLS"},
		{services.Config{Role: "reneg", Listen: "127.0.0.1:0", Etcd: services.Etcd{Endpoints: []string{addr}, User: "me"}}, "go together"},
		{services.Config{Role: "stor", Listen: addr}, "the roles are shuffle, reneg, store, query and all"},
	} {
		test.config.Data, test.config.Log = t.TempDir(), slog.New(slog.DiscardHandler)
		p, err := services.Start(t.Context(), test.config)
		if err == nil {
			p.Stop()
		}
		if wantError(t, err, client.ErrInvalid, test.phrase); strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q gives a secret away", err)
		}
	}
}
