package e2e

import (
	"slices"
	"strings"
	"testing"
)

func TestSDKLinksNoClusterLibraries(t *testing.T) {
	heavy := func(pkg string) []string {
		return slices.DeleteFunc(lines(run(t, "go", "-C", repoRoot, "list", "-deps", pkg)), func(dep string) bool {
			return !strings.Contains(dep, "hashicorp/memberlist") && !strings.HasPrefix(dep, "go.etcd.io/")
		})
	}
	if deps := heavy("./client"); len(deps) > 0 {
		t.Errorf("importing client links %v", deps)
	}
	if len(heavy("./services")) == 0 {
		t.Error("not even services links them: this test looks for the wrong names")
	}
}
