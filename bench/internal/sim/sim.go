// Package sim drives the real renegotiation machines with more ranks than any
// test machine has. It counts messages and bytes; it has no network and no clock.
package sim

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"

	"google.golang.org/protobuf/proto"

	"github.com/sluicedb/sluice/bench/internal/workload"
	"github.com/sluicedb/sluice/internal/order"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/record"
	"github.com/sluicedb/sluice/internal/trp"
)

const (
	// RankRows is the least with which a rank asks for a first table by itself,
	// given up to 256 partitions.
	RankRows = 4096
	// TurnRows is how many rows a rank routes before the next has its turn.
	TurnRows = 128
)

// Result is what one epoch took.
type Result struct {
	// Depth is the most links between a rank and the root.
	Depth int
	// Rounds includes the final one, which makes no table.
	Rounds int
	// Messages counts those between processes.
	Messages int64
	// RootIn and RootOut are the bytes that the root's process received and sent.
	RootIn, RootOut int64
	Deviation       float64
}

// process is a shuffle daemon with one rank, or else the reneg daemon.
type process struct {
	node     trp.Node
	leaf     *trp.Leaf // the node's child 0 in a shuffle
	parent   *process
	place    int        // among the parent's children
	children []*process // nil for the leaf
	depth    int
}

type simulation struct {
	Result
	root *trp.Root
	top  process

	rng   *rand.Rand
	batch record.Batch
	keys  order.Column
	parts []uint32
}

// Run routes RankRows keys from each rank. The keys double within the epoch, and
// the hottest rank's are twice the coldest's.
//
// The middle rank runs ahead and causes the first table, after which the others
// take turns. Were all to start at once, each would hold its whole share out of
// bounds, and the one table made from them would be trivially right.
func Run(ctx context.Context, ranks int, c trp.Config, seed uint64) (Result, error) {
	s := &simulation{root: trp.NewRoot(c), rng: rand.New(rand.NewPCG(seed, uint64(ranks)))}
	s.batch.Schema = record.MustSchema("key:f32")
	s.batch.Extend(TurnRows)
	shuffles := make([]process, ranks)
	for i := range shuffles {
		p := &shuffles[i]
		p.node.Attach()
		p.leaf, p.children, p.parent = trp.NewLeaf(c), []*process{nil}, &s.top
		if above := trp.ParentOf(i); above != trp.Parent {
			p.parent = &shuffles[above]
		}
		p.place, _ = p.parent.node.Attach()
		p.parent.children, p.depth = append(p.parent.children, p), p.parent.depth+1
		s.Depth = max(s.Depth, p.depth)
	}

	first := ranks / 2
	for range RankRows / TurnRows {
		s.turn(&shuffles[first], 1.5)
	}
	for row := 0; row < RankRows && ctx.Err() == nil; row += TurnRows {
		for i := range shuffles {
			if shuffles[i].leaf.Paused() {
				return Result{}, fmt.Errorf("rank %d was left waiting for a table", i)
			} else if i != first {
				s.turn(&shuffles[i], (1+float64(row)/RankRows)*(1+float64(i)/float64(ranks)))
			}
		}
	}
	if err := ctx.Err(); err != nil {
		return Result{}, err
	}
	s.fromRoot(s.root.Seal())

	var routed int64
	for _, load := range s.root.Loads() {
		routed += load
	}
	if routed != int64(ranks)*RankRows {
		return Result{}, errors.New("the partitions' loads do not add up to the rows routed")
	}
	s.Rounds, s.Deviation = s.root.Tables()+1, trp.Deviation(s.root.Loads())
	return s.Result, nil
}

func (s *simulation) turn(p *process, heat float64) {
	for row := range TurnRows {
		s.batch.SetFloat(row, 0, heat*float64(workload.Quantile(s.rng.Float64())))
	}
	s.keys.Load(&s.batch, 0)
	s.parts = p.leaf.Route(s.parts, s.keys.Keys)
	if trigger := p.leaf.Poll(); trigger != nil {
		s.step(p, 0, trigger)
	}
}

func (s *simulation) fromRoot(messages []*peerpb.Message) {
	for _, m := range messages {
		s.step(&s.top, trp.Parent, m)
	}
}

// step delivers a message and all that follow from it. Going depth first keeps
// only one branch's reports in memory.
func (s *simulation) step(p *process, from int, m *peerpb.Message) {
	for _, send := range p.node.Step(from, m) {
		switch {
		case send.To == trp.Parent && p == &s.top:
			s.fromRoot(s.root.Step(send.Message))
		case send.To == trp.Parent:
			if s.Messages++; p.parent == &s.top {
				s.RootIn += int64(proto.Size(send.Message))
			}
			s.step(p.parent, p.place, send.Message)
		case p.children[send.To] == nil:
			s.toLeaf(p, send.Message)
		default:
			if s.Messages++; p == &s.top {
				s.RootOut += int64(proto.Size(send.Message))
			}
			s.step(p.children[send.To], trp.Parent, send.Message)
		}
	}
}

func (s *simulation) toLeaf(p *process, m *peerpb.Message) {
	answer, installed := p.leaf.Step(m)
	if installed || p.leaf.Draining() {
		p.leaf.Release()
	}
	if p.leaf.Draining() {
		answer = p.leaf.Report()
	}
	if answer != nil {
		s.step(p, 0, answer)
	}
}
