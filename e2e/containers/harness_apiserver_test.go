package containers

import (
	"encoding/json"
	"maps"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	meta "k8s.io/apimachinery/pkg/apis/meta/v1"
)

// upgradeOf returns the flags with which helm renders an upgrade of some stored objects, given by their paths.
func upgradeOf(t *testing.T, stored map[string]any) []string {
	server := httptest.NewServer(apiServer(stored))
	t.Cleanup(server.Close)
	return []string{"--kube-apiserver=" + server.URL, "--dry-run=server", "--disable-openapi-validation", "--is-upgrade"}
}

// apiServer stands in for that of a cluster which knows the chart's kinds.
func apiServer(stored map[string]any) http.Handler {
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
	maps.Copy(pages, stored)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		page := pages[r.URL.Path]
		if page == nil {
			http.NotFound(w, r)
			return
		}
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(page)
	})
}
