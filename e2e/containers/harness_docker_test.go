package containers

import (
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
)

// logLines of each daemon are shown after a failure.
const logLines = 40

func docker(args ...string) (string, error) { return command("docker", args...) }

// sweep removes the containers, volumes and networks that have a label.
func sweep(label string) (failure error) {
	for _, kind := range [][2]string{
		{"container ls --all", "container rm --force --volumes"}, {"volume ls", "volume rm"}, {"network ls", "network rm"},
	} {
		ids, err := docker(append(strings.Fields(kind[0]), "--quiet", "--filter=label="+label)...)
		if ids != "" && err == nil {
			_, err = docker(strings.Fields(kind[1] + " " + ids)...)
		}
		failure = errors.Join(failure, err)
	}
	return failure
}

// site is one test's containers and volumes, which go when it ends.
type site struct {
	name    string
	private []string // what no log may show
	logs    map[string]string
}

var sites atomic.Int32

func newSite(t *testing.T, secrets map[string]string) *site {
	s := &site{name: fmt.Sprintf("%s-%d", run, sites.Add(1)), logs: map[string]string{}}
	s.guard(secrets)
	t.Cleanup(func() {
		s.review(t)
		check(t, sweep(s.label()))
	})
	return s
}

func (s *site) guard(secrets map[string]string) {
	s.private = slices.AppendSeq(s.private, maps.Values(secrets))
}

func (s *site) label() string    { return "sluice.e2e.site=" + s.name }
func (s *site) labels() []string { return []string{"--label=" + runLabel(), "--label=" + s.label()} }

func (s *site) containers() []string {
	names, _ := docker("ps", "--all", "--format={{.Names}}", "--filter=label="+s.label())
	return strings.Fields(names)
}

func (s *site) keepLog(container string) {
	log, _ := exec.Command("docker", "logs", container).CombinedOutput()
	s.logs[container] += string(log)
}

// review fails a test whose daemons panicked or logged a secret, and shows the logs of one that has failed.
func (s *site) review(t *testing.T) {
	containers := s.containers()
	for _, name := range containers {
		s.keepLog(name)
	}
	for name, log := range s.logs {
		if i := strings.Index(log, "panic"); i >= 0 {
			t.Errorf("%s: %.4000s", name, log[i:])
		}
		if slices.ContainsFunc(s.private, func(secret string) bool { return strings.Contains(log, secret) }) {
			t.Errorf("%s has logged a secret", name)
		}
	}
	if !t.Failed() {
		return
	}
	_, _ = docker(append([]string{"kill", "--signal=QUIT"}, containers...)...)
	for _, name := range containers {
		lines := slices.Collect(strings.Lines(s.logs[name]))
		t.Logf("the log of %s ends:\n%s", name, strings.Join(lines[max(0, len(lines)-logLines):], ""))
		stacks, _ := exec.Command("docker", "logs", name).CombinedOutput()
		check(t, os.WriteFile(filepath.Join(t.ArtifactDir(), name+".log"), stacks, 0o644))
	}
}

func (s *site) newVolume(t *testing.T) string {
	return must(t)(docker(append([]string{"volume", "create"}, s.labels()...)...))
}

// subnets keeps another test from taking one between its choice and its use.
var subnets sync.Mutex

// newNetwork makes the site's network, and returns the host's address in it. Docker chooses
// the subnet, but lets a container choose its address only in one that it was told.
func (s *site) newNetwork(t *testing.T) netip.Addr {
	subnets.Lock()
	defer subnets.Unlock()
	create := append([]string{"network", "create", s.name}, s.labels()...)
	must(t)(docker(create...))
	subnet := must(t)(docker("network", "inspect", "--format={{(index .IPAM.Config 0).Subnet}}", s.name))
	must(t)(docker("network", "rm", s.name))
	must(t)(docker(append(create, "--subnet="+subnet)...))
	return netip.MustParsePrefix(subnet).Addr().Next()
}

// runArgs begins a `docker run` in the site's network. Names that Docker does not know are asked of nobody.
func (s *site) runArgs(name string) []string {
	return append([]string{"run", "--name=" + s.name + "-" + name, "--network=" + s.name, "--dns=127.0.0.1", "--dns-search=.", "--pull=never"}, s.labels()...)
}

// published returns where on the host a container's port is, which must be loopback.
func published(t *testing.T, container, inside string) *port {
	t.Helper()
	addr := must(t)(docker("port", container, inside))
	if !strings.HasPrefix(addr, "127.0.0.1:") || strings.Contains(addr, "\n") {
		t.Fatalf("port %s of %s is published at %s", inside, container, addr)
	}
	p := new(port)
	p.Store(&addr)
	return p
}
