package services_test

import (
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/sluicedb/sluice/client"
	"github.com/sluicedb/sluice/services"
)

func TestMain(m *testing.M) {
	// memberlist's Shutdown does not wait for a probe, which ends by itself within seconds.
	goleak.VerifyTestMain(m, goleak.IgnoreAnyFunction("github.com/hashicorp/memberlist.(*Memberlist).probeNode"))
}

func ok(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err, kind error, phrase string) {
	t.Helper()
	if !errors.Is(err, kind) || !strings.Contains(err.Error(), phrase) {
		t.Fatalf("got %v, want an error of kind %v with %q", err, kind, phrase)
	}
}

// eventually polls for a condition that nothing signals.
func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	poll, giveUp := time.Tick(5*time.Millisecond), time.After(time.Minute)
	for !holds() {
		select {
		case <-poll:
		case <-giveUp:
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// testCluster has a process for each name, which is a role and perhaps a digit.
type testCluster struct {
	*testing.T
	configs   map[string]services.Config
	processes map[string]*services.Process
	options   []client.Option

	mu  sync.Mutex
	log strings.Builder
}

func newCluster(t *testing.T, roles ...string) *testCluster {
	c := &testCluster{T: t, configs: map[string]services.Config{}, processes: map[string]*services.Process{}}
	log := slog.New(slog.NewTextHandler(c, &slog.HandlerOptions{Level: slog.LevelDebug}))
	for _, name := range []string{"all", "query", "query2", "reneg", "reneg2", "reneg3", "shuffle", "store"} {
		c.configs[name] = services.Config{Role: strings.TrimRight(name, "23"), Listen: "127.0.0.1:0", Data: t.TempDir(), Memory: 1 << 20, Log: log}
	}
	t.Cleanup(func() {
		var wg sync.WaitGroup
		for _, p := range c.processes {
			wg.Go(p.Stop)
		}
		wg.Wait()
		c.mu.Lock()
		defer c.mu.Unlock()
		for line := range strings.Lines(c.log.String()) {
			if t.Failed() && !strings.Contains(line, "level=DEBUG") && !strings.Contains(line, `msg="daemon `) {
				t.Log(strings.TrimSpace(line))
			}
		}
	})
	c.start(roles...)
	return c
}

// configure changes the configuration of some daemons, or of all.
func (c *testCluster) configure(change func(*services.Config), names ...string) {
	for name, config := range c.configs {
		if len(names) == 0 || slices.Contains(names, name) {
			change(&config)
			c.configs[name] = config
		}
	}
}

func (c *testCluster) Write(p []byte) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.log.Write(p)
}

// logged counts how often the daemons have logged some text, at any level.
func (c *testCluster) logged(text string) int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return strings.Count(c.log.String(), text)
}

// start starts daemons, at their old addresses if they have run before, and
// waits until all that run know each other.
func (c *testCluster) start(roles ...string) {
	for _, role := range roles {
		config := c.configs[role]
		for _, p := range c.processes {
			config.Join = append(config.Join, p.Addr())
		}
		p, err := services.Start(c.Context(), config)
		ok(c.T, err)
		config.Listen, config.Join = p.Addr(), nil
		c.configs[role], c.processes[role] = config, p
	}
	c.converge()
}

func (c *testCluster) stop(role string) {
	c.processes[role].Stop()
	delete(c.processes, role)
	c.converge()
}

func (c *testCluster) converge() {
	for role := range c.processes {
		conn := c.dial(role)
		eventually(c.T, role+" knows who is alive", func() bool {
			s, err := conn.Status(c.Context())
			alive := map[string]bool{}
			for _, m := range s.Members {
				if m.State == "alive" {
					alive[m.Addr] = true
				}
			}
			return err == nil && len(alive) == len(c.processes)
		})
		_ = conn.Close()
	}
}

func (c *testCluster) dial(role string) *client.Client {
	conn, err := client.Dial(c.Context(), c.processes[role].Addr(), c.options...)
	ok(c.T, err)
	c.Cleanup(func() { _ = conn.Close() })
	return conn
}

type row struct{ Key, Payload int64 }

func rows(n int) []row {
	out := make([]row, n)
	for i := range out {
		out[i].Key = int64(i * 7919 % n)
	}
	return out
}

func (c *testCluster) writer(conn *client.Client, epoch int64) *client.Writer[row] {
	w, err := client.NewWriter[row](c.Context(), conn, client.EpochSpec{Dataset: "run", Epoch: epoch, Key: "key"})
	ok(c.T, err)
	c.Cleanup(func() { _ = w.Close() })
	return w
}

func (c *testCluster) commit(conn *client.Client, epoch int64, n int) {
	w := c.writer(conn, epoch)
	ok(c.T, w.Write(rows(n)...))
	_, err := w.Commit()
	ok(c.T, err)
}

func (c *testCluster) wantRows(conn *client.Client, want int64) {
	c.Helper()
	if n, _, err := conn.Count(c.Context(), client.Query{Dataset: "run"}); n != want || err != nil {
		c.Fatalf("counted %d rows (%v), want %d", n, err, want)
	}
}

// awaitLeader returns the name and term of the leader, once the cluster is ready.
func (c *testCluster) awaitLeader(conn *client.Client) (name string, term int64) {
	c.Helper()
	eventually(c.T, "a reneg daemon leads", func() bool {
		s, _ := conn.Status(c.Context())
		for _, m := range s.Members {
			for candidate, p := range c.processes {
				if s.Ready && m.Leader && m.Addr == p.Addr() {
					name, term = candidate, m.Term
				}
			}
		}
		return name != ""
	})
	return name, term
}

func (c *testCluster) awaitReady(names ...string) {
	c.Helper()
	for _, name := range names {
		eventually(c.T, name+" is ready", func() bool { return client.Probe(c.Context(), c.processes[name].Addr()) == nil })
	}
}

// awaitMissing waits until a daemon gives some reason for not being ready.
func (c *testCluster) awaitMissing(name, phrase string) {
	c.Helper()
	eventually(c.T, name+" says "+phrase, func() bool {
		return strings.Contains(fmt.Sprint(client.Probe(c.Context(), c.processes[name].Addr())), phrase)
	})
}

// plainConn speaks gRPC as a client in another language would.
func plainConn(t *testing.T, addr string) *grpc.ClientConn {
	conn, err := grpc.NewClient("passthrough:///"+addr, grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithNoProxy())
	ok(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	return conn
}
