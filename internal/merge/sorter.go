package merge

import (
	"github.com/sluicedb/sluice/internal/order"
	"github.com/sluicedb/sluice/internal/record"
)

const (
	// Sorting takes this much for each row besides the row.
	sortBytes = 32
	// At this many runs on disk they are merged into one, which bounds the
	// memory of the last merge.
	maxSpills = 256
)

// Sorter sorts rows that arrive in no order. Beyond its memory it spills sorted
// runs to a temporary file. The caller must Close it.
type Sorter struct {
	Order
	// Memory is the budget in bytes for rows that are not yet spilled.
	Memory int

	added  int64
	rows   record.Batch
	keys   order.Column
	sorter order.Sorter
	spill  *spill // nil until needed
}

// Added returns how many rows were added.
func (s *Sorter) Added() int64 { return s.added }

// Add copies rows.
func (s *Sorter) Add(b *record.Batch) error {
	s.rows.Schema = s.Schema
	s.rows.Append(b, 0, b.Len())
	s.added += int64(b.Len())
	if s.rows.Size()+sortBytes*s.rows.Len() < s.Memory {
		return nil
	}
	return s.spillRows()
}

func (s *Sorter) spillRows() (err error) {
	if s.spill == nil {
		if s.spill, err = newSpill(); err != nil {
			return err
		}
	}
	if err := s.spill.add(s.sort); err != nil || len(s.spill.runs) < maxSpills {
		return err
	}
	old := s.spill
	defer old.close()
	if s.spill, err = newSpill(); err != nil {
		return err
	}
	return s.spill.add(func(emit func(*record.Batch) error) error { return Merge(s.Order, old.streams(s.Schema), emit) })
}

// sort emits and forgets the rows in memory.
func (s *Sorter) sort(emit func(*record.Batch) error) error {
	if s.rows.Schema == nil {
		return nil
	}
	defer s.rows.Reset()
	s.load(&s.keys, &s.rows)
	sorted := s.sorter.Sort(s.keys.Keys)
	if keyless := s.keys.Keyless; len(keyless) > 0 {
		// The keys have served, and their memory now marks the keyless rows.
		marks, keyed := s.keys.Keys, sorted[:0]
		clear(marks)
		for _, row := range keyless {
			marks[row] = 1
		}
		for _, row := range sorted {
			if marks[row] == 0 {
				keyed = append(keyed, row)
			}
		}
		sorted = append(keyed, keyless...)
	}
	out := record.Batch{Schema: s.Schema}
	for sorted = sorted[:min(int64(len(sorted)), s.limit())]; len(sorted) > 0; sorted = sorted[out.Len():] {
		out.Reset()
		out.Gather(&s.rows, sorted[:s.rows.Fit(sorted, s.Schema.Width(), record.BatchBytes)])
		if err := emit(&out); err != nil {
			return err
		}
	}
	return nil
}

// Drain lends all rows to emit in order.
func (s *Sorter) Drain(emit func(*record.Batch) error) error {
	if s.spill == nil {
		return s.sort(emit)
	}
	if err := s.spillRows(); err != nil {
		return err
	}
	return Merge(s.Order, s.spill.streams(s.Schema), emit)
}

// Close deletes what was spilled.
func (s *Sorter) Close() {
	if s.spill != nil {
		s.spill.close()
	}
}
