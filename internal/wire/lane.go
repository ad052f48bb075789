package wire

import (
	"slices"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/record"
	"github.com/sluicedb/sluice/internal/trp"
)

// The lanes of an epoch.
const (
	RowLane = iota
	IDLane
	// FirstIndexLane is that of the first secondary index; the others follow.
	FirstIndexLane
)

// Protocol returns the renegotiation settings of a lane, given a spec whose
// defaults are filled in. With local placement each shard is one partition.
func Protocol(spec *pb.EpochSpec, lane int32, shards int) trp.Config {
	t := spec.GetTuning()
	c := trp.Config{Partitions: int(spec.Partitions), Pivots: int(t.GetPivots()), Interval: t.GetInterval(), Static: t.GetStatic()}
	if lane == RowLane && spec.Placement == pb.Placement_PLACEMENT_LOCAL {
		c.Partitions = shards
	}
	return c
}

// Column returns the named column, or one without a type if there is none.
func Column(cols []*pb.Column, name string) record.Column {
	if i := slices.IndexFunc(cols, func(c *pb.Column) bool { return c.Name == name }); i >= 0 {
		return ColumnsOf(cols[i : i+1])[0]
	}
	return record.Column{Name: name}
}

// KeyType returns the type of an epoch's key.
func KeyType(info *pb.EpochInfo) record.Type { return Column(info.Columns, info.Key).Type }

// IndexSchema returns the layout of the entries of a secondary index on a numeric column.
func IndexSchema(c record.Column) *record.Schema {
	c.Name = "key"
	return record.MustSchema(c.String() + ",block:u32")
}

// Block returns the number by which indexes name a block of one of an epoch's shards.
func Block(local uint64, shard, shards int) uint64 { return local*uint64(shards) + uint64(shard) }

// HasUnindexed reports whether compaction has written blocks that the indexes do not yet know.
func HasUnindexed(s *peerpb.Shard) bool { return s.NextBlock > s.IndexedBlocks }

// SplitBlock undoes Block.
func SplitBlock(block uint32, shards int) (local uint32, shard int) {
	return block / uint32(shards), int(block % uint32(shards))
}

// Holders returns the volumes that have a copy of a shard, the primary first.
func Holders(s *peerpb.Shard) []string { return append([]string{s.GetVolume()}, s.GetBackups()...) }

// Volumes returns, sorted, those that have a copy of any of an epoch's shards.
func Volumes(e *peerpb.Epoch) (volumes []string) {
	for _, s := range e.GetShards() {
		volumes = append(volumes, Holders(s)...)
	}
	slices.Sort(volumes)
	return slices.Compact(volumes)
}
