package scan

import (
	"math/bits"
	"slices"

	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/order"
	"github.com/sluicedb/sluice/internal/record"
	"github.com/sluicedb/sluice/internal/runfile"
)

// Match chooses rows by one numeric column.
type Match struct {
	Column string
	// IDs, if there are any, are the values wanted: ascending, and extended to 64 bits.
	IDs []uint64
	// Otherwise these are, with NaN and null if Keyless is set.
	Keys    order.Range
	Keyless bool
}

// matcher applies a Match. Each goroutine needs a copy.
type matcher struct {
	Match
	col int
	// sieve has a bit set for each id, and spares most rows the search among them.
	sieve []uint64
	shift int

	values record.Batch
	keys   order.Column
	ids    []uint64
	hits   []uint32
}

func newMatcher(schema *record.Schema, match Match) (*matcher, error) {
	col, err := schema.Find(match.Column)
	if err != nil {
		return nil, err
	}
	m := &matcher{Match: match, col: col}
	if c := schema.Columns()[col]; !c.Type.Numeric() {
		return nil, fault.Invalid.Errorf("column %v is not a number", c)
	}
	if m.values.Schema, err = record.NewSchema(schema.Columns()[col : col+1]); err != nil {
		return nil, err
	}
	size := bits.Len(uint(len(m.IDs))) + 6
	m.sieve, m.shift = make([]uint64, 1<<size/64), 64-size
	for _, id := range m.IDs {
		m.sieve[m.bit(id)/64] |= 1 << (m.bit(id) % 64)
	}
	return m, nil
}

func (m *matcher) bit(id uint64) uint64 { return id * 0x9e3779b97f4a7c15 >> (m.shift & 63) }

// find returns which of rows from to to-1 match, counted from the first. They
// are valid until the next call.
func (m *matcher) find(d *runfile.Decoder, run *runfile.Run, from, to int) ([]uint32, error) {
	m.values.Reset()
	m.values.Grow(to - from)
	if err := d.Read(run, []int{m.col}, from, to, &m.values, 0); err != nil {
		return nil, err
	}
	m.hits = m.hits[:0]
	if m.IDs != nil {
		m.ids = m.values.Integers(m.ids[:0], 0)
		for row, id := range m.ids {
			if bit := m.bit(id); m.sieve[bit/64]>>(bit%64)&1 == 0 {
				continue
			}
			if _, found := slices.BinarySearch(m.IDs, id); found && !m.values.IsNull(row, 0) {
				m.hits = append(m.hits, uint32(row))
			}
		}
		return m.hits, nil
	}
	m.keys.Load(&m.values, 0)
	keyless := m.keys.Keyless
	for row, key := range m.keys.Keys {
		hit := key >= m.Keys.Min && key <= m.Keys.Max
		if len(keyless) > 0 && keyless[0] == uint32(row) {
			hit, keyless = m.Keyless, keyless[1:]
		}
		if hit {
			m.hits = append(m.hits, uint32(row))
		}
	}
	return m.hits, nil
}
