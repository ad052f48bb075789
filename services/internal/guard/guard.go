// Package guard decides who a caller is and what it may do.
//
// One port takes three kinds of connection. Holders of the cluster's secret ask
// for a TLS name of their own, and both ends prove that they have it. Clients
// use TLS with the user's certificates or, if there are none, plaintext.
package guard

import (
	"bytes"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"fmt"
	"sync"

	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/keyfile"
	"github.com/sluicedb/sluice/internal/rpc"
)

// Files names credentials. All are optional.
type Files struct {
	SecretFile, TokenFile, ReadTokenFile string
	Cert, Key, ClientCA                  string
}

// Authenticates reports whether callers must prove who they are.
func (f Files) Authenticates() bool { return f.SecretFile+f.TokenFile+f.ReadTokenFile+f.ClientCA != "" }

// Guard holds a daemon's credentials.
type Guard struct {
	// Keys is nil for a daemon without credentials.
	Keys *rpc.Keys

	open             bool // whoever connects may do everything
	tokens           []token
	daemons, clients *tls.Config
	callers          sync.Map // of *rpc.Sockets, by a daemon's address
}

type token struct {
	digest [sha256.Size]byte
	rights Rights
}

// New reads the files. A daemon that is a whole cluster in itself can do without a secret.
func New(f Files, whole bool) (*Guard, error) {
	g := &Guard{open: !f.Authenticates()}
	if f == (Files{}) {
		return g, nil
	}
	if err := g.readTokens("--token-file", f.TokenFile, Write); err != nil {
		return nil, err
	}
	if err := g.readTokens("--read-token-file", f.ReadTokenFile, Read); err != nil {
		return nil, err
	}
	if err := g.readCertificates(f); err != nil {
		return nil, err
	}
	return g, g.readSecret(f.SecretFile, whole)
}

func (g *Guard) readTokens(flag, path string, rights Rights) error {
	if path == "" {
		return nil
	}
	tokens, err := keyfile.Tokens(flag, path)
	for _, text := range tokens {
		if had := g.rightsOf(text); had != None && had != rights {
			return fault.Invalid.Errorf("a token of %s %s is also in --token-file, and so would not be read-only", flag, path)
		}
		g.tokens = append(g.tokens, token{sha256.Sum256([]byte(text)), rights})
	}
	return err
}

func (g *Guard) readCertificates(f Files) error {
	own, err := keyfile.Pair("--tls", f.Cert, f.Key)
	switch {
	case err != nil:
		return err
	case own == nil && f.ClientCA != "":
		return fault.Invalid.Errorf("--tls-client-ca needs --tls-cert and --tls-key")
	case own == nil:
		return nil
	}
	g.clients = &tls.Config{MinVersion: tls.VersionTLS12, Certificates: own, NextProtos: []string{"h2"}}
	if g.clients.ClientCAs, err = keyfile.Authorities("--tls-client-ca", f.ClientCA); f.ClientCA != "" {
		g.clients.ClientAuth = tls.VerifyClientCertIfGiven // a token will do instead
	}
	return err
}

func (g *Guard) readSecret(path string, whole bool) (err error) {
	secret := []byte(rand.Text() + rand.Text())
	if path != "" {
		if secret, err = keyfile.Read("--secret-file", path); err != nil {
			return err
		}
	} else if !whole {
		return fault.Invalid.Errorf("daemons with tokens or certificates also need --secret-file, the same on all, to know each other by")
	}
	if g.Keys, err = rpc.Derive(secret); err != nil {
		return fmt.Errorf("--secret-file %s: %w", path, err)
	}
	if g.rightsOf(string(bytes.TrimSpace(secret))) != None {
		return fault.Invalid.Errorf("--secret-file %s is also a token, which would let clients pass for daemons", path)
	}
	g.daemons = g.Keys.TLS()
	g.daemons.NextProtos = []string{"h2"}
	return nil
}

// Identity is how the daemon at an address presents itself to the others.
func (g *Guard) Identity(addr string) rpc.Identity {
	id := rpc.Identity{Daemon: addr}
	if g.Keys != nil {
		id.TLS = func(string) *tls.Config { return g.daemons }
	}
	return id
}

// BareTokens reports whether clients' tokens cross the network as plaintext.
func (g *Guard) BareTokens() bool { return len(g.tokens) > 0 && g.clients == nil }

// Drop closes the connections that the daemon at an address has made to this one.
func (g *Guard) Drop(addr string) {
	if sockets, ok := g.callers.Load(addr); ok {
		sockets.(*rpc.Sockets).Close()
	}
}
