package containers

import (
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"
	"testing"

	core "k8s.io/api/core/v1"
	networking "k8s.io/api/networking/v1"
	"k8s.io/apimachinery/pkg/api/resource"
	meta "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/util/validation"
)

func TestChartRenders(t *testing.T) {
	t.Parallel()
	for name, values := range map[string]string{
		"sluice":                          "",
		"7":                               "{reneg: {replicaCount: 1}, store: {replicaCount: 1}, networkPolicy: {enabled: false}, runAsUser: null}",
		strings.Repeat("long.", 10) + "a": everyValue,
	} {
		must(t)(helm(t, values, "lint", "--strict", chart))
		r := render(t, name, values)
		if len(r.statefulSets) != 2 || len(r.deployments) != 2 || len(r.pods) != 1 {
			t.Fatalf("%s: %d StatefulSets, %d Deployments and %d tests", name, len(r.statefulSets), len(r.deployments), len(r.pods))
		}
		if own := values == everyValue; own != (len(r.secrets) == 0) || own != (len(r.monitors) == 1) || (name == "7") != (len(r.policies) == 0) {
			t.Errorf("%s: %d Secrets, %d ServiceMonitors and %d NetworkPolicies", name, len(r.secrets), len(r.monitors), len(r.policies))
		}
		checkRestricted(t, r.pods[0].Spec)
		for _, w := range r.workloads() {
			checkRestricted(t, w.pod.Spec)
			checkWorkload(t, r, w)
		}
		for _, s := range r.services {
			if problems := validation.IsDNS1035Label(s.Name); problems != nil || serves(s, r.pods[0].Labels) {
				t.Errorf("Service %s leads to the test's pod, or is misnamed: %q", s.Name, problems)
			}
			for _, m := range r.monitors {
				if selects(t, &m.Spec.Selector, s.Labels) != slices.ContainsFunc(s.Spec.Ports, func(p core.ServicePort) bool { return p.Name == m.Spec.Endpoints[0].Port }) {
					t.Errorf("the ServiceMonitor is wrong about Service %s", s.Name)
				}
			}
		}
	}
}

func checkRestricted(t *testing.T, pod core.PodSpec) {
	t.Helper()
	if s := pod.SecurityContext; !*s.RunAsNonRoot || s.SeccompProfile.Type != core.SeccompProfileTypeRuntimeDefault || *pod.AutomountServiceAccountToken || *pod.EnableServiceLinks {
		t.Errorf("the pod of %s is not restricted", pod.Containers[0].Name)
	}
	for _, c := range slices.Concat(pod.InitContainers, pod.Containers) {
		if s := c.SecurityContext; *s.AllowPrivilegeEscalation || !*s.ReadOnlyRootFilesystem || !slices.Contains(s.Capabilities.Drop, "ALL") {
			t.Errorf("the container %s is not restricted", c.Name)
		}
		if c.Resources.Requests.Cpu().IsZero() || c.Resources.Limits.Memory().IsZero() {
			t.Errorf("the container %s states no resources", c.Name)
		}
	}
}

// checkWorkload checks what ties objects together, which their types cannot.
func checkWorkload(t *testing.T, r release, w workload) {
	t.Helper()
	// A StatefulSet adds a hash of 10 characters to its name, and makes a label of that.
	if problems := validation.IsDNS1123Label(w.name + "-0123456789"); problems != nil {
		t.Errorf("%s: %q", w.name, problems)
	}
	spread := w.pod.Spec.Affinity.PodAntiAffinity
	selectors := []*meta.LabelSelector{w.selector, spread.PreferredDuringSchedulingIgnoredDuringExecution[0].PodAffinityTerm.LabelSelector}
	for _, term := range spread.RequiredDuringSchedulingIgnoredDuringExecution {
		selectors = append(selectors, term.LabelSelector)
	}
	budgets := 0
	for _, b := range r.budgets {
		if selects(t, b.Spec.Selector, w.pod.Labels) {
			budgets, selectors = budgets+1, append(selectors, b.Spec.Selector)
		}
	}
	if budgets != 1 {
		t.Errorf("%s has %d disruption budgets", w.name, budgets)
	}
	for _, other := range r.workloads() {
		for _, s := range selectors {
			if selects(t, s, other.pod.Labels) != (other.name == w.name) {
				t.Errorf("a selector of %s is wrong about the pods of %s", w.name, other.name)
			}
		}
	}
	if !slices.ContainsFunc(r.services, func(s core.Service) bool {
		return s.Spec.ClusterIP == core.ClusterIPNone && s.Spec.PublishNotReadyAddresses && serves(s, w.pod.Labels) && (w.service == "" || w.service == s.Name)
	}) {
		t.Errorf("no headless Service names the pods of %s before they are ready", w.name)
	}
	for _, p := range r.policies {
		for _, port := range w.pod.Spec.Containers[0].Ports {
			if port.Name != "http" && !admits(t, p, w.pod.Labels, port) {
				t.Errorf("the NetworkPolicy keeps %s from its peers' %s port", w.name, port.Name)
			}
			if (port.Name == "grpc") != admits(t, p, r.pods[0].Labels, port) && port.Name != "http" {
				t.Errorf("the NetworkPolicy is wrong about clients and the %s port", port.Name)
			}
		}
	}
}

// admits is for a pod of the same namespace.
func admits(t *testing.T, p networking.NetworkPolicy, from map[string]string, to core.ContainerPort) bool {
	return slices.ContainsFunc(p.Spec.Ingress, func(rule networking.NetworkPolicyIngressRule) bool {
		return slices.ContainsFunc(rule.Ports, func(port networking.NetworkPolicyPort) bool {
			return port.Port.IntVal == to.ContainerPort && (*port.Protocol == core.ProtocolUDP) == (to.Protocol == core.ProtocolUDP)
		}) && (len(rule.From) == 0 || slices.ContainsFunc(rule.From, func(peer networking.NetworkPolicyPeer) bool { return selects(t, peer.PodSelector, from) }))
	})
}

func TestChartRefusesBadValues(t *testing.T) {
	t.Parallel()
	for values, want := range map[string]string{
		"reneg: {replicaCount: 2}":           "/reneg/replicaCount",
		"reneg: {etcd: {existingSecret: a}}": "/reneg/etcd/existingSecret",
		"store: {replicas: 5}":               "replicas",
		"tls: {secret: a}":                   "/tls",
		"store: {memory: 1Gi}":               "/store/memory",
		"replication: {replicas: 4}":         "replication.replicas is more than store.replicaCount",
		"query: {antiAffinity: strict}":      "/query/antiAffinity",
		"runAsUser: 0":                       "/runAsUser",
	} {
		if _, err := helm(t, values, "template", "sluice", chart); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: want a complaint of %s, not %v", values, want, err)
		}
	}
}

func TestChartKeepsSecrets(t *testing.T) {
	t.Parallel()
	secret := func(stored map[string]any) core.Secret {
		return render(t, "sluice", "", upgradeOf(t, stored)...).secrets[0]
	}
	first, other := secret(nil), secret(nil)
	keys := map[string]bool{}
	for _, key := range slices.Concat(slices.Collect(maps.Values(first.Data)), slices.Collect(maps.Values(other.Data))) {
		keys[string(key)] = true
	}
	if len(keys) != 6 || first.Annotations["helm.sh/resource-policy"] != "keep" {
		t.Errorf("two installations have %d different keys, and the annotations %v", len(keys), first.Annotations)
	}
	if kept := secret(map[string]any{"/api/v1/namespaces/" + namespace + "/secrets/sluice": first}); !reflect.DeepEqual(kept.Data, first.Data) {
		t.Error("an upgrade changes the keys")
	}
}

func TestChartKeepsQuorum(t *testing.T) {
	t.Parallel()
	installed := render(t, "sluice", "").statefulSets[0]
	for _, c := range []struct {
		have    int32
		values  string
		refused bool
	}{
		{3, "", false},
		{3, "reneg: {replicaCount: 1}", true},
		{1, "", true},
		{0, "reneg: {replicaCount: 1}", false},
		{3, "reneg: {replicaCount: 2, etcd: {endpoints: [a]}}", false},
	} {
		installed.Spec.Replicas = &c.have
		flags := upgradeOf(t, map[string]any{"/apis/apps/v1/namespaces/" + namespace + "/statefulsets/sluice-reneg": installed})
		_, err := helm(t, c.values, append([]string{"template", "sluice", chart}, flags...)...)
		if c.refused != (err != nil) || c.refused && !strings.Contains(err.Error(), fmt.Sprintf("sluice-reneg has %d", c.have)) {
			t.Errorf("from %d reneg daemons to %q: %v", c.have, c.values, err)
		}
	}
}

func TestChartProbes(t *testing.T) {
	t.Parallel()
	want := map[string]string{"reneg": "/ready after 0 s", "store": "/ready after 30 s", "shuffle": "/live after 0 s", "query": "/live after 0 s"}
	for _, w := range render(t, "sluice", "").workloads() {
		c := w.pod.Spec.Containers[0]
		if got := fmt.Sprintf("%s after %d s", c.ReadinessProbe.HTTPGet.Path, c.ReadinessProbe.InitialDelaySeconds); got != want[c.Name] {
			t.Errorf("the readiness of %s is %s, not %s", c.Name, got, want[c.Name])
		}
	}
}

func TestChartJoinsByAbsoluteName(t *testing.T) {
	t.Parallel()
	for _, w := range render(t, "sluice", "").workloads() {
		args := w.pod.Spec.Containers[0].Args
		if !slices.Contains(args, "--join=sluice-daemons"+serviceDomain+".:7700") || strings.Count(strings.Join(args, " "), ".:7700") != 1 {
			t.Errorf("--join, and no other name, should end in a dot: %q", args)
		}
	}
}

func TestChartRequestsStoresMemory(t *testing.T) {
	t.Parallel()
	store := render(t, "sluice", "").statefulSets[1].Spec.Template.Spec.Containers[0]
	flag := store.Args[slices.IndexFunc(store.Args, func(arg string) bool { return strings.HasPrefix(arg, "--memory=") })]
	memory := resource.MustParse(strings.TrimSuffix(strings.TrimPrefix(flag, "--memory="), "B"))
	if request := store.Resources.Requests.Memory(); request.Value() < 2*memory.Value()+1<<30 {
		t.Errorf("a store with %s requests %v", flag, request)
	}
}

func TestChartSeparatesCopies(t *testing.T) {
	t.Parallel()
	pod := render(t, "sluice", "store: {antiAffinity: hard}").statefulSets[1].Spec.Template.Spec
	if terms := pod.Affinity.PodAntiAffinity.RequiredDuringSchedulingIgnoredDuringExecution; len(terms) != 1 || terms[0].TopologyKey != core.LabelHostname {
		t.Errorf("hard anti-affinity requires %v", terms)
	}
	// A label's value is always a valid zone. A node's name may be too long for one.
	if !slices.ContainsFunc(pod.Containers[0].Env, func(v core.EnvVar) bool {
		return v.Name == "SLUICE_ZONE" && v.ValueFrom.FieldRef.FieldPath == "metadata.labels['"+core.LabelTopologyZone+"']"
	}) {
		t.Errorf("the zone does not come from its label: %v", pod.Containers[0].Env)
	}
}

func TestChartNotes(t *testing.T) {
	t.Parallel()
	for values, dial := range map[string]string{
		"":                                   "--addr 127.0.0.1:7700",
		"tls: {existingSecret: certificate}": "--addr localhost:7700 --tls-ca ca.crt",
	} {
		_, notes, _ := strings.Cut(must(t)(helm(t, values, "install", "sluice", chart, "--dry-run=client")), "NOTES:")
		if strings.Count(notes, dial+" --token-file token") != 2 || strings.Contains(notes, "add localhost") != (values != "") {
			t.Errorf("%q: status and ui should have %s:%s", values, dial, notes)
		}
	}
}
