package web

import (
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"

	"github.com/sluicedb/sluice/client"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/rpc"
)

// A Connector gives a client for one request, to the holder of a token, which may be empty.
type Connector func(ctx context.Context, token string) (c *client.Client, release func(), err error)

// Dialing passes each caller's token on to a cluster, which judges it as it does
// any client's. The options must not prove who the caller is.
func Dialing(addr string, opts ...client.Option) Connector {
	return func(ctx context.Context, token string) (*client.Client, func(), error) {
		if token != "" {
			if err := rpc.CheckToken(token); err != nil {
				return nil, nil, fault.Unauthenticated.Errorf("the token is not one of this cluster's")
			}
		}
		c, err := client.Dial(ctx, addr, append(slices.Clip(opts), client.WithToken(token))...)
		return c, func() { _ = c.Close() }, err
	}
}

// Sharing lends one client to those who have a token, or to all if that is empty.
func Sharing(c *client.Client, token string) Connector {
	want := sha256.Sum256([]byte(token))
	return func(_ context.Context, given string) (*client.Client, func(), error) {
		if got := sha256.Sum256([]byte(given)); token != "" && subtle.ConstantTimeCompare(got[:], want[:]) == 0 {
			return nil, nil, fault.Unauthenticated.Errorf("this page needs the token that 'sluice ui' named when it started")
		}
		return c, func() {}, nil
	}
}

// Refusing lets nobody in, and says why.
func Refusing(reason string) Connector {
	return func(context.Context, string) (*client.Client, func(), error) {
		return nil, nil, fault.Denied.Errorf("%s", reason)
	}
}

func (c Config) connect(r *http.Request) (*client.Client, func(), error) {
	// Any site can point its own name at this address, and its scripts then count as
	// the page's. Only a token keeps those out, and only if one is really needed.
	if host := hostOf(r); !c.knows(host) {
		_, release, err := c.Connect(r.Context(), "")
		if err == nil {
			release()
			err = fault.Denied.Errorf("without tokens the page cannot be reached as %.100q; use localhost or an IP address", host)
		}
		if !errors.Is(err, fault.Unauthenticated) {
			return nil, nil, err
		}
	}
	return c.Connect(r.Context(), tokenOf(r))
}

// tokenOf looks in the body too, since a browser streams a download only for a
// form, which cannot set a header. It never looks in the URL.
func tokenOf(r *http.Request) string {
	if scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " "); strings.EqualFold(scheme, "Bearer") {
		return token
	}
	return r.PostForm.Get("token")
}

func hostOf(r *http.Request) string { return (&url.URL{Host: r.Host}).Hostname() }

func (c Config) knows(host string) bool {
	same := func(name string) bool { return name != "" && strings.EqualFold(name, host) }
	_, notIP := netip.ParseAddr(host)
	return notIP == nil || same("localhost") || slices.ContainsFunc(c.Hosts, same)
}
