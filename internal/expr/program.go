package expr

import "github.com/sluicedb/sluice/internal/record"

const (
	blockRows = 1024
	// maxPinned bounds the vectors that hold one column or constant for good.
	// Any beyond it are loaded afresh at each use.
	maxPinned = 48
)

// A block is the rows being evaluated.
type block struct {
	rows  record.Batch
	n     int
	width int
	nulls int // where the null bits start in a row
}

// A step is one loop over a block.
type step func(b *block)

type program struct {
	steps []step
	block block // here so that it does not escape at every call
}

func newProgram(steps []step, s *record.Schema) program {
	return program{steps, block{width: s.Width(), nulls: valueBytes(s)}}
}

// run evaluates rows i to j-1, at most blockRows of them. Steps may add to the heap.
func (p *program) run(rows *record.Batch, i, j int) {
	b := &p.block
	b.rows, b.n = record.Batch{Schema: rows.Schema, Data: rows.Data[i*b.width : j*b.width], Heap: rows.Heap}, j-i
	for _, s := range p.steps {
		s(b)
	}
	// A filter must not write to its input, which other goroutines may be reading.
	if len(b.rows.Heap) != len(rows.Heap) {
		rows.Heap = b.rows.Heap
	}
	b.rows = record.Batch{}
}

// valueBytes is the size of a row without its null bits.
func valueBytes(s *record.Schema) int {
	last := len(s.Columns()) - 1
	return s.Offset(last) + s.Columns()[last].Type.Size()
}

// nullBit is the place of a nullable column among the null bits.
func nullBit(s *record.Schema, col int) int {
	n := 0
	for _, c := range s.Columns()[:col] {
		if c.Nullable {
			n++
		}
	}
	return n
}

// A vector holds one value for each row of a block, in the slice for its kind.
type vector struct {
	kind   kind
	floats []float64
	ints   []integer
	bools  []uint8 // 0 or 1
	live   bool    // used by pool.reclaim
}

func newVector(k kind) *vector {
	v := &vector{kind: k}
	switch k {
	case kindFloat:
		v.floats = make([]float64, blockRows)
	case kindInt:
		v.ints = make([]integer, blockRows)
	default:
		v.bools = make([]uint8, blockRows)
	}
	return v
}

// A pool hands out vectors at compile time. Since it reuses them, scratch grows
// with the nesting of an expression and not with its length.
type pool struct {
	free [kindString][]*vector
	busy []*vector
}

func (p *pool) get(k kind) *vector {
	var v *vector
	if n := len(p.free[k]); n > 0 {
		v, p.free[k] = p.free[k][n-1], p.free[k][:n-1]
	} else {
		v = newVector(k)
	}
	p.busy = append(p.busy, v)
	return v
}

// reclaim frees the vectors that no value on the stack refers to.
func (p *pool) reclaim(stack []*value) {
	for _, v := range stack {
		if v.data != nil {
			v.data.live = true
		}
		if v.null != nil {
			v.null.live = true
		}
	}
	busy := p.busy[:0]
	for _, v := range p.busy {
		if v.live {
			busy = append(busy, v)
		} else {
			p.free[v.kind] = append(p.free[v.kind], v)
		}
		v.live = false
	}
	p.busy = busy
}

func fill[T any](dst []T, v T) {
	for i := range dst {
		dst[i] = v
	}
}

func bit(b bool) uint8 {
	if b {
		return 1
	}
	return 0
}
