package layout

import (
	"testing"

	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/vfs/vfstest"
)

func TestAPledgeOutlivesTheStoreAndRefusesEarlierCalls(t *testing.T) {
	disk, c := vfstest.New(), &peerpb.Commit{Dataset: "d", Id: "c"}
	d := Dir{disk, "/data"}
	// Nothing is staged, as when a volume is given back files that it never deleted.
	if err := d.Pledge(c, &peerpb.Ticket{Catalog: "k", Term: 5, Daemon: "now", Number: 10}); err != nil {
		t.Fatal(err)
	}
	d.FS = disk.AfterPowerLoss(nil)
	for ticket, passes := range map[*peerpb.Ticket]bool{
		{Catalog: "k", Term: 5, Daemon: "now", Number: 11}:     true,
		{Catalog: "k", Term: 5, Daemon: "now", Number: 9}:      false,
		{Catalog: "k", Term: 4, Daemon: "deposed", Number: 99}: false,
		{Catalog: "k", Term: 6, Daemon: "next", Number: 1}:     true,
		{Catalog: "recovered", Term: 1, Daemon: "new"}:         true,
	} {
		if err := d.CheckTicket(c, ticket); (err == nil) != passes {
			t.Errorf("ticket %v: got %v, want it to pass: %v", ticket, err, passes)
		}
	}
}
