package e2e

import (
	"fmt"
	"math/rand/v2"
	"net"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"

	"github.com/sluicedb/sluice/client"
)

// cluster is two shuffles, a reneg, three stores and a query daemon, each a process.
type cluster struct {
	site
	daemons []*daemon
}

type clusterOptions struct {
	// sharedDir gives the reneg and all stores one directory, as on a parallel file system.
	sharedDir  bool
	storeFlags []string
}

type daemon struct {
	*process
	role, addr, dir string
	args            []string
}

func startCluster(t *testing.T, o clusterOptions) *cluster {
	t.Helper()
	root := t.TempDir()
	c := &cluster{site: site{dir: filepath.Join(root, "store-*")}}
	if o.sharedDir {
		c.dir = filepath.Join(root, "data")
	}
	for _, role := range []string{"reneg", "store", "store", "store", "shuffle", "shuffle", "query"} {
		c.daemons = append(c.daemons, &daemon{role: role, addr: freeAddr(t)})
	}
	c.addr = c.daemon("query").addr
	for i, d := range c.daemons {
		// Two seeds, so that either can be restarted. The name keeps other runs' daemons out.
		d.args = []string{"serve", d.role, "--listen", d.addr, "--join", c.daemons[0].addr, "--join", c.addr, "--cluster", filepath.Base(filepath.Dir(root))}
		if d.role == "reneg" || d.role == "store" {
			if d.dir = c.dir; !o.sharedDir {
				d.dir = filepath.Join(root, fmt.Sprintf("%s-%d", d.role, i))
			}
			d.args = append(d.args, "--data", d.dir)
		}
		if d.role == "reneg" && o.sharedDir {
			d.args = append(d.args, "--catalog", "dir") // which commands can read without daemons
		}
		if d.role == "store" {
			d.args = append(d.args, o.storeFlags...)
		}
	}
	// The seeds go first, so that nobody dials a port that is not yet ours.
	c.daemon("query").start(t)
	for _, d := range c.daemons {
		if d.process == nil {
			d.start(t)
		}
	}
	c.awaitReady(t)
	return c
}

// daemon returns the first daemon of a role.
func (c *cluster) daemon(role string) *daemon {
	for _, d := range c.daemons {
		if d.role == role {
			return d
		}
	}
	panic("no role " + role)
}

// start starts a daemon, or restarts it with its old address and directory.
func (d *daemon) start(t *testing.T) {
	t.Helper()
	p := start(t, exec.Command(sluiceBinary, d.args...))
	d.process = p
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("log of the %s at %s:\n%s", d.role, d.addr, &p.stderr)
		}
	})
	p.awaitMessage(t, "serving")
}

// awaitReady waits until every daemon sees all the others. Being ready is not
// enough, since one store makes a cluster ready.
func (c *cluster) awaitReady(t *testing.T) {
	t.Helper()
	for _, d := range c.daemons {
		eventually(t, func() error {
			d.mustBeRunning(t)
			// Status gives up before the harness does, and so gets to say what is missing.
			out := site{addr: d.addr}.run(t, "status", "--json", "--wait", (patience / 2).String())
			status, alive := decodeJSON[client.Status](t, out), 0
			for _, m := range status.Members {
				if m.State == "alive" {
					alive++
				}
			}
			if !status.Ready || alive != len(c.daemons) {
				return fmt.Errorf("the %s at %s sees %s", d.role, d.addr, out)
			}
			return nil
		})
	}
}

const gossipOffset = 50

var portsGiven sync.Map

// freeAddr picks a port below the ephemeral range, where no outgoing connection
// can take it while its daemon is down.
func freeAddr(t *testing.T) string {
	t.Helper()
	for range 100 {
		port := 20000 + 2*gossipOffset*rand.IntN(120) + rand.IntN(gossipOffset)
		if _, given := portsGiven.LoadOrStore(port, true); !given && isFree(port) && isFree(port+gossipOffset) {
			return loopback(port)
		}
	}
	t.Fatal("no free port")
	return ""
}

func loopback(port int) string { return fmt.Sprintf("127.0.0.1:%d", port) }

func isFree(port int) bool {
	tcp, err := net.Listen("tcp", loopback(port))
	if err != nil {
		return false
	}
	defer tcp.Close()
	udp, err := net.ListenPacket("udp", loopback(port))
	return err == nil && udp.Close() == nil
}
