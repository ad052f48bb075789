package client

import (
	"cmp"
	"context"
	"slices"
	"time"

	"google.golang.org/grpc"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/cluster"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/rpc"
)

// probeAgain is how long an address that could not be reached is left alone.
const probeAgain = 15 * time.Second

// probe is a try at reaching a daemon directly.
type probe struct {
	began time.Time
	done  chan struct{}
}

// routed chooses again if a daemon turns out to have gone just before a call.
type routed struct {
	first  grpc.ClientConnInterface
	remote *remote
	role   string
	turn   int
}

func (r *remote) conn(ctx context.Context, role string, turn int) (grpc.ClientConnInterface, error) {
	first, err := r.choose(ctx, role, turn)
	return routed{first, r, role, turn}, err
}

func (r routed) Invoke(ctx context.Context, method string, req, resp any, opts ...grpc.CallOption) error {
	return r.try(ctx, func(conn grpc.ClientConnInterface) error { return conn.Invoke(ctx, method, req, resp, opts...) })
}

func (r routed) NewStream(ctx context.Context, desc *grpc.StreamDesc, method string, opts ...grpc.CallOption) (stream grpc.ClientStream, err error) {
	err = r.try(ctx, func(conn grpc.ClientConnInterface) (err error) {
		stream, err = conn.NewStream(ctx, desc, method, opts...)
		return err
	})
	return stream, err
}

func (r routed) try(ctx context.Context, call func(grpc.ClientConnInterface) error) error {
	if err := call(r.first); !rpc.Unsent(err) {
		return err
	}
	conn, err := r.remote.choose(ctx, r.role, r.turn)
	if err != nil {
		return err
	}
	return call(conn)
}

func (r *remote) choose(ctx context.Context, role string, turn int) (grpc.ClientConnInterface, error) {
	conns := &r.data
	if role == cluster.Reneg {
		conns = &r.control
	}
	v, err := r.look(ctx, viewLife)
	if err != nil {
		return nil, err
	}
	if v.serves(role) {
		if addr := r.direct(ctx, conns, v, role, turn); addr != "" {
			return conns.To(addr), nil
		}
		if conns.Reach(ctx, v.home, headStart) {
			return conns.To(v.home), nil // which forwards, and waits out an election
		}
	}
	if v, err = r.look(ctx, 0); err != nil {
		return nil, err
	}
	// Home may be the one that is cut off.
	for _, seed := range r.seeds {
		if !v.serves(role) && seed != v.home {
			try, cancel := context.WithTimeout(ctx, headStart)
			if a := r.ask(try, seed); a.err == nil && (a.serves(role) || a.has(role) && !v.has(role)) {
				v = a.view
				r.adopt(v)
			}
			cancel()
		}
	}
	if !v.has(role) {
		return nil, fault.Unavailable.Errorf("no %s daemon is alive", role)
	}
	conns.Retry(v.home)
	return conns.To(cmp.Or(r.direct(ctx, conns, v, role, turn), v.home)), nil
}

func (v view) has(role string) bool {
	return slices.ContainsFunc(v.Members, func(m *pb.Member) bool { return m.Role == role && m.State == "alive" })
}

// serves also needs a leader, which the side of a partition that can do nothing lacks.
func (v view) serves(role string) bool {
	return v.has(role) && slices.ContainsFunc(v.Members, func(m *pb.Member) bool { return m.Leader && m.State == "alive" })
}

// direct returns the address of a daemon of a role that is known to be in reach, or "".
func (r *remote) direct(ctx context.Context, conns *rpc.Conns, v view, role string, turn int) string {
	var members []*pb.Member
	for _, m := range v.Members {
		if m.Role == role && m.State == "alive" && (role != cluster.Reneg || m.Leader) {
			members = append(members, m)
		}
	}
	if role == cluster.Reneg && len(members) > 1 {
		return "" // home says what is wrong
	}
	if i := slices.IndexFunc(members, func(m *pb.Member) bool { return m.Addr == r.own }); i >= 0 {
		turn = i
	}
	deadline := time.Now().Add(r.patience)
	for i := range min(len(members), spares) {
		addr := r.addrOf(ctx, lifeOf(members[(max(turn, 0)+i)%len(members)]), deadline)
		if addr != "" && conns.Reach(ctx, addr, headStart) {
			return addr
		}
	}
	return ""
}

// addrOf returns where a daemon has answered, or "". It waits only for the first try.
func (r *remote) addrOf(ctx context.Context, l life, deadline time.Time) string {
	addr, p := r.lookUp(l)
	if p == nil {
		return addr
	}
	select {
	case <-p.done:
	case <-ctx.Done():
	case <-time.After(min(time.Until(deadline), time.Until(p.began.Add(r.patience)))):
	}
	addr, _ = r.lookUp(l)
	return addr
}

func (r *remote) lookUp(l life) (addr string, _ *probe) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, seed := range r.seeds {
		if r.found[seed] == l {
			return seed, nil
		}
	}
	if r.found[l.addr] == l {
		return l.addr, nil
	}
	last := r.probes[l]
	if last != nil && time.Since(last.began) < probeAgain || r.ctx.Err() != nil || !r.mayDial(l.addr) {
		return "", last
	}
	p := &probe{time.Now(), make(chan struct{})}
	r.probes[l] = p
	r.running.Go(func() {
		defer close(p.done)
		ctx, cancel := context.WithTimeout(r.ctx, answerTime)
		defer cancel()
		if r.ask(ctx, l.addr).err != nil && !slices.Contains(r.seeds, l.addr) {
			r.control.Drop(l.addr) // or gRPC would keep knocking
		}
	})
	return "", cmp.Or(last, p)
}
