package client

import (
	"context"
	"errors"
	"strings"

	"google.golang.org/grpc"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/metadata"

	"github.com/sluicedb/sluice/internal/cluster"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/rpc"
)

// Status is the state of a cluster.
type Status struct {
	// Ready is true once an ingest can start; until then Missing says why not.
	Ready   bool     `json:"ready"`
	Missing []string `json:"missing"`
	Members []Member `json:"members"`
}

// Member is one role of one process.
type Member struct {
	// Role is "shuffle", "reneg", "store" or "query".
	Role string `json:"role"`
	// Addr is "embedded" for the daemons of [Open].
	Addr string `json:"addr"`
	// State is "alive" or "dead".
	State string `json:"state"`
	// Volume identifies a store's data directory.
	Volume string `json:"volume,omitempty"`
	// Zone is a store's, if it was given one.
	Zone string `json:"zone,omitempty"`
	// Full is true for a store whose disk has run out of room. It gets new data only if too few others have any.
	Full bool `json:"full,omitempty"`
	// Leader is true for the reneg daemon that leads. Its Term only grows, and is 0 if the catalog is a directory.
	Leader bool  `json:"leader,omitempty"`
	Term   int64 `json:"term,omitempty"`
}

// Status describes the cluster as the daemon that was dialled sees it, or another once that has failed.
func (c *Client) Status(ctx context.Context) (Status, error) {
	s := Status{Ready: true, Missing: []string{}}
	if c.local != nil {
		for _, role := range []string{cluster.Query, cluster.Reneg, cluster.Shuffle, cluster.Store} {
			s.Members = append(s.Members, Member{Role: role, Addr: "embedded", State: "alive"})
		}
		return s, nil
	}
	v, err := c.remote.look(ctx, 0)
	s.Ready, s.Missing = v.GetReady(), append(s.Missing, v.GetMissing()...)
	for _, m := range v.GetMembers() {
		s.Members = append(s.Members, Member{m.Role, m.Addr, m.State, m.Volume, m.Zone, m.Full, m.Leader, m.Term})
	}
	return s, err
}

// Probe returns nil if a daemon at addr says that an ingest can start, and else
// [ErrUnavailable] with what is missing. Unlike [Dial] it needs no credentials.
func Probe(ctx context.Context, addr string, opts ...Option) error {
	r, err := newRemote(addr, opts)
	if err != nil {
		return err
	}
	defer r.close()
	var failures []error
	for _, seed := range r.seeds {
		var trailer metadata.MD
		try, cancel := context.WithTimeout(ctx, answerTime)
		resp, err := healthpb.NewHealthClient(r.control.To(seed)).Check(try, &healthpb.HealthCheckRequest{Service: rpc.ReadyService}, grpc.Trailer(&trailer))
		if cancel(); resp.GetStatus() == healthpb.HealthCheckResponse_SERVING {
			return nil
		} else if err == nil {
			err = fault.Unavailable.Errorf("%s", strings.Join(trailer[rpc.MissingTrailer], "; "))
		}
		failures = append(failures, r.explain(ctx, seed, err))
	}
	return errors.Join(failures...)
}
