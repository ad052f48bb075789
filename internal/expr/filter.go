package expr

import "github.com/sluicedb/sluice/internal/record"

// Filter is a condition bound to a schema. It holds scratch and serves one goroutine.
type Filter struct {
	program program
	result  []uint8
	null    []uint8
	picked  []uint32
}

// Filter checks e against a schema; it must be true or false.
func (e *Expr) Filter(s *record.Schema) (*Filter, error) {
	c := newCompiler(s)
	v, err := c.compile(e)
	if err != nil {
		return nil, err
	}
	if v.kind != kindBool {
		return nil, errorfAt(e.text, 0, "a condition must be true or false, but this is %v; compare it with something", v.kind)
	}
	null := c.nullVector(v)
	return &Filter{newProgram(c.steps, s), v.data.bools, null.bools, make([]uint32, blockRows)}, nil
}

// Select appends to dst, in order, the rows of b where the condition is true:
// not false, and not null. The batch has the filter's schema.
func (f *Filter) Select(dst []uint32, b *record.Batch) []uint32 {
	for first, rows := 0, b.Len(); first < rows; first += blockRows {
		n := min(blockRows, rows-first)
		f.program.run(b, first, first+n)
		// Writing every row and keeping only the matches avoids a branch.
		picked, null, count := f.picked, f.null, 0
		for i, match := range f.result[:n] {
			picked[count] = uint32(first + i)
			count += int(match &^ null[i])
		}
		dst = append(dst, picked[:count]...)
	}
	return dst
}
