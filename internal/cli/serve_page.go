package cli

import (
	"net/http"

	"github.com/sluicedb/sluice/internal/web"
)

// page is that of a query daemon whose gRPC socket is bound to addr. It is one
// more client of that socket, so it has its caller's rights and never the daemon's.
func (s *serve) page(addr string) http.Handler {
	connect := web.Dialing(reachable(addr, "127.0.0.1"))
	// No token would help with these, so the page is not to ask for one.
	switch c := s.config.Credentials; {
	case c.Cert != "":
		connect = web.Refusing("this cluster gives out data only over TLS, and --http is plaintext; on your own machine run 'sluice ui --addr HOST:PORT' with --tls or --tls-ca")
	case c.SecretFile != "" && c.TokenFile+c.ReadTokenFile == "":
		connect = web.Refusing("this cluster has no tokens for clients; give its daemons --read-token-file, or run 'sluice ui --addr HOST:PORT' with --secret-file")
	}
	return web.New(web.Config{
		Connect: connect,
		Hosts:   []string{machineName(), hostPart(s.config.HTTP), s.config.Advertise},
		Target:  func(host string) []string { return []string{"--addr", reachable(addr, host)} },
	})
}
