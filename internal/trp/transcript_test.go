package trp_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/trp"
)

var small = trp.Config{Partitions: 2, Pivots: 4}

func trigger(round int32) *peerpb.Message {
	return &peerpb.Message{Trigger: &peerpb.Trigger{Round: round}}
}

func begin(round int32) *peerpb.Message { return &peerpb.Message{Begin: &peerpb.Begin{Round: round}} }

func report(round int32, mass int64, pivots ...uint64) *peerpb.Message {
	return &peerpb.Message{Report: &peerpb.Report{Round: round, Mass: mass, Pivots: pivots, Leaves: 1}}
}

// table has keys 10 to 30 in bounds, and cuts them at 20.
func table(round int32) *peerpb.Message {
	return &peerpb.Message{Table: &peerpb.Table{Round: round, Bounds: []uint64{20}, Fractions: []uint32{0}, MinKey: 10, MaxKey: 30, Quota: 1000}}
}

func show(v any) string {
	var lines []string
	switch v := v.(type) {
	case []trp.Send:
		for _, s := range v {
			lines = append(lines, strings.Replace(fmt.Sprintf("%s to %d", show(s.Message), s.To), "to -1", "up", 1))
		}
	case []*peerpb.Message:
		for _, m := range v {
			lines = append(lines, show(m))
		}
	case *peerpb.Message:
		switch {
		case v.GetTrigger() != nil:
			return fmt.Sprint("trigger ", v.Trigger.Round)
		case v.GetBegin().GetFinal():
			return fmt.Sprint("final ", v.Begin.Round)
		case v.GetBegin() != nil:
			return fmt.Sprint("begin ", v.Begin.Round)
		case v.GetReport() != nil:
			return fmt.Sprintf("report %d of %d %v", v.Report.Round, v.Report.Mass, v.Report.Pivots)
		case v.GetTable() != nil:
			return fmt.Sprint("table ", v.Table.Round)
		}
	}
	return strings.Join(lines, ", ")
}

func expect(t *testing.T, out any, want string) {
	t.Helper()
	if got := show(out); got != want {
		t.Fatalf("got %q, want %q", got, want)
	}
}

func TestRootTranscript(t *testing.T) {
	r := trp.NewRoot(small)
	expect(t, r.Step(trigger(1)), "begin 1")
	// Another leaf asked at the same time, and the same round will serve it.
	expect(t, r.Step(trigger(1)), "")
	expect(t, r.Step(report(1, 4, 1, 2, 3, 4)), "table 1")
	// So it did if its trigger comes only now.
	expect(t, r.Step(trigger(1)), "")
	expect(t, r.Step(trigger(2)), "begin 2")
	// The writers finish in mid-round, and the final round waits its turn.
	expect(t, r.Seal(), "")
	expect(t, r.Step(report(1, 4, 1, 2, 3, 4)), "")
	expect(t, r.Step(report(2, 0)), "table 2, final 3")
	if r.Loads() != nil {
		t.Fatal("the epoch ended before its final round")
	}
	expect(t, r.Step(report(3, 0)), "")
	expect(t, r.Step(trigger(4)), "")
	if r.Loads() == nil || r.Tables() != 2 {
		t.Fatalf("loads %v after %d tables", r.Loads(), r.Tables())
	}

	// A small epoch ends before anyone asks, but its held rows still need a table.
	r = trp.NewRoot(small)
	expect(t, r.Seal(), "begin 1")
	expect(t, r.Step(report(1, 1, 7)), "table 1, final 2")
}

func TestNodeTranscript(t *testing.T) {
	var n trp.Node
	n.Attach()
	n.Attach()
	expect(t, n.Step(0, trigger(1)), "trigger 1 up")
	expect(t, n.Step(1, trigger(1)), "")
	expect(t, n.Step(trp.Parent, begin(1)), "begin 1 to 0, begin 1 to 1")
	// A child that joins now is not waited for, but gets the table.
	n.Attach()
	expect(t, n.Step(2, trigger(1)), "")
	expect(t, n.Step(0, report(1, 300, 1, 2, 3)), "")
	expect(t, n.Step(0, report(1, 300, 1, 2, 3)), "")
	// Pivots count by their mass, so this child gets one in four.
	expect(t, n.Step(1, report(1, 100, 9, 9, 9, 9)), "report 1 of 400 [1 2 3 9] up")
	expect(t, n.Step(trp.Parent, table(1)), "table 1 to 0, table 1 to 1, table 1 to 2")
	expect(t, n.Step(trp.Parent, begin(1)), "")
	// One that joins later starts from the current table.
	_, sends := n.Attach()
	expect(t, sends, "table 1 to 3")
}

func TestLeafTranscript(t *testing.T) {
	l := trp.NewLeaf(small)
	parts := func(got []uint32, want ...uint32) {
		t.Helper()
		if !slices.Equal(got, want) {
			t.Fatalf("got partitions %v, want %v", got, want)
		}
	}
	// Without a table every key is held, until the buffer is full.
	parts(l.Route(nil, []uint64{30, 10}), trp.Held, trp.Held)
	expect(t, l.Poll(), "")
	l.Fill()
	expect(t, l.Poll(), "trigger 1")
	answer, _ := l.Step(begin(1))
	expect(t, answer, "report 1 of 2 [10 10 30 30]")
	l.Step(table(1))
	parts(l.Release(), 1, 0)
	parts(l.Route(nil, []uint64{19, 20, 31}), 0, 1, trp.Held)

	// A full buffer gets one early round...
	l.Fill()
	expect(t, l.Poll(), "trigger 2")
	if _, installed := l.Step(table(1)); installed || !l.Paused() {
		t.Fatal("an old table ended the pause")
	}
	l.Step(table(2))
	parts(l.Release(), 1)
	// ...but not a second: sorted input would ask for ever. Its rows are scattered.
	parts(l.Route(nil, []uint64{32}), trp.Held)
	l.Fill()
	expect(t, l.Poll(), "")
	parts(l.Route(nil, []uint64{33}), 0)
}
