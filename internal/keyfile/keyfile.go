// Package keyfile reads secrets, tokens and certificates. Its errors name the
// file and never quote it.
package keyfile

import (
	"crypto/tls"
	"crypto/x509"
	"io"
	"os"
	"strings"

	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/rpc"
)

// maxSize keeps a mistaken /dev/urandom from being read for ever.
const maxSize = 1 << 20

// Read returns the content of the file that a flag names.
func Read(flag, path string) ([]byte, error) {
	var data []byte
	f, err := os.Open(path)
	if err == nil {
		defer f.Close()
		data, err = io.ReadAll(io.LimitReader(f, maxSize+1))
	}
	if failure, ok := err.(*os.PathError); ok && !strings.ContainsAny(path, "/.") { //nolint:errorlint // package os does not wrap it
		// What was given may be the secret itself.
		return nil, fault.Invalid.Errorf("%s takes the name of a file: %w", flag, failure.Err)
	} else if err != nil {
		return nil, fault.Invalid.Errorf("%s: %w", flag, err)
	}
	if len(data) > maxSize {
		return nil, fault.Invalid.Errorf("%s %s is larger than 1 MiB", flag, path)
	}
	return data, nil
}

// Tokens reads one or more, one to a line.
func Tokens(flag, path string) (tokens []string, err error) {
	data, err := Read(flag, path)
	if err != nil {
		return nil, err
	}
	for i, line := range strings.Split(string(data), "\n") {
		if line = strings.TrimSpace(line); line == "" {
			continue
		}
		if err := rpc.CheckToken(line); err != nil {
			return nil, fault.Invalid.Errorf("%s %s, line %d: %w", flag, path, i+1, err)
		}
		tokens = append(tokens, line)
	}
	if len(tokens) == 0 {
		return nil, fault.Invalid.Errorf("%s %s holds no token", flag, path)
	}
	return tokens, nil
}

// Authorities reads PEM certificates. No path gives nil, which to a client means the system's.
func Authorities(flag, path string) (*x509.CertPool, error) {
	if path == "" {
		return nil, nil
	}
	data, err := Read(flag, path)
	if err != nil {
		return nil, err
	}
	pool := x509.NewCertPool()
	if !pool.AppendCertsFromPEM(data) {
		return nil, fault.Invalid.Errorf("%s %s holds no PEM certificate", flag, path)
	}
	return pool, nil
}

// Pair reads the files of the flags PREFIX-cert and PREFIX-key. No paths give no certificate.
func Pair(prefix, certPath, keyPath string) ([]tls.Certificate, error) {
	if certPath == "" && keyPath == "" {
		return nil, nil
	} else if certPath == "" || keyPath == "" {
		return nil, fault.Invalid.Errorf("%s-cert and %[1]s-key go together", prefix)
	}
	cert, err := Read(prefix+"-cert", certPath)
	if err != nil {
		return nil, err
	}
	key, err := Read(prefix+"-key", keyPath)
	if err != nil {
		return nil, err
	}
	pair, err := tls.X509KeyPair(cert, key)
	if err != nil {
		return nil, fault.Invalid.Errorf("%s-cert %s with %[1]s-key %[3]s: %w", prefix, certPath, keyPath, err)
	}
	return []tls.Certificate{pair}, nil
}

// ClientTLS reads the files of the flags PREFIX-ca, PREFIX-cert and PREFIX-key, any of which may be left out.
func ClientTLS(prefix, caPath, certPath, keyPath string) (c *tls.Config, err error) {
	c = &tls.Config{MinVersion: tls.VersionTLS12}
	if c.RootCAs, err = Authorities(prefix+"-ca", caPath); err == nil {
		c.Certificates, err = Pair(prefix, certPath, keyPath)
	}
	return c, err
}
