package containers

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"maps"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	core "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/util/intstr"

	"github.com/sluicedb/sluice/client"
)

// node starts a release's pods as containers, with the names, mounts, user and limits that Kubernetes would give them.
type node struct {
	*site
	release
	files  map[string]map[string]string // of Secrets and ConfigMaps
	claims map[string]string            // Docker's volumes
}

const serviceDomain = "." + namespace + ".svc.cluster.local"

func newNode(t *testing.T, r release) *node {
	n := &node{release: r, files: map[string]map[string]string{}, claims: map[string]string{}}
	keys := map[string]string{}
	for key, value := range r.secrets[0].Data {
		keys[key] = string(value)
	}
	n.files[r.secrets[0].Name], n.files[r.configMaps[0].Name] = keys, r.configMaps[0].Data
	n.site = newSite(t, keys)
	n.newNetwork(t)
	return n
}

// podArgs makes a `docker run` of one of a pod's containers.
func (n *node) podArgs(t *testing.T, host string, labels map[string]string, pod core.PodSpec, c core.Container, flags ...string) []string {
	if len(c.Command)+len(c.EnvFrom) > 0 || !*c.SecurityContext.ReadOnlyRootFilesystem {
		t.Fatalf("the container %s asks for what this test cannot give", c.Name)
	}
	s := pod.SecurityContext
	args := append(n.runArgs(host+"."+c.Name), "--hostname="+host, fmt.Sprintf("--user=%d:%d", *s.RunAsUser, *s.RunAsGroup),
		"--read-only", "--cap-drop=ALL", "--security-opt=no-new-privileges", fmt.Sprint("--memory=", c.Resources.Limits.Memory().Value()))
	for _, service := range n.services {
		if serves(service, labels) {
			args = append(args, "--network-alias="+service.Name+serviceDomain)
		}
	}
	for _, v := range c.Env {
		if v.ValueFrom != nil {
			v.Value = labels[strings.TrimSuffix(strings.TrimPrefix(v.ValueFrom.FieldRef.FieldPath, "metadata.labels['"), "']")]
		}
		args = append(args, "--env="+v.Name+"="+v.Value)
	}
	for _, m := range c.VolumeMounts {
		args = append(args, n.mount(t, host, pod, m))
	}
	return slices.Concat(args, flags, []string{c.Image}, c.Args)
}

func (n *node) mount(t *testing.T, host string, pod core.PodSpec, m core.VolumeMount) string {
	if claim, ok := n.claims[m.Name+"-"+host]; ok {
		return "--volume=" + claim + ":" + m.MountPath
	}
	i := slices.IndexFunc(pod.Volumes, func(v core.Volume) bool { return v.Name == m.Name })
	if i < 0 {
		t.Fatalf("%s has no volume %s", host, m.Name)
	}
	var files map[string]string
	mode := core.ConfigMapVolumeSourceDefaultMode
	switch v := pod.Volumes[i]; {
	case v.EmptyDir != nil:
		return "--tmpfs=" + m.MountPath
	case v.ConfigMap != nil:
		files = n.files[v.ConfigMap.Name]
	default:
		all := n.files[v.Secret.SecretName]
		if files, mode = all, *v.Secret.DefaultMode; v.Secret.Items != nil {
			files = map[string]string{}
			for _, item := range v.Secret.Items {
				files[item.Path] = all[item.Key]
			}
		}
	}
	dir := tempDir(t, files)
	for name := range files {
		check(t, os.Chown(filepath.Join(dir, name), 0, int(*pod.SecurityContext.FSGroup)))
		check(t, os.Chmod(filepath.Join(dir, name), os.FileMode(mode)))
	}
	return "--volume=" + dir + ":" + m.MountPath + ":ro"
}

// start returns the address of a daemon behind the clients' Service, once every pod passes its probes.
func (n *node) start(t *testing.T, workloads []workload) (addr string) {
	var probes []func() error
	for _, w := range workloads {
		for i := range w.replicas {
			host, c := fmt.Sprintf("%s-%d", w.name, i), w.pod.Spec.Containers[0]
			flags := []string{"--detach", "--publish=127.0.0.1::7700", "--publish=127.0.0.1::7780"}
			if w.service != "" {
				flags = append(flags, "--network-alias="+host+"."+w.service+serviceDomain)
			}
			for _, claim := range w.claims {
				if name := claim.Name + "-" + host; n.claims[name] == "" {
					n.claims[name] = n.newVolume(t)
				}
			}
			labels := maps.Clone(w.pod.Labels)
			labels["topology.kubernetes.io/zone"] = fmt.Sprint("zone-", i)
			id := must(t)(docker(n.podArgs(t, host, labels, w.pod.Spec, c, flags...)...))
			forward := func(named intstr.IntOrString) string {
				port := c.Ports[slices.IndexFunc(c.Ports, func(p core.ContainerPort) bool { return p.Name == named.StrVal })]
				return published(t, id, fmt.Sprint(port.ContainerPort)).forward(t)
			}
			for _, probe := range []*core.Probe{c.StartupProbe, c.LivenessProbe, c.ReadinessProbe} {
				d := &daemon{name: host, web: forward(probe.HTTPGet.Port)}
				probes = append(probes, func() error { _, err := d.get(probe.HTTPGet.Path); return err })
			}
			for _, s := range n.services {
				if s.Spec.ClusterIP != core.ClusterIPNone && serves(s, labels) {
					addr = forward(s.Spec.Ports[0].TargetPort)
				}
			}
		}
	}
	for _, probe := range probes {
		eventually(t, probe)
	}
	return addr
}

// test does what `helm test` does.
func (n *node) test(t *testing.T) {
	pod := n.pods[0]
	for _, c := range slices.Concat(pod.Spec.InitContainers, pod.Spec.Containers) {
		if out := must(t)(docker(n.podArgs(t, pod.Name, pod.Labels, pod.Spec, c, "--rm")...)); c.Name == "query" && out != "10" {
			t.Errorf("the chart's test counts %q rows", out)
		}
	}
}

func TestChartRuns(t *testing.T) {
	t.Parallel()
	values := fmt.Sprintf("image: {repository: %s, tag: latest}\n", run)
	n := newNode(t, render(t, "lab", values))
	keys := tempDir(t, n.files[n.secrets[0].Name])
	want := map[string]int{"reneg": 3, "store": 3, "shuffle": 2, "query": 2}

	addr := "--addr=" + n.start(t, n.workloads())
	writer, reader := user{addr, "--token-file=" + keys + "/token"}, user{addr, "--token-file=" + keys + "/read-token"}
	if members := writer.await(t, want); !slices.ContainsFunc(members, func(m client.Member) bool { return m.Zone == "zone-2" }) {
		t.Errorf("the stores do not know their zones: %+v", members)
	}
	read := writer.write(t)
	read(reader)
	reader.refused(t, "read-only", "rm", "beam")
	user{addr}.refused(t, "token", "ls")
	n.test(t)
	must(t)(docker("exec", n.name+"-sluice-lab-store-0.store", "sluice", "verify", "beam"))
	for _, container := range n.containers() {
		n.keepLog(container)
		for line := range strings.Lines(n.logs[container]) {
			if !json.Valid([]byte(line)) {
				t.Errorf("%s logs other than JSON: %s", container, line)
			}
		}
	}

	// All pods are replaced, at other addresses, by those of an upgrade that turns TLS on.
	must(t)(docker(append([]string{"rm", "--force"}, n.containers()...)...))
	n.release, n.files["certificate"] = render(t, "lab", values+"tls: {existingSecret: certificate}"), newCertificate(t)
	workloads := n.workloads()
	slices.Reverse(workloads)
	reader = user{"--addr=" + n.start(t, workloads), reader[1]}
	secure := append(user{"--tls-ca=" + tempDir(t, n.files["certificate"]) + "/tls.crt"}, reader...)
	secure.await(t, want)
	read(secure)
	reader.refused(t, "TLS", "ls")
	n.test(t)
}

// newCertificate returns the files of a kubernetes.io/tls Secret that is good for loopback.
func newCertificate(t *testing.T) map[string]string {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	check(t, err)
	template := &x509.Certificate{IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}, NotAfter: time.Now().Add(time.Hour)}
	cert, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	check(t, err)
	private, err := x509.MarshalPKCS8PrivateKey(key)
	check(t, err)
	return map[string]string{
		"tls.crt": string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert})),
		"tls.key": string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private})),
	}
}
