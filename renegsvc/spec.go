package renegsvc

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/record"
	"github.com/sluicedb/sluice/internal/wire"
)

const (
	maxWriters       = 1 << 24
	maxPartitions    = 16384
	maxPivots        = 65536
	maxSubpartitions = 64
	maxIndexes       = 8
	maxReplicas      = 8
	maxAttempt       = 256
	maxOpenEpochs    = 64
)

func checkName(dataset string, epoch int64) error {
	if epoch < 0 {
		return fault.Invalid.Errorf("epoch %d is negative", epoch)
	}
	return wire.CheckDataset(dataset)
}

func checkSpec(spec *pb.EpochSpec, rank int32) error {
	if err := checkName(spec.GetDataset(), spec.GetEpoch()); err != nil {
		return err
	}
	t := spec.Tuning
	for _, limit := range []struct {
		name       string
		value, max int64
	}{
		{"writers", int64(spec.Writers), maxWriters},
		{"rank", int64(rank), int64(max(1, spec.Writers)) - 1},
		{"partitions", int64(spec.Partitions), maxPartitions},
		{"replicas", int64(spec.Replicas), maxReplicas},
		{"pivots", int64(t.GetPivots()), maxPivots},
		{"subpartitions", int64(t.GetSubpartitions()), maxSubpartitions},
		{"the number of indexes", int64(len(spec.Indexes)), maxIndexes},
		{"the interval", t.GetInterval(), 1 << 60},
		{"the length of the attempt", int64(len(spec.Attempt)), maxAttempt},
	} {
		if limit.value < 0 || limit.value > limit.max {
			return fault.Invalid.Errorf("%s is %d, but must be from 0 to %d", limit.name, limit.value, limit.max)
		}
	}
	return checkColumns(spec)
}

func checkColumns(spec *pb.EpochSpec) error {
	schema, err := wire.Schema(spec.Columns)
	if err != nil {
		return err
	}
	for _, c := range schema.Columns() {
		if strings.EqualFold(c.Name, record.EpochColumn) {
			return fault.Invalid.Errorf("no column may be named %q, which results and Parquet readers use for the epoch's number", c.Name)
		}
	}
	switch {
	case spec.Key == "" && spec.Id == "":
		return fault.Invalid.Errorf("neither a key column nor an id column was given; the columns are %s", schema)
	case spec.Key == "" && spec.Placement == pb.Placement_PLACEMENT_RANGE:
		return fault.Invalid.Errorf("placement by range needs a key column")
	case pb.Placement_name[int32(spec.Placement)] == "":
		return fault.Invalid.Errorf("there is no placement %d", spec.Placement)
	}
	for i, name := range spec.Indexes {
		if name == spec.Key || slices.Index(spec.Indexes, name) < i {
			return fault.Invalid.Errorf("column %q would be indexed twice", name)
		}
		if err := checkRole(schema, "index", name, record.Type.Numeric, "a number"); err != nil {
			return err
		}
	}
	if spec.Key != "" {
		if err := checkRole(schema, "key", spec.Key, record.Type.Numeric, "a number"); err != nil {
			return err
		}
	}
	if spec.Id == "" {
		return nil
	}
	return checkRole(schema, "id", spec.Id, record.Type.Integer, "an integer (a float rounds large ids, and would merge different particles)")
}

func checkRole(schema *record.Schema, role, name string, fits func(record.Type) bool, want string) error {
	col, err := schema.Find(name)
	if err != nil {
		return fmt.Errorf("%s: %w", role, err)
	}
	if t := schema.Columns()[col].Type; !fits(t) {
		return fault.Invalid.Errorf("the %s must be %s, but column %q is %s", role, want, name, t)
	}
	return nil
}

func withDefaults(asked *pb.EpochSpec, stores int) *pb.EpochSpec {
	spec := proto.CloneOf(asked)
	spec.Writers = cmp.Or(spec.Writers, 1)
	spec.Partitions = cmp.Or(spec.Partitions, int32(min(max(64, 4*stores), maxPartitions)))
	if spec.Key == "" {
		spec.Placement = pb.Placement_PLACEMENT_LOCAL
	}
	spec.Placement = cmp.Or(spec.Placement, pb.Placement_PLACEMENT_RANGE)
	spec.Tuning = cmp.Or(spec.Tuning, &pb.Tuning{})
	spec.Tuning.Pivots = cmp.Or(spec.Tuning.Pivots, max(512, 4*spec.Partitions))
	spec.Tuning.Subpartitions = cmp.Or(spec.Tuning.Subpartitions, 2)
	return spec
}

// difference names a field in which two specs differ, or is empty.
func difference(a, b *pb.EpochSpec) string {
	fields := a.ProtoReflect().Descriptor().Fields()
	for i := range fields.Len() {
		if f := fields.Get(i); !a.ProtoReflect().Get(f).Equal(b.ProtoReflect().Get(f)) {
			return string(f.Name())
		}
	}
	return ""
}
