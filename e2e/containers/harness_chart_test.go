package containers

import (
	"errors"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	apps "k8s.io/api/apps/v1"
	core "k8s.io/api/core/v1"
	networking "k8s.io/api/networking/v1"
	policy "k8s.io/api/policy/v1"
	meta "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/labels"
	"sigs.k8s.io/json"
	"sigs.k8s.io/yaml"
)

const (
	chart     = repoRoot + "/helm"
	namespace = "physics"
)

// release is what the chart renders.
type release struct {
	statefulSets []apps.StatefulSet
	deployments  []apps.Deployment
	pods         []core.Pod
	services     []core.Service
	secrets      []core.Secret
	configMaps   []core.ConfigMap
	budgets      []policy.PodDisruptionBudget
	policies     []networking.NetworkPolicy
	monitors     []serviceMonitor
}

// serviceMonitor is the part of the Prometheus Operator's type that the chart uses.
type serviceMonitor struct {
	meta.TypeMeta   `json:",inline"`
	meta.ObjectMeta `json:"metadata"`
	Spec            struct {
		Selector        meta.LabelSelector `json:"selector"`
		PodTargetLabels []string           `json:"podTargetLabels"`
		Endpoints       []struct {
			Port     string `json:"port"`
			Path     string `json:"path"`
			Interval string `json:"interval"`
		} `json:"endpoints"`
	} `json:"spec"`
}

// helm knows no cluster unless the arguments name one.
func helm(t *testing.T, values string, args ...string) (string, error) {
	dir := tempDir(t, map[string]string{"values.yaml": values, "kubeconfig": ""})
	return command("helm", slices.Concat([]string{"--kubeconfig=" + filepath.Join(dir, "kubeconfig"), "--namespace=" + namespace}, args, []string{"--values=" + filepath.Join(dir, "values.yaml")})...)
}

// decode refuses unknown, miscapitalised and repeated fields, as the API server does.
func decode[T any](t *testing.T, list *[]T, document []byte) {
	t.Helper()
	var object T
	strict, err := json.UnmarshalStrict(document, &object)
	if err := errors.Join(append(strict, err)...); err != nil {
		t.Fatalf("%v in %s", err, document)
	}
	*list = append(*list, object)
}

func render(t *testing.T, name, values string, flags ...string) (r release) {
	t.Helper()
	for text := range strings.SplitSeq(must(t)(helm(t, values, append([]string{"template", name, chart}, flags...)...)), "\n---\n") {
		document, err := yaml.YAMLToJSONStrict([]byte(text))
		check(t, err)
		var kind meta.TypeMeta
		check(t, yaml.Unmarshal(document, &kind))
		switch kind.APIVersion + " " + kind.Kind {
		case "apps/v1 StatefulSet":
			decode(t, &r.statefulSets, document)
		case "apps/v1 Deployment":
			decode(t, &r.deployments, document)
		case "v1 Pod":
			decode(t, &r.pods, document)
		case "v1 Service":
			decode(t, &r.services, document)
		case "v1 Secret":
			decode(t, &r.secrets, document)
		case "v1 ConfigMap":
			decode(t, &r.configMaps, document)
		case "policy/v1 PodDisruptionBudget":
			decode(t, &r.budgets, document)
		case "networking.k8s.io/v1 NetworkPolicy":
			decode(t, &r.policies, document)
		case "monitoring.coreos.com/v1 ServiceMonitor":
			decode(t, &r.monitors, document)
		default:
			t.Fatalf("the chart renders an unknown kind:\n%s", text)
		}
	}
	return r
}

// workload is a StatefulSet, which has a service and claims, or a Deployment.
type workload struct {
	name, service string
	replicas      int32
	selector      *meta.LabelSelector
	pod           core.PodTemplateSpec
	claims        []core.PersistentVolumeClaim
}

func (r release) workloads() (all []workload) {
	for _, s := range r.statefulSets {
		all = append(all, workload{s.Name, s.Spec.ServiceName, *s.Spec.Replicas, s.Spec.Selector, s.Spec.Template, s.Spec.VolumeClaimTemplates})
	}
	for _, d := range r.deployments {
		all = append(all, workload{d.Name, "", *d.Spec.Replicas, d.Spec.Selector, d.Spec.Template, nil})
	}
	return all
}

func selects(t *testing.T, selector *meta.LabelSelector, have map[string]string) bool {
	s, err := meta.LabelSelectorAsSelector(selector)
	check(t, err)
	return s.Matches(labels.Set(have))
}

func serves(s core.Service, pod map[string]string) bool {
	return labels.SelectorFromSet(s.Spec.Selector).Matches(labels.Set(pod))
}
