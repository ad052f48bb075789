package synth

import (
	"slices"
	"testing"

	"github.com/sluicedb/sluice/internal/record"
)

func energies(p Part) (sorted []float64) {
	_ = p.Read(func(b *record.Batch) error {
		for row := range b.Len() {
			sorted = append(sorted, b.Float(row, Schema.Index(Key)))
		}
		return nil
	})
	slices.Sort(sorted)
	return sorted
}

func TestSkewedDriftingAndRepeatable(t *testing.T) {
	const n = 20_001
	early, late := energies(Part{Rows: n}), energies(Part{Step: 600, Rows: n})
	switch {
	case len(early) != n || !slices.Equal(early, energies(Part{Rows: n})):
		t.Error("equal parts gave different rows")
	case late[n/2] < 2*early[n/2]:
		t.Errorf("the median drifted only from %v to %v", early[n/2], late[n/2])
	case late[n-1] < 50*late[n/2]:
		t.Errorf("the tail ends at %v, near the median %v", late[n-1], late[n/2])
	}
}
