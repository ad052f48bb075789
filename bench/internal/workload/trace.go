package workload

import (
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strings"
)

// TraceRanks is the number of writers in the CARP authors' sample.
const TraceRanks = 32

// TraceDir returns the directory of one step of a CARP trace.
func TraceDir(root string, step int) string { return filepath.Join(root, fmt.Sprintf("T.%d", step)) }

func traceFile(root string, step, rank int) string {
	return filepath.Join(TraceDir(root, step), fmt.Sprintf("eparticle.%d.%d", step, rank))
}

// Trace returns up to limit rows whose keys are those of a CARP trace. As in the
// paper, each key is padded to a whole record.
func Trace(root string, step, limit int) (Workload, error) {
	var keys []float32
	for rank := range TraceRanks {
		data, err := os.ReadFile(traceFile(root, step, rank))
		if err != nil {
			return Workload{}, err
		}
		share := min(len(data)/4, limit/TraceRanks)
		if len(keys) != rank*share {
			return Workload{}, fmt.Errorf("the ranks of %s differ in size", TraceDir(root, step))
		}
		for i := range share {
			keys = append(keys, math.Float32frombits(le.Uint32(data[4*i:])))
		}
	}
	return Workload{
		Name: fmt.Sprintf("trace-v%d-%d-%d", version, step, len(keys)), Rows: len(keys), Writers: TraceRanks,
		key: func(row int) float32 { return keys[row] },
	}, nil
}

// WriteTrace writes the keys as one step of a CARP trace.
func (w Workload) WriteTrace(root string, step int) error {
	if err := os.MkdirAll(TraceDir(root, step), 0o777); err != nil {
		return err
	}
	for rank := range w.Writers {
		var data []byte
		for row := rank * w.Rows / w.Writers; row < (rank+1)*w.Rows/w.Writers; row++ {
			data = le.AppendUint32(data, math.Float32bits(w.key(row)))
		}
		if err := os.WriteFile(traceFile(root, step, rank), data, 0o666); err != nil {
			return err
		}
	}
	return nil
}

// ReadBatch reads the ranges of CARP's epoch,begin,end lines.
func ReadBatch(path string) ([]Range, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	var ranges []Range
	for _, line := range strings.Fields(string(data)) {
		var r Range
		if _, err := fmt.Sscanf(line, "%d,%g,%g", new(int), &r.Min, &r.Max); err != nil {
			return nil, fmt.Errorf("%s, query %d: %w", path, len(ranges)+1, err)
		}
		ranges = append(ranges, r)
	}
	return ranges, nil
}
