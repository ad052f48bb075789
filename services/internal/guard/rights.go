package guard

import (
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"slices"
	"strconv"
	"strings"

	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/peer"

	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/rpc"
)

// Rights are what a caller may do. Each includes those before it.
type Rights int

// The rights.
const (
	None Rights = iota
	Read
	Write
	Daemon
)

// readOnly lists the methods of sluice.v1 that change nothing. A new one needs Write until it is listed.
var readOnly = map[string][]string{
	"ClusterService": {"Status"},
	"QueryService":   {"Query", "Track", "Count", "Histogram", "Quantiles", "List", "Inspect", "Verify"},
	"TableService":   {"Get", "Scan", "ListTables", "VerifyTable"},
	"TagService":     {"Search", "ListTags"},
}

// Needs returns the rights that a method needs.
func Needs(method string) Rights {
	service, name, _ := strings.Cut(strings.TrimPrefix(method, "/"), "/")
	switch public, isPublic := strings.CutPrefix(service, "sluice.v1."); {
	case service == "grpc.health.v1.Health":
		return None
	case strings.HasPrefix(service, "grpc.reflection."), isPublic && slices.Contains(readOnly[public], name):
		return Read
	case isPublic:
		return Write
	}
	return Daemon
}

// Caller is who made a call.
type Caller struct {
	Rights Rights
	// Client is false for a daemon's own calls, and true for those it forwards.
	Client bool
	// Hops is the number of daemons that have forwarded the call.
	Hops int
}

type callerKey struct{}

// CallerOf returns the caller of a call that was admitted.
func CallerOf(ctx context.Context) Caller {
	c, _ := ctx.Value(callerKey{}).(Caller)
	return c
}

// behalfHeader has one value for each daemon that has forwarded a call: the rights of its first caller.
const behalfHeader = "sluice-on-behalf"

// OnBehalf returns the context in which to forward a call, with its caller's rights and no more.
func OnBehalf(ctx context.Context) context.Context {
	c := CallerOf(ctx)
	return metadata.NewOutgoingContext(ctx, metadata.MD{behalfHeader: slices.Repeat([]string{strconv.Itoa(int(c.Rights))}, c.Hops+1)})
}

// Admit checks a call by its headers, before any message is read.
func (g *Guard) Admit(ctx context.Context, method string, header metadata.MD) (context.Context, error) {
	from, _ := peer.FromContext(ctx)
	l := from.AuthInfo.(*link)
	c, needs := Caller{Rights: l.rights, Client: true}, Needs(method)
	if g.open {
		c.Rights = Daemon
	}
	if c.Rights == Daemon {
		l.greeted.Do(func() { g.greet(l, header) })
		behalf := header[behalfHeader]
		if c.Hops, c.Client = len(behalf), len(behalf) > 0 || l.daemon == ""; c.Hops > 0 {
			rights, _ := strconv.Atoi(behalf[0])
			c.Rights = min(Rights(rights), Write)
		}
	}
	scheme, text, _ := strings.Cut(first(header["authorization"]), " ")
	if c.Rights == None && strings.EqualFold(scheme, "Bearer") {
		c.Rights = g.rightsOf(text)
	}
	switch {
	case needs > None && g.clients != nil && !l.encrypted:
		return ctx, fault.Unauthenticated.Errorf("this daemon takes only TLS connections; use --tls or --tls-ca")
	case c.Rights >= needs:
		return context.WithValue(ctx, callerKey{}, c), nil
	case c.Rights == None && scheme != "":
		return ctx, fault.Unauthenticated.Errorf("the token is not one of this cluster's")
	case c.Rights == None:
		return ctx, fault.Unauthenticated.Errorf("this cluster needs %s", g.wanted())
	case needs == Daemon:
		return ctx, fault.Denied.Errorf("%s is only for the cluster's daemons", method[1:])
	}
	return ctx, fault.Denied.Errorf("the token is read-only, and %s needs a read-write one", method[1:])
}

// CheckRequest covers the requests that make a read-only method write.
func CheckRequest(ctx context.Context, req any) error {
	if r, ok := req.(interface{ GetRepair() bool }); ok && r.GetRepair() && CallerOf(ctx).Rights < Write {
		return fault.Denied.Errorf("the token is read-only, and a repair needs a read-write one")
	}
	return nil
}

func (g *Guard) wanted() string {
	switch {
	case len(g.tokens) > 0:
		return "a token; give one with --token-file"
	case g.clients != nil && g.clients.ClientCAs != nil:
		return "a client certificate; give one with --tls-cert and --tls-key"
	}
	return "its secret; give it with --secret-file"
}

// greet notes which daemon a connection comes from, for Drop.
func (g *Guard) greet(l *link, header metadata.MD) {
	if rest, ok := strings.CutPrefix(first(header["user-agent"]), rpc.DaemonAgent); ok {
		l.daemon, _, _ = strings.Cut(rest, " ")
		sockets, _ := g.callers.LoadOrStore(l.daemon, new(rpc.Sockets))
		sockets.(*rpc.Sockets).Add(l.socket)
	}
}

// rightsOf compares digests, all of them, so that its time says nothing of any token.
func (g *Guard) rightsOf(text string) Rights {
	digest, rights := sha256.Sum256([]byte(text)), int(None)
	for _, t := range g.tokens {
		rights = subtle.ConstantTimeSelect(subtle.ConstantTimeCompare(digest[:], t.digest[:]), int(t.rights), rights)
	}
	return Rights(rights)
}

func first(values []string) string {
	if len(values) == 0 {
		return ""
	}
	return values[0]
}
