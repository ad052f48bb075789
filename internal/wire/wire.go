// Package wire converts between protobuf messages and the types that the rest
// of Sluice uses, and checks the names that arrive in them.
package wire

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"google.golang.org/protobuf/types/known/structpb"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/record"
)

// Columns encodes columns.
func Columns(cols []record.Column) []*pb.Column {
	out := make([]*pb.Column, len(cols))
	for i, c := range cols {
		out[i] = &pb.Column{Name: c.Name, Type: pb.Type(c.Type), Nullable: c.Nullable}
	}
	return out
}

// ColumnsOf decodes columns without checking them.
func ColumnsOf(cols []*pb.Column) []record.Column {
	out := make([]record.Column, len(cols))
	for i, c := range cols {
		out[i] = record.Column{Name: c.GetName(), Type: record.Type(min(uint32(c.GetType()), math.MaxUint8)), Nullable: c.GetNullable()}
	}
	return out
}

// Schema decodes and checks columns.
func Schema(cols []*pb.Column) (*record.Schema, error) { return record.NewSchema(ColumnsOf(cols)) }

// Batch wraps rows in a message that shares their memory.
func Batch(b *record.Batch) *pb.Batch { return &pb.Batch{Data: b.Data, Heap: b.Heap} }

// BatchOf checks the rows of a message and returns them, sharing its memory.
func BatchOf(schema *record.Schema, m *pb.Batch) (record.Batch, error) {
	b := record.Batch{Schema: schema, Data: m.GetData(), Heap: m.GetHeap()}
	return b, b.Validate()
}

// Readable gives what record.Batch.Value returns in a form that JSON shows as
// it is: a number where a float64 can carry it, else a string.
func Readable(v any) *structpb.Value {
	const exact = 1 << 53
	var f float64
	switch v := v.(type) {
	case nil:
		return structpb.NewNullValue()
	case bool:
		return structpb.NewBoolValue(v)
	case string:
		return structpb.NewStringValue(v)
	case int64:
		if f = float64(v); v < -exact || v > exact {
			return structpb.NewStringValue(strconv.FormatInt(v, 10))
		}
	case uint64:
		if f = float64(v); v > exact {
			return structpb.NewStringValue(strconv.FormatUint(v, 10))
		}
	case float32:
		// By its shortest digits, so that 0.3 does not show as 0.30000001192.
		f, _ = strconv.ParseFloat(strconv.FormatFloat(float64(v), 'g', -1, 32), 64)
	case float64:
		f = v
	}
	switch {
	case math.IsNaN(f):
		return structpb.NewStringValue("NaN")
	case math.IsInf(f, 1):
		return structpb.NewStringValue("Infinity")
	case math.IsInf(f, -1):
		return structpb.NewStringValue("-Infinity")
	}
	return structpb.NewNumberValue(f)
}

// NumberText gives a readable number as decimal text, and an absent one as "".
func NumberText(v *structpb.Value) string {
	switch k := v.GetKind().(type) {
	case nil, *structpb.Value_NullValue:
		return ""
	case *structpb.Value_NumberValue:
		if n := k.NumberValue; n == math.Trunc(n) && math.Abs(n) <= 1<<64 {
			return strconv.FormatFloat(n, 'f', 0, 64)
		}
		return strconv.FormatFloat(k.NumberValue, 'g', -1, 64)
	}
	return fmt.Sprint(v.AsInterface())
}

// CheckDataset refuses a name that could not safely be a directory's.
func CheckDataset(name string) error { return checkName("dataset", name) }

func checkName(of, name string) error {
	const alphanumeric = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789"
	if name == "" || len(name) > 128 || strings.Trim(name, alphanumeric+"._-") != "" || !strings.Contains(alphanumeric, name[:1]) {
		return fault.Invalid.Errorf("%.140q is not a %s name: a name is not a path, but 1 to 128 letters, digits, '.', '_' or '-', the first a letter or digit", name, of)
	}
	return nil
}

// Epochs returns the ends of a range of epochs.
func Epochs(r *pb.EpochRange) (first, last int64) {
	if r == nil || r.Last == nil {
		return r.GetFirst(), math.MaxInt64
	}
	return r.GetFirst(), *r.Last
}

// Failure encodes an error.
func Failure(err error) *peerpb.Failure {
	return &peerpb.Failure{Code: uint32(fault.KindOf(err)), Text: strings.ToValidUTF8(err.Error(), "?")}
}

// ErrorOf decodes an error.
func ErrorOf(f *peerpb.Failure) error { return fault.Kind(f.Code).Errorf("%s", f.Text) }

// AddStats adds b, which may be nil, to a.
func AddStats(a, b *pb.Stats) {
	a.Runs += b.GetRuns()
	a.RunsRead += b.GetRunsRead()
	a.BytesRead += b.GetBytesRead()
	a.BlocksRead += b.GetBlocksRead()
	a.UnindexedEpochs += b.GetUnindexedEpochs()
	for _, line := range b.GetMissing() {
		if !slices.Contains(a.Missing, line) {
			a.Missing = append(a.Missing, line)
		}
	}
}
