package containers

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/sluicedb/sluice/client"
)

var roles = []string{"reneg", "store", "shuffle", "query"}

// cluster is three reneg daemons, three stores, two shuffles and two query daemons, with credentials.
type cluster struct {
	*site
	clusterConfig
	daemons []*daemon
	secrets string // a directory
	token   string
	last    netip.Addr // that was given out
	big     *dataset
}

type clusterConfig struct {
	rebuildAfter string
	// smallDisks makes the stores' directories a tmpfs, and excuses writes that find no room.
	smallDisks bool
}

type daemon struct {
	name, role, container string
	ip                    netip.Addr
	volume                string // Docker's
	pid                   string // "" while it is down
	grpc, http            port
	addr, web             string // at the desk
}

func newCluster(t *testing.T, config clusterConfig) *cluster {
	secrets := newSecrets()
	c := &cluster{site: newSite(t, secrets), clusterConfig: config, secrets: tempDir(t, secrets), token: secrets["token"]}
	c.last = c.newNetwork(t)
	t.Log(clock(), "starting a cluster")
	for i, n := range []int{3, 3, 2, 2} {
		for range n {
			c.declare(t, roles[i])
		}
	}
	c.create(t, c.daemons...)
	c.awaitWhole(t)
	t.Log(clock(), "it is ready")
	return c
}

func (c *cluster) declare(t *testing.T, role string) *daemon {
	d := &daemon{name: fmt.Sprint(role, len(c.of(role))+1), role: role, ip: c.newAddress()}
	if d.container = c.name + "-" + d.name; role == "reneg" || role == "store" {
		d.volume = c.newVolume(t)
	}
	d.addr, d.web = d.grpc.forward(t), d.http.forward(t)
	c.daemons = append(c.daemons, d)
	return d
}

func (c *cluster) newAddress() netip.Addr {
	c.last = c.last.Next()
	return c.last
}

func (c *cluster) of(role string) []*daemon {
	return slices.DeleteFunc(slices.Clone(c.daemons), func(d *daemon) bool { return d.role != role })
}

func (c *cluster) create(t *testing.T, daemons ...*daemon) {
	var g errgroup.Group
	for _, d := range daemons {
		g.Go(func() error {
			_, err := docker(c.daemonArgs(d)...)
			return errors.Join(err, d.find())
		})
	}
	check(t, g.Wait())
}

func (c *cluster) daemonArgs(d *daemon) []string {
	const renegs = "reneg1:7700,reneg2:7700,reneg3:7700"
	args := append(c.runArgs(d.name), "--detach", "--hostname="+d.name, "--network-alias="+d.name, "--ip="+d.ip.String(),
		"--publish=127.0.0.1::7700", "--publish=127.0.0.1::7780", "--read-only", "--cap-drop=ALL", "--volume="+c.secrets+":/secrets:ro")
	if d.role == "store" && c.smallDisks {
		args = append(args, "--tmpfs=/data:size=128m,uid=65532")
	} else if d.volume != "" {
		args = append(args, "--volume="+d.volume+":/data")
	}
	args = append(args, run, "serve", d.role, "--listen=:7700", "--http=:7780", "--join="+renegs, "--data=/data",
		"--secret-file=/secrets/secret", "--token-file=/secrets/token")
	switch d.role {
	case "reneg":
		args = append(args, "--peers="+renegs, "--rebuild-after="+c.rebuildAfter)
	case "store":
		args = append(args, "--memory=4MiB") // so that small epochs have many runs, and tables flush
	}
	return args
}

func (d *daemon) find() error {
	out, err := docker("inspect", `--format={{.State.Pid}}{{range .NetworkSettings.Ports}}{{range .}} {{.HostIp}}:{{.HostPort}}{{end}}{{end}}`, d.container)
	found := strings.Fields(out)
	if err != nil || len(found) != 3 {
		return errors.Join(fmt.Errorf("%s has not stayed up", d.name), err)
	}
	d.pid = found[0]
	d.grpc.Store(&found[1])
	d.http.Store(&found[2])
	return nil
}

// gone keeps callers from ports that Docker may give to another container.
func (d *daemon) gone() {
	d.pid = ""
	d.grpc.Store(nil)
	d.http.Store(nil)
}

func (d *daemon) kill(t *testing.T) {
	must(t)(docker("kill", "--signal=KILL", d.container))
	d.gone()
}

func (d *daemon) stop(t *testing.T) {
	must(t)(docker("stop", "--timeout=100", d.container))
	if d.gone(); must(t)(docker("wait", d.container)) != "0" {
		t.Fatalf("%s did not stop cleanly", d.name)
	}
}

func (d *daemon) start(t *testing.T) {
	must(t)(docker("start", d.container))
	check(t, d.find())
}

// recreate makes a new container for a daemon that is down, after a change to its address or volume.
func (c *cluster) recreate(t *testing.T, d *daemon) {
	c.keepLog(d.container)
	must(t)(docker("rm", d.container))
	c.create(t, d)
}

// path leads into the directory of a running daemon.
func (d *daemon) path(names ...string) string {
	return filepath.Join("/proc", d.pid, "root", "data", filepath.Join(names...))
}

// partition silently drops all packets between some daemons and the others. Clients still reach both sides.
func (c *cluster) partition(t *testing.T, side ...*daemon) (heal func()) {
	rest := slices.DeleteFunc(slices.Clone(c.daemons), func(d *daemon) bool { return slices.Contains(side, d) })
	// A sender would learn of a drop on the way out, so both sides drop what comes in.
	for _, sides := range [][2][]*daemon{{side, rest}, {rest, side}} {
		var strangers []string
		for _, d := range sides[1] {
			strangers = append(strangers, d.ip.String())
		}
		filter(t, sides[0], `add table ip partition
			add chain ip partition incoming { type filter hook input priority 0; }
			add rule ip partition incoming ip saddr { `+strings.Join(strangers, ", ")+` } drop`)
	}
	return func() { filter(t, c.daemons, "delete table ip partition") }
}

// filter changes the packet filters inside some daemons' containers.
func filter(t *testing.T, daemons []*daemon, commands string) {
	for _, d := range daemons {
		cmd := exec.Command("nsenter", "--net", "--target="+d.pid, "nft", "--file=-")
		cmd.Stdin = strings.NewReader(commands + "\n")
		must(t)(output(cmd))
	}
}

func (d *daemon) get(path string) (string, error) {
	resp, err := (&http.Client{Timeout: patience}).Get("http://" + d.web + path)
	if err != nil {
		return "", fmt.Errorf("%s: %w", d.name, err)
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	if resp.StatusCode != http.StatusOK {
		err = fmt.Errorf("%s%s: %s: %s", d.name, path, resp.Status, body)
	}
	return string(body), err
}

// metric adds up the series of a name that have some labels.
func metric(page, name string, labels ...string) (sum int) {
	for line := range strings.Lines(page) {
		series, value, _ := strings.Cut(strings.TrimSpace(line), " ")
		if own, _, _ := strings.Cut(series, "{"); own == name && !slices.ContainsFunc(labels, func(l string) bool { return !strings.Contains(series, l) }) {
			n, _ := strconv.ParseFloat(value, 64)
			sum += int(n)
		}
	}
	return sum
}

// sees says whether a daemon is ready, and takes as many for alive as there are in others.
func (d *daemon) sees(others []*daemon) error {
	page, err := d.get("/metrics")
	if err != nil {
		return err
	}
	if alive := metric(page, "sluice_members", `state="alive"`); alive != len(others) {
		return fmt.Errorf("%s takes %d daemons for alive, not %d", d.name, alive, len(others))
	}
	_, err = d.get("/ready")
	return err
}

// awaitWhole waits until all daemons that should be up know of each other and of no more.
func (c *cluster) awaitWhole(t *testing.T, but ...*daemon) {
	t.Helper()
	up := slices.DeleteFunc(slices.Clone(c.daemons), func(d *daemon) bool { return d.pid == "" || slices.Contains(but, d) })
	for _, d := range up {
		eventually(t, func() error { return d.sees(up) })
	}
}

// seeds lists the daemons that clients are given, of which they prefer the first.
func (c *cluster) seeds(first *daemon) []*daemon {
	others := slices.DeleteFunc(slices.Concat(c.of("query"), c.of("shuffle")), func(d *daemon) bool { return d == first })
	return append([]*daemon{first}, others...)
}

func (c *cluster) dial(t *testing.T, first *daemon) *client.Client {
	var addrs []string
	for _, d := range c.seeds(first) {
		addrs = append(addrs, d.addr)
	}
	cl, err := client.Dial(t.Context(), strings.Join(addrs, ","), client.WithToken(c.token))
	check(t, err)
	t.Cleanup(func() { _ = cl.Close() })
	return cl
}

func (c *cluster) admin() user {
	return user{"--addr=" + c.of("query")[0].addr, "--token-file=" + c.secrets + "/token"}
}

// member waits for the live daemon that a client's status describes in some way.
func (c *cluster) member(t *testing.T, cl *client.Client, is func(client.Member) bool) (found *daemon) {
	t.Helper()
	eventually(t, func() error {
		ctx, cancel := context.WithTimeout(t.Context(), patience)
		defer cancel()
		status, err := cl.Status(ctx)
		for _, m := range status.Members {
			for _, d := range c.daemons {
				if m.State == "alive" && d.pid != "" && m.Addr == d.ip.String()+":7700" && is(m) {
					found = d
					return nil
				}
			}
		}
		return fmt.Errorf("no such daemon in %+v (%v)", status, err) //nolint:errorlint // it may be nil
	})
	return found
}
