package wire

import (
	"bytes"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/rangetable"
)

// CheckTable refuses a name that could not safely be part of a directory's.
func CheckTable(name string) error { return checkName("table", name) }

// InRegion reports whether a key is within a region's bounds.
func InRegion(r *peerpb.Region, key []byte) bool {
	return bytes.Compare(key, r.Start) >= 0 && (len(r.End) == 0 || bytes.Compare(key, r.End) < 0)
}

// After returns the least key greater than the given one.
func After(key []byte) []byte { return append(key[:len(key):len(key)], 0) }

// Ops decodes operations, sharing their memory.
func Ops(ops []*pb.Op) []rangetable.Op {
	out := make([]rangetable.Op, len(ops))
	for i, op := range ops {
		out[i] = rangetable.Op{Key: op.GetKey(), Value: op.GetValue(), Delete: op.GetDelete()}
	}
	return out
}
