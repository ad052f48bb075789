package containers

import (
	"encoding/json"
	"maps"
	"net/http"
	"net/http/httptest"
	"reflect"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	core "k8s.io/api/core/v1"
	networking "k8s.io/api/networking/v1"
	meta "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/util/validation"
)

const everyOption = `
image: {repository: registry.example/sluice, tag: "1.0", pullSecrets: [pull]}
existingSecret: keys
tlsSecret: certificate
reneg: {replicas: 2, antiAffinity: hard, etcd: {endpoints: ["https://a:2379", "https://b:2379"], tlsSecret: etcd}}
store:
  {replicas: 12, copies: 3, zoneLabel: "", storage: {class: fast, size: 2Ti}, nodeSelector: {disk: nvme},
   tolerations: [{key: storage, operator: Exists}], extraArgs: [--write-rate, 250MB]}
query: {antiAffinity: hard}
service: {type: LoadBalancer, annotations: {internal: "true"}}
networkPolicy: {clients: [{ipBlock: {cidr: 192.0.2.0/24}}], monitors: []}
serviceMonitor: {enabled: true, labels: {release: prometheus}}
podAnnotations: {a: b}
podLabels: {team: beams}
priorityClassName: high
user: 1000680000
`

func TestChartRenders(t *testing.T) {
	t.Parallel()
	for name, values := range map[string]string{
		"sluice":                          "",
		"7":                               "{reneg: {replicas: 1}, store: {replicas: 1}, networkPolicy: {enabled: false}, user: null}",
		strings.Repeat("long.", 10) + "a": everyOption,
	} {
		must(t)(helm(t, values, "lint", "--strict", chart))
		r := render(t, name, values)
		if len(r.statefulSets) != 2 || len(r.deployments) != 2 || len(r.pods) != 1 {
			t.Fatalf("%s: %d StatefulSets, %d Deployments and %d tests", name, len(r.statefulSets), len(r.deployments), len(r.pods))
		}
		if own := values == everyOption; own != (len(r.secrets) == 0) || own != (len(r.monitors) == 1) || (name == "7") != (len(r.policies) == 0) {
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
		"reneg: {replicas: 2}":          "/reneg/replicas",
		"reneg: {etcd: {tlsSecret: a}}": "/reneg/etcd/tlsSecret",
		"store: {replica: 5}":           "replica",
		"store: {memory: 1Gi}":          "/store/memory",
		"store: {copies: 4}":            "store.copies is more than store.replicas",
		"query: {antiAffinity: strict}": "/query/antiAffinity",
		"user: 0":                       "/user",
	} {
		if _, err := helm(t, values, "template", "sluice", chart); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: want a complaint of %s, not %v", values, want, err)
		}
	}
}

// apiServer stands in for that of a cluster which knows the chart's kinds, and holds at most one Secret.
func apiServer(stored *atomic.Pointer[core.Secret]) http.Handler {
	groups := &meta.APIGroupList{}
	pages := map[string]any{
		"/version": map[string]string{"major": "1", "minor": "35", "gitVersion": "v1.35.0"},
		"/api":     meta.APIVersions{Versions: []string{"v1"}},
		"/apis":    groups,
	}
	for version, kinds := range map[string][]string{
		"v1": {"Secret", "Service"}, "apps/v1": {"StatefulSet", "Deployment"}, "policy/v1": {"PodDisruptionBudget"}, "networking.k8s.io/v1": {"NetworkPolicy"},
	} {
		list, path := meta.APIResourceList{GroupVersion: version}, "/api/v1"
		for _, kind := range kinds {
			list.APIResources = append(list.APIResources, meta.APIResource{Name: strings.ToLower(kind) + "s", Kind: kind, Namespaced: true})
		}
		if group, _, ok := strings.Cut(version, "/"); ok {
			path = "/apis/" + version
			groups.Groups = append(groups.Groups, meta.APIGroup{Name: group, Versions: []meta.GroupVersionForDiscovery{{GroupVersion: version, Version: "v1"}}})
		}
		pages[path] = list
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		page := pages[r.URL.Path]
		if secret := stored.Load(); secret != nil && r.URL.Path == "/api/v1/namespaces/"+secret.Namespace+"/secrets/"+secret.Name {
			page = secret
		} else if page == nil {
			http.NotFound(w, r)
			return
		}
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(page)
	})
}

func TestChartKeepsSecrets(t *testing.T) {
	t.Parallel()
	var stored atomic.Pointer[core.Secret]
	server := httptest.NewServer(apiServer(&stored))
	defer server.Close()
	secret := func() core.Secret {
		return render(t, "sluice", "", "--kube-apiserver="+server.URL, "--dry-run=server", "--disable-openapi-validation", "--is-upgrade").secrets[0]
	}
	first, other := secret(), secret()
	keys := map[string]bool{}
	for _, key := range slices.Concat(slices.Collect(maps.Values(first.Data)), slices.Collect(maps.Values(other.Data))) {
		keys[string(key)] = true
	}
	if len(keys) != 6 || first.Annotations["helm.sh/resource-policy"] != "keep" {
		t.Errorf("two installations have %d different keys, and the annotations %v", len(keys), first.Annotations)
	}
	if stored.Store(&first); !reflect.DeepEqual(secret().Data, first.Data) {
		t.Error("an upgrade changes the keys")
	}
}
