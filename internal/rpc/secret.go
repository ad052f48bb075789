package rpc

import (
	"bytes"
	"crypto/ed25519"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"math/big"
	"time"

	"github.com/sluicedb/sluice/internal/fault"
)

// DaemonName is the TLS server name of every daemon to holders of the cluster's secret.
const DaemonName = "daemon.sluice.invalid"

// The shortest secret and token. Whoever can connect sees a public key that is
// made from the secret, and can test guesses at leisure.
const minSecret, minToken = 32, 16

// Keys are what every holder of a cluster's secret derives from it alike, so
// that there are no certificates to issue, hand out or renew.
type Keys struct {
	Authority *x509.Certificate
	// Daemon is presented by both ends of a connection.
	Daemon tls.Certificate
	Gossip []byte
}

// Derive makes the keys of a secret. Space around it does not count.
func Derive(secret []byte) (*Keys, error) {
	if secret = bytes.TrimSpace(secret); len(secret) < minSecret {
		return nil, fault.Invalid.Errorf("a cluster's secret needs at least %d characters; make one with: openssl rand -hex 32", minSecret)
	}
	material, err := hkdf.Key(sha256.New, secret, nil, "sluice cluster keys 1", 96)
	if err != nil {
		return nil, err
	}
	signer, key := ed25519.NewKeyFromSeed(material[:32]), ed25519.NewKeyFromSeed(material[32:64])
	// No clock, however wrong, is to keep daemons apart.
	from, until := time.Unix(0, 0), time.Date(9999, 12, 31, 0, 0, 0, 0, time.UTC)
	authority := &x509.Certificate{
		SerialNumber: big.NewInt(1), Subject: pkix.Name{CommonName: "Sluice cluster"}, NotBefore: from, NotAfter: until,
		IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign,
	}
	daemon := &x509.Certificate{
		SerialNumber: big.NewInt(2), Subject: pkix.Name{CommonName: "Sluice daemon"}, NotBefore: from, NotAfter: until,
		DNSNames: []string{DaemonName}, KeyUsage: x509.KeyUsageDigitalSignature,
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
	}
	leaf, err := x509.CreateCertificate(rand.Reader, daemon, authority, key.Public(), signer)
	if err != nil {
		return nil, err
	}
	root, err := x509.CreateCertificate(rand.Reader, authority, authority, signer.Public(), signer)
	if err != nil {
		return nil, err
	}
	k := &Keys{Daemon: tls.Certificate{Certificate: [][]byte{leaf}, PrivateKey: key}, Gossip: material[64:]}
	k.Authority, err = x509.ParseCertificate(root)
	return k, err
}

// TLS is for either end of a connection between holders of the secret.
func (k *Keys) TLS() *tls.Config {
	pool := x509.NewCertPool()
	pool.AddCert(k.Authority)
	return &tls.Config{
		MinVersion: tls.VersionTLS13, ServerName: DaemonName, Certificates: []tls.Certificate{k.Daemon},
		RootCAs: pool, ClientCAs: pool, ClientAuth: tls.RequireAndVerifyClientCert, SessionTicketsDisabled: true,
	}
}

// CheckToken never quotes the token.
func CheckToken(token string) error {
	if len(token) < minToken {
		return fault.Invalid.Errorf("a token needs at least %d characters; make one with: openssl rand -hex 32", minToken)
	}
	if bytes.ContainsFunc([]byte(token), func(r rune) bool { return r <= ' ' || r > '~' }) {
		return fault.Invalid.Errorf("a token is printable ASCII without spaces")
	}
	return nil
}
