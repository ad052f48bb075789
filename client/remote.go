package client

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"maps"
	"net"
	"slices"
	"strings"
	"sync"
	"time"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/rpc"
)

const (
	// viewLife is how long the list of daemons is used before it is asked for again.
	viewLife = time.Second
	// A daemon that has not answered after headStart is raced against the next, and after answerTime given up.
	headStart  = time.Second
	answerTime = 10 * time.Second
	// spares is the number of daemons that are tried besides those that were dialled.
	spares = 8
)

// remote is what a client knows of a cluster.
type remote struct {
	seeds         []string
	secret        bool
	control, data rpc.Conns
	ctx           context.Context
	cancel        context.CancelFunc
	running       sync.WaitGroup

	// connect sets these.
	own      string        // the advertised address of the daemon that answered first
	patience time.Duration // for a first direct connection, before a call goes through home

	mu     sync.Mutex
	view   view
	found  map[string]life // who answered at each address
	probes map[life]*probe
}

// life is one run of a daemon.
type life struct {
	addr    string // as advertised
	started int64
}

func lifeOf(m *pb.Member) life { return life{m.GetAddr(), m.GetStartNanos()} }

// view is the status according to home, the address through which calls go that cannot go directly.
type view struct {
	*pb.StatusResponse
	home string
	at   time.Time
}

func (v view) teller() life {
	for _, m := range v.Members {
		if m.Addr == v.Addr {
			return lifeOf(m)
		}
	}
	return life{}
}

func newRemote(addr string, opts []Option) (*remote, error) {
	r := &remote{found: map[string]life{}, probes: map[life]*probe{}}
	for seed := range strings.SplitSeq(addr, ",") {
		seed = strings.TrimSpace(seed)
		if _, port, err := net.SplitHostPort(seed); err != nil || port == "" {
			return nil, fault.Invalid.Errorf("the address %q is not HOST:PORT", seed)
		}
		if !slices.Contains(r.seeds, seed) {
			r.seeds = append(r.seeds, seed)
		}
	}
	var o options
	for _, opt := range opts {
		opt(&o)
	}
	id, err := r.identity(o)
	if err != nil {
		return nil, err
	}
	r.control.Identity, r.data.Identity, r.secret = id, id, o.secret != nil
	r.ctx, r.cancel = context.WithCancel(context.Background())
	return r, nil
}

func (r *remote) identity(o options) (rpc.Identity, error) {
	if o.secret != nil {
		keys, err := rpc.Derive(o.secret)
		return rpc.Identity{TLS: func(string) *tls.Config { return keys.TLS() }}, err
	}
	id := rpc.Identity{Token: strings.TrimSpace(o.token)}
	if o.tls != nil {
		id.TLS = func(addr string) *tls.Config {
			if !slices.Contains(r.seeds, addr) {
				addr = r.seeds[0] // daemons advertise IP addresses, which certificates seldom name
			}
			config := o.tls.Clone()
			host, _, _ := net.SplitHostPort(addr)
			config.ServerName = cmp.Or(config.ServerName, host)
			return config
		}
	}
	if o.token != "" {
		return id, rpc.CheckToken(id.Token)
	}
	return id, nil
}

func (r *remote) connect(ctx context.Context) error {
	a, err := r.race(ctx, r.seeds)
	if err != nil {
		return err
	}
	r.own, r.patience = a.Addr, min(50*time.Millisecond+4*a.took, headStart)
	r.running.Go(r.watch)
	return nil
}

func (r *remote) close() {
	r.mu.Lock()
	r.cancel()
	r.mu.Unlock()
	r.control.Close()
	r.data.Close()
	r.running.Wait()
}

// look returns a view no older than maxAge: from home if it answers, else from another daemon.
func (r *remote) look(ctx context.Context, maxAge time.Duration) (view, error) {
	r.mu.Lock()
	v := r.view
	r.mu.Unlock()
	if time.Since(v.at) < maxAge {
		return v, nil
	}
	addrs := []string{v.home}
	for _, seed := range r.seeds {
		if seed != v.home {
			addrs = append(addrs, seed)
		}
	}
	for _, m := range v.Members {
		if m.State == "alive" && len(addrs) < len(r.seeds)+spares && !slices.Contains(addrs, m.Addr) && r.mayDial(m.Addr) {
			addrs = append(addrs, m.Addr)
		}
	}
	a, err := r.race(ctx, addrs)
	return a.view, err
}

// mayDial is false for a loopback address that is that of another machine.
func (r *remote) mayDial(addr string) bool {
	isLoopback := func(addr string) bool {
		host, _, _ := net.SplitHostPort(addr)
		return host == "localhost" || net.ParseIP(host).IsLoopback()
	}
	return !isLoopback(addr) || slices.ContainsFunc(r.seeds, isLoopback)
}

type answer struct {
	view
	took time.Duration
	err  error
}

// race makes home the first of some addresses to answer. Its error is that of the first.
func (r *remote) race(parent context.Context, addrs []string) (answer, error) {
	ctx, cancel := context.WithTimeout(parent, answerTime)
	defer cancel()
	answers, failures := make(chan answer, len(addrs)), map[string]error{}
	for next := 0; len(failures) < len(addrs); {
		var impatient <-chan time.Time
		if next < len(addrs) {
			go func(addr string) { answers <- r.ask(ctx, addr) }(addrs[next])
			next, impatient = next+1, time.After(headStart/time.Duration(next+1))
		}
		select {
		case <-impatient:
		case a := <-answers:
			if a.err == nil {
				r.adopt(a.view)
				return a, nil
			}
			failures[a.home] = a.err
		}
	}
	for _, seed := range r.seeds {
		if errors.Is(failures[seed], ErrUnauthenticated) {
			return answer{}, failures[seed]
		}
	}
	return answer{}, r.explain(parent, addrs[0], failures[addrs[0]])
}

// ask takes the word of an address that was learned only if the daemon there is
// of this cluster: from where the client is, the address may be someone else's.
func (r *remote) ask(ctx context.Context, addr string) answer {
	r.control.Retry(addr)
	began := time.Now()
	status, err := pb.NewClusterServiceClient(r.control.To(addr)).Status(ctx, &pb.StatusRequest{})
	a := answer{view{status, addr, time.Now()}, time.Since(began), err}
	if err != nil {
		return a
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	teller := a.teller()
	if !slices.Contains(r.seeds, addr) && !slices.ContainsFunc(r.view.Members, func(m *pb.Member) bool { return lifeOf(m) == teller }) {
		a.err = fault.Unavailable.Errorf("%s: the daemon there is not the one that was", addr)
	} else if r.found[addr] != teller {
		r.found[addr] = teller
		r.data.Retry(addr)
	}
	return a
}

func (r *remote) explain(ctx context.Context, addr string, err error) error {
	switch text := err.Error(); {
	case errors.Is(err, fault.Timeout) && ctx.Err() == nil:
		return fault.Unavailable.Errorf("%s: no answer within %v", addr, answerTime)
	case strings.Contains(text, "does not look like a TLS handshake"):
		return fault.Unavailable.Errorf("%s: the daemon does not speak TLS; it has neither a secret nor a certificate", addr)
	case r.secret && strings.Contains(text, "x509: "):
		return fault.Unauthenticated.Errorf("%s: the secret is not this cluster's", addr)
	case strings.Contains(text, "tls: unrecognized name"):
		return fault.Unavailable.Errorf("%s: the daemon has no certificate for clients", addr)
	}
	return err
}

// adopt takes a new view, and fails the calls to daemons that it shows dead.
func (r *remote) adopt(v view) {
	var dead []string
	r.mu.Lock()
	r.view = v
	alive := map[life]bool{}
	for _, m := range v.Members {
		alive[lifeOf(m)] = m.State == "alive" || m.Leaving
	}
	for addr, l := range r.found {
		if is, known := alive[l]; known && !is {
			dead = append(dead, addr)
			delete(r.found, addr)
		}
	}
	maps.DeleteFunc(r.probes, func(l life, _ *probe) bool { return !alive[l] })
	r.mu.Unlock()
	for _, addr := range dead {
		r.control.Drop(addr)
		r.data.Drop(addr)
	}
}

// watch keeps the view fresh while there are calls that a silent daemon could leave waiting.
func (r *remote) watch() {
	for every := viewLife; ; {
		select {
		case <-r.ctx.Done():
			return
		case <-time.After(every):
		}
		if r.control.Busy() || r.data.Busy() {
			// Less often in a large cluster, which has many clients and a long status.
			v, _ := r.look(r.ctx, viewLife/2)
			every = viewLife + time.Duration(len(v.GetMembers()))*5*time.Millisecond
		}
	}
}
