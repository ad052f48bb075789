package sim_test

import (
	"errors"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/cluster"
	"github.com/sluicedb/sluice/internal/daemon"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/services/internal/sim"
)

// saboteur strikes one fault at a time. It destroys at most one disk, since two
// copies promise no more.
type saboteur struct {
	*sim.Cluster
	logf   func(string, ...any)
	mu     sync.Mutex
	killed []*sim.Node
	wiped  bool
}

// arm plans a fault for some message from now on.
func (s *saboteur) arm(r *rand.Rand) {
	role := []string{cluster.Store, cluster.Store, cluster.Store, cluster.Reneg, cluster.Shuffle, cluster.Query}[r.IntN(6)]
	kind, pick, other, newAddr := r.IntN(8), r.Int(), r.Int(), r.IntN(2) == 0
	s.After(r.IntN(1<<r.IntN(10)), func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		nodes, stores := s.Live(role), s.Live(cluster.Store)
		if len(nodes) == 0 || len(stores) == 0 {
			return
		}
		if s.logf != nil {
			s.logf("fault %d strikes %s", kind, nodes[pick%len(nodes)].Addr)
		}
		switch n := nodes[pick%len(nodes)]; {
		case kind == 0:
			s.Isolate(n)
		case kind == 1:
			s.Cut(n, stores[other%len(stores)])
		case kind == 2:
			s.Flaky(0.02)
		case kind == 3:
			s.Suspect(n, 30*time.Second)
		case role == cluster.Reneg && kind < 6:
			s.Elect()
		case role == cluster.Reneg:
			s.Kill(n)
		case kind < 6:
			s.Kill(n)
			s.killed = append(s.killed, n)
		case kind == 6 && role == cluster.Store && !s.wiped:
			s.wiped = true
			s.Restart(n, newAddr, true)
		default:
			s.Restart(n, newAddr, false)
		}
	})
}

func (s *saboteur) relent(newAddrs bool) {
	s.Heal()
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, n := range s.killed {
		s.Restart(n, newAddrs, false)
	}
	s.killed = nil
}

// TestEpochSchedules writes, replaces, compacts, moves, removes and reads an epoch while
// faults strike. What was acknowledged stays, what failed is whole or absent,
// every answer is exact, and in the end all copies are back and nothing is left over.
func TestEpochSchedules(t *testing.T) {
	config := func(r *rand.Rand) sim.Config {
		return sim.Config{Stores: 3 + r.IntN(2), Reneg: daemon.RenegConfig{RebuildAfter: 5 * time.Second, IdleTimeout: 20 * time.Second}}
	}
	eachSchedule(t, schedules, config, func(t *testing.T, c *sim.Cluster, r *rand.Rand) {
		u, s := user{c}, &saboteur{Cluster: c, logf: t.Logf}
		spec := &pb.EpochSpec{Id: []string{"", "id"}[r.IntN(2)], Indexes: []string{"x"}[:r.IntN(2)], Replicas: 2}
		possible := [][]row{nil} // what the epoch may hold; nil for not being there
		observe := func(rows []row, err error) error {
			t.Helper()
			t.Logf("read %d rows: %v", len(rows), err)
			if errors.Is(err, fault.NotFound) {
				rows, err = nil, nil
			}
			if err == nil && !slices.ContainsFunc(possible, func(want []row) bool { return slices.Equal(rows, want) }) {
				t.Fatalf("got %d rows, which are none of the %d writings that the epoch may hold", len(rows), len(possible))
			}
			return err
		}
		change := func(rows []row, err error) {
			t.Logf("change to %d rows: %v", len(rows), err)
			if possible = append(possible, rows); err == nil {
				possible = [][]row{rows}
			}
		}
		read := func(how int) error {
			if how == 0 && spec.Id != "" {
				return observe(u.track(0, 400))
			}
			rows, _, err := u.query(&pb.Selection{By: []string{"", "x"}[how%2]}, nil)
			return observe(rows, err)
		}
		drained := false
		for step := range 4 {
			if step > 0 || r.IntN(2) == 0 {
				s.arm(r)
			}
			switch op := r.IntN(10); {
			case step == 0 || op < 2:
				rows := someRows(r, 2+r.IntN(398))
				change(rows, u.write(spec, rows))
			case op < 5:
				t.Log("compact:", u.compact(0))
			case op == 5:
				change(nil, u.remove(0))
			case op == 6 && !drained:
				drained = true
				leaving := c.AddStore("")
				if stores := c.Live(cluster.Store); len(stores) > 1 {
					leaving = stores[0]
				}
				// It waits for as long as a fault keeps the copies from moving.
				healing := time.AfterFunc(time.Minute, func() { s.relent(true) })
				t.Log("drain:", u.drain(leaving.Volume))
				healing.Stop()
			case op < 8:
				time.Sleep(12 * time.Second) // long enough for copies to be rebuilt
			}
			_ = read(r.IntN(3))
			if r.IntN(2) == 0 {
				s.relent(r.IntN(2) == 0)
			}
		}
		s.relent(r.IntN(2) == 0)
		eventually(t, func() error { return errors.Join(read(0), read(1), read(2), u.settled(0, 2)) })
	})
}
