package etcd

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"time"

	"go.etcd.io/etcd/client/pkg/v3/types"
	"go.etcd.io/etcd/server/v3/etcdserver/api/membership"

	"github.com/sluicedb/sluice/internal/fault"
)

// A member with an empty disk cannot tell a first start from a lost disk. In the
// second case it has forgotten its votes and must come back as a new member, and
// two such must never found an empty catalog while the third is away. So it asks
// the others, and founds etcd only if all of them say that there is none.
const (
	admitPath = "/sluice/admit"
	admitTime = 3 * time.Second

	unfounded, admitted = "unfounded", "admitted"
)

func (m *member) seekAdmission(ctx context.Context, self string) (found bool, _ error) {
	var obstacle error
	for _, peer := range m.peers {
		answer, err := m.ask(ctx, peer, self)
		if answer == admitted {
			m.Log.Info("joining the catalog of the other reneg daemons")
			return false, nil
		} else if answer != unfounded {
			obstacle = fault.Unavailable.Errorf("this reneg daemon has no catalog yet, and waits for %s: %v", peer, err)
		}
	}
	return obstacle == nil, obstacle
}

func (m *member) ask(ctx context.Context, peer, self string) (string, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, peer+admitPath, strings.NewReader(self))
	if err != nil {
		return "", err
	}
	resp, err := m.others.Do(req)
	if err != nil {
		return "", errors.Unwrap(err) // without the URL again
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(io.LimitReader(resp.Body, 1<<10))
	if err == nil && resp.StatusCode != http.StatusOK {
		return "", errors.New(strings.TrimSpace(string(body)))
	}
	return string(body), err
}

func (m *member) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if r.URL.Path != admitPath {
		if raft := m.raft.Load(); raft != nil {
			(*raft).ServeHTTP(w, r)
		} else {
			http.Error(w, "etcd has not started", http.StatusServiceUnavailable)
		}
		return
	}
	url, _ := io.ReadAll(io.LimitReader(r.Body, 1<<10))
	ctx, cancel := context.WithTimeout(r.Context(), admitTime)
	defer cancel()
	answer, err := m.admit(ctx, string(url))
	if err != nil {
		http.Error(w, err.Error(), http.StatusServiceUnavailable)
		return
	}
	_, _ = io.WriteString(w, answer)
}

func hasRun(m *membership.Member) bool { return len(m.ClientURLs) > 0 }

func (m *member) admit(ctx context.Context, url string) (string, error) {
	switch running := m.raft.Load() != nil; {
	case !slices.Contains(m.urls, url):
		return "", fmt.Errorf("its --peers give %s; all reneg daemons need the same", strings.Join(m.urls, " "))
	case !running && m.hasLog():
		return "", errors.New("it is starting")
	case !running, !slices.ContainsFunc(m.server.Cluster().Members(), hasRun):
		return unfounded, nil
	}
	if m.server.LinearizableReadNotify(ctx) != nil {
		return "", errors.New("it has the catalog, but no quorum")
	}
	members := m.server.Cluster().Members()
	if i := slices.IndexFunc(members, func(old *membership.Member) bool { return slices.Contains(old.PeerURLs, url) }); i >= 0 {
		if !hasRun(members[i]) {
			return admitted, nil
		}
		m.Log.Warn("replacing a member of etcd that has lost its disk", "member", url)
		if _, err := m.server.RemoveMember(ctx, uint64(members[i].ID)); err != nil {
			return "", err
		}
	}
	urls, err := types.NewURLs([]string{url})
	if err == nil {
		_, err = m.server.AddMember(ctx, *membership.NewMember("", urls, "", new(time.Now())))
	}
	return admitted, err
}
