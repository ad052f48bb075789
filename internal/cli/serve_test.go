package cli

import (
	"encoding/json"
	"errors"
	"io"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/sluicedb/sluice/client"
	"github.com/sluicedb/sluice/internal/testnet"
)

// processes is a cluster whose daemons can be killed and paused, by address.
type processes struct {
	*testing.T
	args    map[string][]string
	running map[string]process
	client  *client.Client
}

const clusterSecret = "the-secret-that-all-daemons-share"

func startProcesses(t *testing.T, renegs int, roles ...string) (_ *processes, addrs []string) {
	c := &processes{T: t, args: map[string][]string{}, running: map[string]process{}}
	for range renegs + len(roles) {
		addrs = append(addrs, testnet.FreeAddr(t))
	}
	secret, peers := testnet.File(t, clusterSecret), strings.Join(addrs[:renegs], ",")
	for i, addr := range addrs {
		args := []string{"reneg", "--peers", peers}
		if i >= renegs {
			args = []string{roles[i-renegs], "--join", peers}
		}
		c.args[addr] = append([]string{"serve", "--listen", addr, "--data", t.TempDir(), "--secret-file", secret, "--log-format", "json"}, args...)
		c.start(addr)
	}
	for _, addr := range addrs {
		succeed(t, "status", "--ready", "--wait", "2m", "--addr", addr)
	}
	var err error
	c.client, err = client.Dial(t.Context(), addrs[len(addrs)-1], client.WithClusterSecret([]byte(clusterSecret)))
	check(t, err)
	t.Cleanup(func() { _ = c.client.Close() })
	return c, addrs
}

func (c *processes) start(addr string) {
	p := start(c.T, nil, c.args[addr]...)
	c.Cleanup(func() { _ = p.Wait() })
	for record := (struct{ Msg, Addr string }{}); record.Msg != "serving" || record.Addr != addr; {
		line, err := p.stderr.ReadBytes('\n')
		if err != nil || json.Unmarshal(line, &record) != nil {
			c.Fatalf("%v logged %q (%v)", c.args[addr], line, err)
		}
	}
	go func() { _, _ = io.Copy(io.Discard, p.stderr) }()
	c.running[addr] = p
}

func (c *processes) signal(addr string, s syscall.Signal) {
	check(c.T, c.running[addr].Process.Signal(s))
}

// leaderAfter waits until the cluster is ready in a later term.
func (c *processes) leaderAfter(term int64) client.Member {
	for giveUp := time.Now().Add(2 * time.Minute); time.Now().Before(giveUp); time.Sleep(20 * time.Millisecond) {
		s, _ := c.client.Status(c.Context())
		for _, m := range s.Members {
			if s.Ready && m.Term > term {
				return m
			}
		}
	}
	c.Fatalf("nobody leads after term %d", term)
	return client.Member{}
}

type keyed struct{ Key int64 }

func (c *processes) open(epoch int64) *client.Writer[keyed] {
	w, err := client.NewWriter[keyed](c.Context(), c.client, client.EpochSpec{Dataset: "run", Epoch: epoch, Key: "key"})
	check(c.T, err)
	c.Cleanup(func() { _ = w.Close() })
	check(c.T, w.Write(keyed{1}, keyed{2}))
	return w
}

func (c *processes) commit(epoch, wantRows int64) {
	c.Helper()
	_, err := c.open(epoch).Commit()
	check(c.T, err)
	if n, _, err := c.client.Count(c.Context(), client.Query{Dataset: "run"}); n != wantRows || err != nil {
		c.Fatalf("counted %d rows (%v), want %d", n, err, wantRows)
	}
}

func TestLeaderIsKilledAndPaused(t *testing.T) {
	t.Parallel()
	c, _ := startProcesses(t, 3, "store", "query", "shuffle")
	first := c.leaderAfter(0)
	c.commit(0, 2)

	c.signal(first.Addr, syscall.SIGKILL)
	second := c.leaderAfter(first.Term)
	c.commit(1, 4)
	c.start(first.Addr)
	succeed(t, "status", "--ready", "--wait", "2m", "--addr", first.Addr)

	// It wakes up with all of an epoch's rows, and sure that it leads.
	w := c.open(2)
	c.signal(second.Addr, syscall.SIGSTOP)
	if _, err := w.Commit(); !errors.Is(err, client.ErrUnavailable) && !errors.Is(err, client.ErrAborted) {
		t.Errorf("a commit with the leader paused: %v", err)
	}
	c.leaderAfter(second.Term)
	c.signal(second.Addr, syscall.SIGCONT)
	succeed(t, "status", "--ready", "--wait", "2m", "--addr", second.Addr)
	c.commit(3, 6)
}

func TestCallsToAPausedDaemonEnd(t *testing.T) {
	t.Parallel()
	c, addrs := startProcesses(t, 1, "store", "query", "shuffle")
	c.commit(0, 2)
	for i, addr := range addrs[1:3] {
		c.signal(addr, syscall.SIGSTOP)
		// Keepalive would end the call too, but much later and in other words.
		_, _, err := c.client.Count(t.Context(), client.Query{Dataset: "run"})
		if !errors.Is(err, client.ErrUnavailable) || strings.Contains(err.Error(), "keepalive") {
			t.Errorf("with the %s paused: %v", c.args[addr][9], err)
		}
		c.signal(addr, syscall.SIGCONT)
		for _, addr := range addrs {
			for strings.Contains(succeed(t, "status", "--wait", "2m", "--addr", addr, "--secret-file", c.args[addr][6]), "dead") {
				time.Sleep(statusPoll)
			}
		}
		c.commit(int64(i+1), int64(2*i+4))
	}
}

func TestCredentialFlags(t *testing.T) {
	t.Parallel()
	ca, cert, key := testnet.Certificates(t, "127.0.0.1")
	secret, writer, reader := testnet.File(t, clusterSecret), testnet.File(t, "a-token-for-writing\n"), testnet.File(t, "a-token-for-reading\n")
	p := start(t, nil, "serve", "all", "--listen", "127.0.0.1:0", "--data", t.TempDir(), "--secret-file", secret,
		"--token-file", writer, "--read-token-file", reader, "--tls-cert", cert, "--tls-key", key, "--tls-client-ca", ca)
	addr := p.await(t, "msg=serving role=all addr=")
	for _, test := range []struct {
		line    []string
		status  int
		message string
	}{
		{[]string{"status", "--ready"}, 0, ""},
		{[]string{"status", "--wait", "1h", "--tls-ca", ca}, 1, "give one with --token-file"},
		{[]string{"ls", "--token-file", reader}, 1, "only TLS"},
		{[]string{"ls", "--token-file", "a-token-for-reading"}, 2, "--token-file takes the name of a file"},
		{[]string{"ls", "--tls-cert", cert}, 2, "go together"},
		{[]string{"kv", "put", "t", "k", "v", "--tls-ca", ca, "--token-file", reader}, 1, "read-only"},
		{[]string{"kv", "put", "t", "k", "v", "--tls-ca", ca, "--token-file", writer}, 0, ""},
		{[]string{"kv", "put", "t", "k", "v", "--tls-ca", ca, "--tls-cert", cert, "--tls-key", key}, 0, ""},
		{[]string{"kv", "put", "t", "k", "v", "--secret-file", secret}, 0, ""},
		{[]string{"kv", "get", "t", "k", "--tls-ca", ca, "--token-file", reader}, 0, ""},
	} {
		var messages strings.Builder
		status := run(t.Context(), append(test.line, "--addr", addr), io.Discard, &messages)
		if status != test.status || !strings.Contains(messages.String(), test.message) || strings.Contains(messages.String(), "a-token") {
			t.Errorf("%v: status %d, %q", test.line, status, &messages)
		}
	}
	check(t, p.Process.Signal(syscall.SIGTERM))
	p.ends(t, 0)
}
