package services_test

import (
	"errors"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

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

// testCluster has one process for each role.
type testCluster struct {
	*testing.T
	configs   map[string]services.Config
	processes map[string]*services.Process

	mu       sync.Mutex
	warnings strings.Builder
}

func newCluster(t *testing.T, roles ...string) *testCluster {
	c := &testCluster{T: t, configs: map[string]services.Config{}, processes: map[string]*services.Process{}}
	log := slog.New(slog.NewTextHandler(c, &slog.HandlerOptions{Level: slog.LevelWarn}))
	for _, role := range []string{"query", "reneg", "shuffle", "store"} {
		c.configs[role] = services.Config{Role: role, Listen: "127.0.0.1:0", Data: t.TempDir(), Memory: 1 << 20, Log: log}
	}
	t.Cleanup(func() {
		var wg sync.WaitGroup
		for _, p := range c.processes {
			wg.Go(p.Stop)
		}
		wg.Wait()
	})
	c.start(roles...)
	return c
}

func (c *testCluster) Write(p []byte) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.warnings.Write(p)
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
			return err == nil && len(slices.DeleteFunc(s.Members, func(m client.Member) bool { return m.State != "alive" })) == len(c.processes)
		})
	}
}

func (c *testCluster) dial(role string) *client.Client {
	conn, err := client.Dial(c.Context(), c.processes[role].Addr())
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
	w, err := client.NewWriter[row](c.Context(), conn, client.Epoch{Dataset: "run", Number: epoch, Key: "key"})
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
