// Package trp is CARP's tree-based renegotiation protocol, as three state
// machines without I/O, clocks or randomness:
//
//	Root          plans partition tables            (reneg)
//	 └─ Node      merges up to 64 children's reports (reneg)
//	     └─ Node                                     (each shuffle)
//	         ├─ Leaf   routes keys, keeps histograms (that shuffle)
//	         └─ Node ...
//
// A leaf sends a Trigger up and pauses. The root sends Begin down; every leaf
// pauses and sends a Report up; the root sends a Table down and all resume.
//
// Every message names its round, and a machine ignores what is older than what
// it knows. Messages may therefore be late, reordered or repeated, though not
// lost. Triggers that overlap a round are answered by that round's table. No
// row's safety depends on any of this: stores accept any key.
package trp

import (
	"github.com/sluicedb/sluice/internal/peerpb"
)

// Fanout is the most shuffles that report to one node.
const Fanout = 64

// Parent stands for a node's parent where a child's number would.
const Parent = -1

// ParentOf returns the shuffle that the i-th to join reports to, or Parent for
// the root. Joining only adds leaves, so the tree is never rebuilt.
func ParentOf(i int) int { return i/Fanout - 1 }

// Send is a message to deliver. Messages are shared and must not be changed.
type Send struct {
	To      int
	Message *peerpb.Message
}

// Node passes messages between a parent and its children. The zero value is ready.
type Node struct {
	children int
	table    *peerpb.Message
	round    int32            // the latest begun
	asked    int32            // the latest asked for
	reports  []*peerpb.Report // by child; those attached later are not waited for
	missing  int
}

// Attach adds a child and returns its number.
func (n *Node) Attach() (int, []Send) {
	child := n.children
	n.children++
	if n.table == nil {
		return child, nil
	}
	return child, []Send{{child, n.table}}
}

// Step takes a message from a child or from Parent.
func (n *Node) Step(from int, m *peerpb.Message) []Send {
	if from == Parent {
		return n.down(m)
	}
	if t := m.GetTrigger(); t.GetRound() > max(n.round, n.asked) {
		n.asked = t.Round
		return []Send{{Parent, m}}
	}
	if r := m.GetReport(); r != nil && r.Round == n.round && from < len(n.reports) && n.reports[from] == nil {
		n.reports[from] = r
		n.missing--
		return n.gathered()
	}
	return nil
}

func (n *Node) down(m *peerpb.Message) []Send {
	var out []Send
	switch {
	case m.GetBegin().GetRound() > n.round:
		n.round = m.Begin.Round
		n.reports, n.missing = make([]*peerpb.Report, n.children), n.children
		out = n.gathered()
	case m.GetTable().GetRound() > n.table.GetTable().GetRound():
		n.table = m
	default:
		return nil
	}
	for child := range n.children {
		out = append(out, Send{child, m})
	}
	return out
}

func (n *Node) gathered() []Send {
	if n.missing > 0 {
		return nil
	}
	sum := union(n.round, n.reports)
	n.reports = nil
	return []Send{{Parent, &peerpb.Message{Report: sum}}}
}
