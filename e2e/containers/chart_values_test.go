package containers

import (
	_ "embed"
	"os"
	"strings"
	"testing"

	"sigs.k8s.io/yaml"
)

//go:embed testdata/values.yaml
var everyValue string

// The schema refuses unknown names, so a value that is removed or renamed fails here.
func TestChartValuesAreKept(t *testing.T) {
	t.Parallel()
	rendered := must(t)(helm(t, everyValue, "template", "sluice", chart))
	for _, want := range []string{
		`secretName: "keys"`, `secretName: "certificate"`, "--tls-cert=", "--replicas=3", "--rebuild-after=1h", "runAsUser: 1000680000",
		"replicas: 2\n", "replicas: 12\n", "replicas: 5\n", "replicas: 4\n",
	} {
		if !strings.Contains(rendered, want) {
			t.Errorf("testdata/values.yaml no longer renders %q", want)
		}
	}
}

func TestChartValuesAreRecorded(t *testing.T) {
	t.Parallel()
	text, err := os.ReadFile(chart + "/values.yaml")
	check(t, err)
	var defaults, recorded map[string]any
	check(t, yaml.Unmarshal(text, &defaults))
	check(t, yaml.Unmarshal([]byte(everyValue), &recorded))
	checkRecorded(t, "", defaults, recorded)
}

func checkRecorded(t *testing.T, prefix string, defaults, recorded map[string]any) {
	t.Helper()
	for name, value := range defaults {
		if recorded[name] == nil {
			t.Errorf("add %s%s to testdata/values.yaml", prefix, name)
		} else if section, ok := value.(map[string]any); ok {
			set, _ := recorded[name].(map[string]any)
			checkRecorded(t, prefix+name+".", section, set)
		}
	}
}
