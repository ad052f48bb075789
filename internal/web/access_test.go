package web

import (
	"log/slog"
	"net/http"
	"os"
	"path/filepath"
	"testing"

	"github.com/sluicedb/sluice/services"
)

const (
	readToken  = "the-token-that-only-reads"
	wrongToken = "a-token-of-another-cluster"
)

var dataCalls = []string{"datasets", "epochs", "tags", "search", "histograms", "count", "rows", "layout", "copies", "tables", "status", "download"}

func daemon(t *testing.T, credentials services.Credentials) Connector {
	t.Helper()
	p, err := services.Start(t.Context(), services.Config{
		Role: "all", Listen: "127.0.0.1:0", Data: t.TempDir(), Credentials: credentials, Log: slog.New(slog.DiscardHandler),
	})
	check(t, err)
	t.Cleanup(p.Stop)
	return Dialing(p.Addr())
}

func fileOf(t *testing.T, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "credential")
	check(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func TestEveryCallNeedsTheToken(t *testing.T) {
	for name, connect := range map[string]Connector{
		"cluster":   daemon(t, services.Credentials{ReadTokenFile: fileOf(t, readToken)}),
		"directory": Sharing(open(t, t.TempDir()), readToken),
	} {
		t.Run(name, func(t *testing.T) {
			s := serve(t, connect)
			s.expect(t, http.StatusOK, `"datasets":[]`, "datasets?token="+readToken)
			s.expect(t, http.StatusOK, `"datasets":[]`, "datasets", "Authorization", "Bearer "+readToken)
			s.expect(t, http.StatusOK, `"target":["proxy.example"]`, "datasets?token="+readToken, "Host", "proxy.example:443")
			for _, call := range dataCalls {
				for _, token := range []string{"", "short", wrongToken} {
					s.expect(t, http.StatusUnauthorized, "token", call+"?token="+token)
				}
			}
			resp, err := s.Client().PostForm(s.URL+"/ui/api/datasets?token="+readToken, nil)
			check(t, err)
			check(t, resp.Body.Close())
			same(t, "a token in the URL", resp.StatusCode, http.StatusUnauthorized)
		})
	}
}

func TestADaemonDoesNotLendItsSecret(t *testing.T) {
	const secret = "thirty-two-characters-or-more-of-secret"
	s := serve(t, daemon(t, services.Credentials{SecretFile: fileOf(t, secret)}))
	s.expect(t, http.StatusUnauthorized, "secret", "datasets")
	s.expect(t, http.StatusUnauthorized, "token", "datasets?token="+secret)
}

func TestOtherSitesCannotReadAnOpenPage(t *testing.T) {
	for name, connect := range map[string]Connector{"cluster": daemon(t, services.Credentials{}), "directory": Sharing(open(t, t.TempDir()), "")} {
		t.Run(name, func(t *testing.T) {
			s := serve(t, connect)
			for _, host := range []string{"localhost:7780", "LOCALHOST", "[::1]:7780", "192.0.2.1", "head.example:80"} {
				s.expect(t, http.StatusOK, "datasets", "datasets", "Host", host)
			}
			for _, host := range []string{"other.example", "localhost.other.example:7780", "127.0.0.1.other.example", ":7780"} {
				s.expect(t, http.StatusForbidden, "use localhost", "datasets", "Host", host)
				s.expect(t, http.StatusForbidden, "use localhost", "datasets?token="+wrongToken, "Host", host)
			}
			s.expect(t, http.StatusForbidden, "cross-origin", "datasets", "Origin", "http://other.example")
		})
	}
}
