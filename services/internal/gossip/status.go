package gossip

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/cluster"
)

// candidates is a role of this package's own: all reneg daemons, whether they lead or not.
const candidates = "candidate"

// Members returns the live daemons of a role in order of address. Of reneg
// daemons it returns the leader; several only if their catalogs differ.
func (v *view) Members(role string) []cluster.Member {
	v.mu.Lock()
	defer v.mu.Unlock()
	return slices.Clone(v.byRole()[role])
}

// Candidates returns the number of live reneg daemons.
func (v *view) Candidates() int { return len(v.Members(candidates)) }

// byRole needs the lock.
func (v *view) byRole() map[string][]cluster.Member {
	if v.members != nil {
		return v.members
	}
	latest := map[string]int64{} // term, by catalog
	for _, n := range v.nodes {
		if n.alive() && n.Leads {
			latest[n.Catalog] = max(latest[n.Catalog], n.Term)
		}
	}
	v.members = map[string][]cluster.Member{}
	for addr, n := range v.nodes {
		m := cluster.Member{Addr: addr, Volume: n.Volume, Zone: n.Zone, Full: n.Full, Started: n.Started}
		for _, role := range n.Roles {
			if n.alive() && role == cluster.Reneg {
				v.members[candidates] = append(v.members[candidates], m)
			}
			if n.alive() && (role != cluster.Reneg || n.Leads && n.Term == latest[n.Catalog]) {
				v.members[role] = append(v.members[role], m)
			}
		}
	}
	for _, members := range v.members {
		slices.SortFunc(members, func(a, b cluster.Member) int { return cmp.Compare(a.Addr, b.Addr) })
	}
	return v.members
}

// leaderTerm needs the lock.
func (v *view) leaderTerm() int64 {
	if leaders := v.byRole()[cluster.Reneg]; len(leaders) == 1 {
		return v.nodes[leaders[0].Addr].Term
	}
	return 0
}

// lacks says what this daemon has not found of what an ingest needs.
func (v *view) lacks() (missing []string) {
	v.mu.Lock()
	defer v.mu.Unlock()
	members := v.byRole()
	for _, role := range []string{cluster.Shuffle, cluster.Reneg, cluster.Store} {
		switch found := members[role]; {
		case role == cluster.Reneg && len(found) > 1:
			missing = append(missing, fmt.Sprintf("the reneg daemons at %s and %s have separate catalogs; run one, or give all the same --peers or --etcd", found[0].Addr, found[1].Addr))
		case len(found) > 0:
		case role != cluster.Reneg || len(members[candidates]) == 0:
			missing = append(missing, fmt.Sprintf("no %s daemon is alive", role))
		case v.obstacle != nil:
			missing = append(missing, fmt.Sprintf("no reneg daemon leads: %v", v.obstacle))
		default:
			missing = append(missing, fmt.Sprintf("no reneg daemon leads, with %d alive; their status says why", len(members[candidates])))
		}
	}
	return missing
}

// Status describes the cluster. It is ready only when the daemons that an
// ingest passes through have found each other, not just when this one has found them.
func (v *view) Status() *pb.StatusResponse {
	s := &pb.StatusResponse{Addr: v.config.Addr, Missing: v.lacks()}
	complete := len(s.Missing) == 0
	v.mu.Lock()
	defer v.mu.Unlock()
	leaders, term := v.byRole()[cluster.Reneg], v.leaderTerm()
	for addr, n := range v.nodes {
		for _, role := range n.Roles {
			m := &pb.Member{Role: role, Addr: addr, State: "alive", StartNanos: n.Started}
			if role == cluster.Store {
				m.Volume, m.Zone, m.Full = n.Volume, n.Zone, n.Full
			} else if role == cluster.Reneg && slices.ContainsFunc(leaders, func(l cluster.Member) bool { return l.Addr == addr }) {
				m.Leader, m.Term = true, n.Term
			}
			if !n.alive() {
				m.State, m.Leaving = "dead", n.left && time.Since(n.died) < v.config.Drain
			} else if complete && (!n.Found || n.Follows != term) && addr != s.Addr && role != cluster.Store {
				s.Missing = append(s.Missing, fmt.Sprintf("the %s daemon at %s has not found the others yet", role, addr))
			}
			s.Members = append(s.Members, m)
		}
	}
	slices.SortFunc(s.Members, func(a, b *pb.Member) int { return cmp.Or(cmp.Compare(a.Role, b.Role), cmp.Compare(a.Addr, b.Addr)) })
	s.Ready = len(s.Missing) == 0
	return s
}
