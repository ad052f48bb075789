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

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"
	reflectionpb "google.golang.org/grpc/reflection/grpc_reflection_v1"

	"github.com/sluicedb/sluice/client"
	"github.com/sluicedb/sluice/services"
)

func TestHealthAndReflection(t *testing.T) {
	t.Parallel()
	c := newCluster(t, "query", "reneg", "shuffle", "store")
	for role, service := range map[string]string{
		"query": "sluice.v1.QueryService", "reneg": "sluice.v1.EpochService", "shuffle": "sluice.v1.WriteService", "store": "sluice.peer.v1.StoreService",
	} {
		conn, err := grpc.NewClient("passthrough:///"+c.processes[role].Addr(), grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithNoProxy())
		ok(t, err)
		defer conn.Close()
		if resp, err := healthpb.NewHealthClient(conn).Check(t.Context(), &healthpb.HealthCheckRequest{}); resp.GetStatus() != healthpb.HealthCheckResponse_SERVING {
			t.Errorf("%s: health is %v (%v)", role, resp, err)
		}
		stream, err := reflectionpb.NewServerReflectionClient(conn).ServerReflectionInfo(t.Context())
		ok(t, err)
		ok(t, stream.Send(&reflectionpb.ServerReflectionRequest{MessageRequest: &reflectionpb.ServerReflectionRequest_ListServices{}}))
		resp, err := stream.Recv()
		for _, name := range []string{service, "sluice.v1.ClusterService"} {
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
	config := c.configs["query"]
	config.HTTP = l.Addr().String()
	c.configs["query"] = config
	web := http.Client{Transport: &http.Transport{DisableKeepAlives: true}}
	get := func(path string) string {
		resp, err := web.Get("http://" + config.HTTP + path)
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
	_, err = client.NewWriter[row](t.Context(), conn, client.Epoch{Dataset: "run", Key: "key"})
	wantError(t, err, client.ErrUnavailable, "no store daemon is alive")

	c.start("store")
	eventually(t, "the cluster is ready", func() bool { return get("/ready") == "200 ready\n" })
	s, err := conn.Status(t.Context())
	ok(t, err)
	for _, m := range s.Members {
		if m.Addr != c.processes[m.Role].Addr() || m.State != "alive" || (m.Volume != "") != (m.Role == "store") {
			t.Errorf("wrong member %+v", m)
		}
	}
	if want := `grpc_server_handled_total{grpc_code="OK",grpc_method="Status"`; !strings.Contains(get("/metrics"), want) {
		t.Errorf("/metrics lacks %s", want)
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
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.warnings.Len() > 0 {
		t.Errorf("the daemons logged:\n%s", &c.warnings)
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

func TestRefusedBeforeAnythingIsBound(t *testing.T) {
	// Had Start got as far as binding, it would complain that this port is taken.
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	ok(t, err)
	defer taken.Close()
	addr := taken.Addr().String()
	_, port, _ := net.SplitHostPort(addr)
	for _, test := range []struct {
		config services.Config
		phrase string
	}{
		{services.Config{Role: "all", Listen: "0.0.0.0:" + port}, "--insecure"},
		{services.Config{Role: "all", Listen: ":" + port}, "--insecure"},
		{services.Config{Role: "all", Listen: addr, HTTP: ":" + port}, "--insecure"},
		{services.Config{Role: "all", Listen: port}, "is not HOST:PORT"},
		{services.Config{Role: "all", Listen: addr, Join: []string{"127.0.0.1"}}, "is not HOST:PORT"},
		{services.Config{Role: "stor", Listen: addr}, "the roles are shuffle, reneg, store, query and all"},
	} {
		test.config.Data, test.config.Log = t.TempDir(), slog.New(slog.DiscardHandler)
		p, err := services.Start(t.Context(), test.config)
		if err == nil {
			p.Stop()
		}
		wantError(t, err, client.ErrInvalid, test.phrase)
	}
}
