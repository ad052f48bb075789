package client_test

import (
	"errors"
	"iter"
	"log/slog"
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

// smallMemory makes a store flush many times in a small epoch.
const smallMemory = 1 << 20

// A deployment is one way to run Sluice. All must give the same answers.
type deployment struct {
	name   string
	stores int
	start  func(*testing.T) *client.Client
}

var (
	embedded = deployment{"embedded", 1, func(t *testing.T) *client.Client { return open(t, t.TempDir()) }}
	all      = deployment{"all", 1, func(t *testing.T) *client.Client { return dial(t, startCluster(t, false, "all")) }}
	separate = deployment{"separate", 3, func(t *testing.T) *client.Client { return dial(t, startCluster(t, false, roles...)) }}
	shared   = deployment{"shared", 3, func(t *testing.T) *client.Client { return dial(t, startCluster(t, true, roles...)) }}

	roles = []string{"query", "reneg", "shuffle", "shuffle", "store", "store", "store"}
)

// on runs a test against each deployment.
func on(t *testing.T, test func(*testing.T, deployment, *client.Client), deployments ...deployment) {
	for _, d := range deployments {
		t.Run(d.name, func(t *testing.T) {
			t.Parallel()
			test(t, d, d.start(t))
		})
	}
}

func open(t *testing.T, dir string, opts ...client.Option) *client.Client {
	t.Helper()
	c, err := client.Open(dir, append([]client.Option{client.WithMemory(smallMemory)}, opts...)...)
	ok(t, err)
	t.Cleanup(func() { _ = c.Close() })
	return c
}

func dial(t *testing.T, addr string) *client.Client {
	t.Helper()
	c, err := client.Dial(t.Context(), addr)
	ok(t, err)
	t.Cleanup(func() { _ = c.Close() })
	return c
}

// startCluster returns the address of the first daemon once each knows all the others.
func startCluster(t *testing.T, shareDir bool, roles ...string) string {
	t.Helper()
	dirs := make([]string, len(roles))
	for i := range dirs {
		if dirs[i] = t.TempDir(); shareDir {
			dirs[i] = dirs[0]
		}
	}
	// Between them, the deployments use both kinds of catalog.
	catalog := map[bool]string{true: "dir"}[shareDir]
	var addrs []string
	var processes []*services.Process
	t.Cleanup(func() {
		var wg sync.WaitGroup
		for _, p := range processes {
			wg.Go(p.Stop)
		}
		wg.Wait()
	})
	for i, role := range roles {
		p, err := services.Start(t.Context(), services.Config{
			Role: role, Listen: "127.0.0.1:0", Join: addrs, Data: dirs[i], Catalog: catalog, Memory: smallMemory, Log: slog.New(slog.DiscardHandler),
			DeadAfter: time.Minute, // dozens of daemons share this process, and none dies
		})
		ok(t, err)
		processes, addrs = append(processes, p), append(addrs, p.Addr())
	}
	for _, addr := range addrs {
		c := dial(t, addr)
		eventually(t, "the daemons have found each other", func() bool {
			s, err := c.Status(t.Context())
			return err == nil && s.Ready && len(s.Members) >= len(roles)
		})
	}
	return addrs[0]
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

func ok(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// wantError checks an error's kind, and that its text has each of the phrases.
func wantError(t *testing.T, err, kind error, phrases ...string) {
	t.Helper()
	if !errors.Is(err, kind) {
		t.Fatalf("got error %v, want one of kind %v", err, kind)
	}
	for _, phrase := range phrases {
		if !strings.Contains(err.Error(), phrase) {
			t.Errorf("error %q lacks %q", err, phrase)
		}
	}
	if strings.Contains(err.Error(), "rpc error") {
		t.Errorf("error %q shows the transport", err)
	}
}

func collect[T any](seq iter.Seq2[T, error]) (out []T, _ error) {
	for v, err := range seq {
		if err != nil {
			return out, err
		}
		out = append(out, v)
	}
	return out, nil
}
