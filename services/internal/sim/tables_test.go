package sim_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/cluster"
	"github.com/sluicedb/sluice/internal/daemon"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/wire"
	"github.com/sluicedb/sluice/services/internal/sim"
)

// registers are the keys that clients fight over. Splits come between them.
var registers = []string{"c", "m", "w"}

// access is a write of a value that is never written again, or a read that found it.
type access struct {
	key, value string
	write      bool
}

var registerModel = porcupine.Model{
	Partition: func(all []porcupine.Operation) (parts [][]porcupine.Operation) {
		for _, key := range registers {
			parts = append(parts, slices.DeleteFunc(slices.Clone(all), func(op porcupine.Operation) bool { return op.Input.(access).key != key }))
		}
		return parts
	},
	Init: func() any { return "" },
	Step: func(state, input, _ any) (bool, any) {
		a := input.(access)
		return a.write || state == a.value, a.value
	},
}

// history is in the order of a counter, since the simulation's clock stands still while daemons work.
type history struct {
	clock atomic.Int64
	mu    sync.Mutex
	ops   []porcupine.Operation
}

const never = math.MaxInt64

func (h *history) add(a access, call, ret int64) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.ops = append(h.ops, porcupine.Operation{Input: a, Call: call, Return: ret})
}

func (h *history) read(key string, value []byte, call int64) {
	name, _, _ := bytes.Cut(value, []byte{0})
	h.add(access{key, string(name), false}, call, h.clock.Add(1))
}

// write records a write of unknown outcome as one that may take effect at any later time.
func (h *history) write(r *rand.Rand, key string, send func(*pb.Op) error) {
	call := h.clock.Add(1)
	name := fmt.Sprint("v", call)
	switch err := send(&pb.Op{Key: []byte(key), Value: append([]byte(name), make([]byte, []int{0, 0, 300, 20_000}[r.IntN(4)])...)}); {
	case err == nil:
		h.add(access{key, name, true}, call, h.clock.Add(1))
	case !errors.Is(err, fault.Moved) && !errors.Is(err, fault.Conflict):
		h.add(access{key, name, true}, call, never)
	}
}

// check leaves out the writes that nobody saw and that need not have happened. In
// last-flush mode that is all unseen ones: its promise is that what is read stays.
func (h *history) check(t *testing.T, lastFlush bool) {
	t.Helper()
	seen := map[string]bool{}
	for _, op := range h.ops {
		a := op.Input.(access)
		seen[a.value] = seen[a.value] || !a.write
	}
	ops := slices.DeleteFunc(h.ops, func(op porcupine.Operation) bool {
		return !seen[op.Input.(access).value] && (lastFlush || op.Return == never)
	})
	for _, part := range registerModel.Partition(ops) {
		if !porcupine.CheckOperations(registerModel, part) {
			var text strings.Builder
			for _, op := range part {
				fmt.Fprintf(&text, "\n%+v from %d to %d", op.Input, op.Call, op.Return)
			}
			t.Fatalf("this history is not linearizable:%s", &text)
		}
	}
}

// visit makes one call through the query daemon.
func (u tableUser) visit(h *history, r *rand.Rand) error {
	switch key, call := registers[r.IntN(len(registers))], h.clock.Add(1); r.IntN(5) {
	case 0, 1:
		h.write(r, key, func(op *pb.Op) error { return u.apply(op) })
		return nil
	case 2:
		return u.readAll(h)
	default:
		value, err := u.get(key)
		if err == nil {
			h.read(key, value, call)
		}
		return err
	}
}

func (u tableUser) readAll(h *history) error {
	call := h.clock.Add(1)
	pairs, err := u.scan(nil)
	for _, key := range registers {
		if err == nil {
			h.read(key, []byte(pairs[key]), call)
		}
	}
	return err
}

// trespass makes one call as a query daemon would that had an old map, and was on
// the same side of a partition as the primary in it.
func (u tableUser) trespass(h *history, r *rand.Rand, regions []*peerpb.Region) {
	key, call := registers[r.IntN(len(registers))], h.clock.Add(1)
	region := regions[slices.IndexFunc(regions, func(region *peerpb.Region) bool { return wire.InRegion(region, []byte(key)) })]
	n := u.storeOf(region.Volume)
	if n == nil {
		return
	}
	store := peerpb.NewRegionServiceClient(u.Conn(n))
	_ = within(func(ctx context.Context) error {
		if r.IntN(3) == 0 {
			h.write(r, key, func(op *pb.Op) error {
				_, err := store.WriteRegion(ctx, &peerpb.WriteRegionRequest{Region: region, Ops: []*pb.Op{op}})
				return err
			})
		} else if resp, err := store.GetRegion(ctx, &peerpb.GetRegionRequest{Region: region, Key: []byte(key)}); err == nil {
			h.read(key, resp.Value, call)
		}
		return nil
	})
}

// strike brings on one fault, at a random message, and returns how to undo what Heal does not.
func (u tableUser) strike(r *rand.Rand) (undo func()) {
	stores := u.Live(cluster.Store)
	n, other := stores[r.IntN(len(stores))], stores[r.IntN(len(stores))]
	if regions, err := u.regions(); err == nil && r.IntN(3) > 0 {
		if primary := u.storeOf(regions[r.IntN(len(regions))].Volume); primary != nil {
			n = primary
		}
	}
	var harm func()
	kind, newAddr, wipe := r.IntN(12), r.IntN(2) == 0, r.IntN(3) == 0
	undo = func() {}
	switch kind {
	case 0, 1, 2:
		harm = func() { u.Kill(n) }
		undo = func() { u.revive(n, newAddr, wipe) }
	case 3:
		harm = func() { u.Restart(n, newAddr, false) }
	case 4, 5:
		harm = func() { u.Isolate(n) }
	case 6:
		harm = func() { u.Cut(n, other); u.Cut(n, u.Leader()) }
	case 7:
		harm = func() { u.Cut(n, other); u.Cut(other, n) }
	case 8:
		harm = func() { u.Suspect(n, 8*time.Second) }
	case 9:
		harm = func() { u.Flaky(0.05) }
	case 10:
		harm = func() { u.Elect(); u.Suspect(n, 3*time.Second) }
	default:
		harm = func() { u.Kill(u.Leader()); u.Isolate(n) }
	}
	once := sync.OnceFunc(harm)
	u.After(r.IntN(1<<r.IntN(7)), once)
	time.Sleep(time.Second)
	once()
	return undo
}

// revive wipes a dead store's disk only if no region has its last copy there.
func (u tableUser) revive(n *sim.Node, newAddr, wipe bool) {
	if wipe {
		time.Sleep(10 * time.Second) // for what it asked of the catalog to arrive
		regions, err := u.regions()
		wipe = err == nil && !slices.ContainsFunc(regions, func(r *peerpb.Region) bool {
			return !slices.ContainsFunc(wire.InSync(r), func(id string) bool { return u.storeOf(id) != nil })
		})
	}
	u.Restart(n, newAddr, wipe)
}

// TestTableSchedules has clients read and write while faults strike, ranges merge and
// regions split. Their history is linearizable, nothing acknowledged is lost, and
// in the end every copy is back, sound, and fit to take over.
func TestTableSchedules(t *testing.T) {
	var lastFlush bool
	config := func(r *rand.Rand) sim.Config {
		lastFlush = r.IntN(6) == 0
		stores := 2 + r.IntN(3)
		return sim.Config{Stores: stores, Silent: r.IntN(2) == 0, Reneg: daemon.RenegConfig{
			Replicas: 2 + r.IntN(min(2, stores-1)), LastFlush: lastFlush, RebuildAfter: time.Duration(3+r.IntN(20)) * time.Second,
		}}
	}
	eachSchedule(t, schedules, config, func(t *testing.T, c *sim.Cluster, r *rand.Rand) {
		u, h, stored := tableUser{user{c}}, new(history), map[string]string{}
		ok(t, u.apply())
		known, err := u.regions()
		ok(t, err)

		ctx, stop := context.WithCancel(t.Context())
		var clients sync.WaitGroup
		client := func(pause time.Duration, step func(*rand.Rand)) {
			r := rand.New(rand.NewPCG(r.Uint64(), 0))
			clients.Go(func() {
				for ctx.Err() == nil {
					for range 1 + r.IntN(3) {
						step(r)
					}
					time.Sleep(time.Duration(r.Int64N(int64(pause))).Truncate(pause / 4)) // so that clients often meet
				}
			})
		}
		for range 3 {
			client(4*time.Second, func(r *rand.Rand) { _ = u.visit(h, r) })
		}
		client(4*time.Second, func(r *rand.Rand) {
			if r.IntN(12) == 0 {
				if regions, err := u.regions(); err == nil {
					known = regions
				}
			}
			u.trespass(h, r, known)
		})
		batches := r.IntN(1 << r.IntN(5))
		client(4*time.Second, func(r *rand.Rand) {
			if batches--; batches >= 0 {
				if ops := ballast(r, 60); u.apply(ops...) == nil && !lastFlush {
					keep(stored, ops)
				}
			}
		})
		for range 2 {
			undo := []func(){u.strike(r)}
			if r.IntN(3) == 0 && len(u.Live(cluster.Store)) > 1 {
				undo = append(undo, u.strike(r))
			}
			time.Sleep(time.Duration(r.IntN(9000)) * time.Millisecond)
			u.Heal()
			for _, f := range undo {
				f()
			}
			time.Sleep(time.Duration(r.IntN(2000)) * time.Millisecond)
		}
		stop()
		clients.Wait()

		eventually(t, func() error { return errors.Join(u.readAll(h), u.whole(0)) })
		regions, err := u.regions()
		ok(t, err)
		u.Kill(u.storeOf(regions[r.IntN(len(regions))].Volume))
		eventually(t, func() error { return u.readAll(h) })
		u.wantPairs(t, stored, false)
		h.check(t, lastFlush)
	})
}
