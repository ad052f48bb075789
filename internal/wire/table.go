package wire

import (
	"bytes"
	"slices"
	"strings"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/rangetable"
)

// CheckTable refuses a name that could not safely be part of a directory's.
func CheckTable(name string) error { return checkName("table", name) }

// IsSystem reports whether a table is Sluice's own. Users can only verify those.
func IsSystem(table string) bool { return strings.HasPrefix(table, "_") }

// CheckAnyTable is CheckTable, but lets system tables pass.
func CheckAnyTable(name string) error { return CheckTable(strings.TrimPrefix(name, "_")) }

// InRegion reports whether a key is within a region's bounds.
func InRegion(r *peerpb.Region, key []byte) bool {
	return bytes.Compare(key, r.Start) >= 0 && (len(r.End) == 0 || bytes.Compare(key, r.End) < 0)
}

// InSync returns the volumes that have all of a region's writes, the primary first.
func InSync(r *peerpb.Region) []string { return append([]string{r.Volume}, r.Backups...) }

// RegionHolders returns those and then the volumes that are catching up.
func RegionHolders(r *peerpb.Region) []string { return slices.Concat(InSync(r), r.Joining) }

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
