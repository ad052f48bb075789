package services

import (
	"context"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"google.golang.org/grpc"

	"github.com/sluicedb/sluice/internal/cluster"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/rpc"
	"github.com/sluicedb/sluice/services/internal/guard"
)

// servedBy gives the role behind each public service but ClusterService, which all serve.
var servedBy = map[string]string{
	"sluice.v1.EpochService": cluster.Reneg,
	"sluice.v1.AdminService": cluster.Reneg,
	"sluice.v1.WriteService": cluster.Shuffle,
	"sluice.v1.QueryService": cluster.Query,
	"sluice.v1.TableService": cluster.Query,
	"sluice.v1.TagService":   cluster.Query,
}

const (
	// A second hop makes up for gossip that is behind; a third could be a loop.
	maxHops = 2
	// electionTime outlasts a lease and an election within etcd.
	electionTime = 15 * time.Second
	electionPoll = 50 * time.Millisecond
	// reachTime is how long one daemon may take to connect before the next is tried.
	reachTime = time.Second
)

// forwarder takes the calls to services that the gRPC server does not have.
type forwarder struct {
	*network
	turn      atomic.Uint32
	forwarded *prometheus.CounterVec
}

func (f *forwarder) handle(_ any, ss grpc.ServerStream) error {
	ctx := ss.Context()
	method, _ := grpc.MethodFromServerStream(ss)
	service, _, _ := strings.Cut(method[1:], "/")
	role := servedBy[service]
	for tries, deadline := 0, time.Now().Add(electionTime); ; {
		if role == cluster.Reneg && len(f.Members(role)) > 1 {
			_, err := cluster.RenegConn(f.network) // which says what is wrong
			return err
		}
		local, err := f.serving(method)
		if err == nil {
			return local.Serve(method, ss)
		} else if role == "" || guard.CallerOf(ctx).Hops >= maxHops {
			return err
		}
		conn, err := f.choose(ctx, role)
		if err == nil {
			f.forwarded.WithLabelValues(role).Inc()
			if err = rpc.Relay(guard.OnBehalf(ctx), ss, conn, method); !rpc.Unsent(err) {
				return err // it may not be safe to repeat
			}
		}
		electing := role == cluster.Reneg && f.gossip.Candidates() > 0
		if tries++; !electing && (tries > 1 || !rpc.Unsent(err)) || time.Now().After(deadline) {
			return err
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(electionPoll):
		}
	}
}

// choose returns a daemon that can be reached: the leader, or by turns, those on this machine first.
func (f *forwarder) choose(ctx context.Context, role string) (grpc.ClientConnInterface, error) {
	conns, members := &f.data, f.Members(role)
	if role == cluster.Reneg {
		if _, err := cluster.RenegConn(f.network); err != nil {
			return nil, err
		}
		conns = &f.control
	} else if len(members) == 0 {
		return nil, fault.Unavailable.Errorf("no %s daemon is alive", role)
	}
	var near, far []string
	for _, m := range members {
		if role == cluster.Shuffle && hostOf(m.Addr) == hostOf(f.self) {
			near = append(near, m.Addr)
		} else {
			far = append(far, m.Addr)
		}
	}
	turn := f.turn.Add(1)
	addrs := slices.Concat(rotated(near, turn), rotated(far, turn))
	for i, addr := range addrs {
		// The last needs no test, and its own error is the best one.
		if addr != f.self && (i == len(addrs)-1 && role != cluster.Reneg || conns.Reach(ctx, addr, reachTime)) {
			return conns.To(addr), nil
		}
	}
	return nil, fault.Unavailable.Errorf("the %s daemon at %s cannot be reached", role, strings.Join(addrs, ", "))
}

func hostOf(addr string) netip.Addr {
	parsed, _ := netip.ParseAddrPort(addr)
	return parsed.Addr()
}

func rotated(addrs []string, turn uint32) []string {
	at := turn % uint32(max(len(addrs), 1))
	return slices.Concat(addrs[at:], addrs[:at])
}
