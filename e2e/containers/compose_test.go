package containers

import (
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
)

var (
	composeServices = []string{"reneg", "store1", "store2", "store3", "shuffle1", "shuffle2", "query"}
	composeRoles    = map[string]int{"reneg": 1, "store": 3, "shuffle": 2, "query": 1}
)

// project is compose.yaml on ports that are free.
type project struct {
	*site
	files, env []string
}

// newProject adds a file that only labels things, and keeps unknown names from the host's resolver.
func newProject(t *testing.T) *project {
	p := &project{site: newSite(t, nil)}
	labels := fmt.Sprintf("labels: [%s, %s]", runLabel(), p.label())
	overlay := "networks:\n  default: {" + labels + "}\nservices:\n"
	for _, service := range composeServices {
		overlay += fmt.Sprintf("  %s: {%s, dns: 127.0.0.1, dns_search: .}\n", service, labels)
	}
	overlay += "volumes:\n"
	for _, volume := range []string{"reneg", "store1", "store2", "store3", "spill"} {
		overlay += fmt.Sprintf("  %s: {%s}\n", volume, labels)
	}
	p.files = []string{"--file=compose.yaml", "--file=" + filepath.Join(tempDir(t, map[string]string{"test.yaml": overlay}), "test.yaml")}
	p.env = append(os.Environ(), "COMPOSE_PROJECT_NAME="+p.name, "COMPOSE_HTTP_TIMEOUT=120",
		"SLUICE_QUERY_PORT=0", "SLUICE_HTTP_PORT=0", "SLUICE_SHUFFLE1_PORT=0", "SLUICE_SHUFFLE2_PORT=0")
	return p
}

func (p *project) compose(args ...string) (string, error) {
	ctx, cancel := context.WithTimeout(context.Background(), 5*patience)
	defer cancel()
	cmd := exec.CommandContext(ctx, "docker-compose", slices.Concat(p.files, args)...)
	cmd.Dir, cmd.Env = repoRoot, p.env
	return output(cmd)
}

// up waits until every container is healthy, and returns the addresses of those that have ports.
func (p *project) up(t *testing.T) map[string]string {
	must(t)(p.compose("up", "--detach"))
	eventually(t, func() error {
		health := must(t)(docker(append([]string{"inspect", "--format={{.State.Health.Status}}"}, p.containers()...)...))
		if want := strings.Repeat("\nhealthy", len(composeServices)); "\n"+health != want {
			return fmt.Errorf("the containers are %q", health)
		}
		return nil
	})
	addrs := map[string]string{}
	for _, container := range p.containers() {
		service := must(t)(docker("inspect", `--format={{index .Config.Labels "com.docker.compose.service"}}`, container))
		for line := range strings.Lines(must(t)(docker("port", container))) {
			inside, _, _ := strings.Cut(line, "/")
			addrs[service+":"+inside] = published(t, container, inside).forward(t)
		}
	}
	return addrs
}

func TestCompose(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	// There is no such image yet, as in a fresh clone.
	p.env = append(p.env, "SLUICE_IMAGE="+run+":compose")
	addrs := p.up(t)
	viaQuery := user{"--addr=" + addrs["query:7700"]}
	for _, m := range viaQuery.await(t, composeRoles) {
		if conn, err := net.DialTimeout("tcp", m.Addr, 100*time.Millisecond); err == nil {
			_ = conn.Close()
			t.Fatalf("the desk reaches the container at %s, so this test proves too little", m.Addr)
		}
	}
	read := viaQuery.write(t)
	for _, service := range []string{"query", "shuffle1", "shuffle2"} {
		read(user{"--addr=" + addrs[service+":7700"]})
	}
	if page := must(t)((&daemon{web: addrs["query:7780"]}).get("/metrics")); metric(page, "sluice_members", `state="alive"`) != len(composeServices) {
		t.Errorf("the metrics are:\n%s", page)
	}
	if out := must(t)(p.compose("exec", "-T", "query", "sluice", "inspect", "beam", "--epoch=0", "--json")); !strings.Contains(out, `"replicas": 2`) {
		t.Errorf("the epoch is %s", out)
	}

	// The volumes outlive the containers, here into a cluster with credentials.
	for _, container := range p.containers() {
		p.keepLog(container)
	}
	must(t)(p.compose("down"))
	secrets := newSecrets()
	dir := tempDir(t, secrets)
	p.guard(secrets)
	p.files, p.env = append(p.files, "--file=compose.secure.yaml"), append(p.env, "SLUICE_SECRETS="+dir)
	addr := "--addr=" + p.up(t)["query:7700"]
	reader := user{addr, "--token-file=" + dir + "/read-token"}
	reader.await(t, composeRoles)
	read(reader)
	user{addr}.refused(t, "token", "ls")
	reader.refused(t, "read-only", "rm", "beam")
	must(t)(user{addr, "--token-file=" + dir + "/token"}.sluice("rm", "beam"))
	must(t)(p.compose("exec", "-T", "query", "sluice", "kv", "get", "notes", "seed"))
}
