package e2e

import (
	"encoding/binary"
	"encoding/csv"
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"testing"
)

// rowText makes rows comparable. Unlike ==, it tells the two zeros apart and
// takes NaN for NaN. A nil pointer is a null.
func rowText(values ...any) string {
	var text []byte
	for _, value := range values {
		switch v := reflect.Indirect(reflect.ValueOf(value)); {
		case !v.IsValid():
			text = append(text, "null"...)
		case v.Kind() == reflect.String:
			text = strconv.AppendQuote(text, v.String())
		default:
			text = fmt.Append(text, v.Interface())
		}
		text = append(text, ' ')
	}
	return strings.TrimSuffix(string(text), " ")
}

// epochRows returns the text of structs, each preceded by the epoch.
func epochRows[T any](epoch int64, rows []T) []string {
	out := make([]string, len(rows))
	for i, row := range rows {
		values := []any{epoch}
		for _, field := range reflect.ValueOf(row).Fields() {
			values = append(values, field.Interface())
		}
		out[i] = rowText(values...)
	}
	return out
}

// sameRows compares rows in any order, since that of equal keys is not promised.
func sameRows(t *testing.T, what string, got, want []string) {
	t.Helper()
	surplus := make(map[string]int, len(want))
	for _, row := range got {
		surplus[row]++
	}
	for _, row := range want {
		surplus[row]--
	}
	var wrong []string
	for row, n := range surplus {
		if n != 0 {
			wrong = append(wrong, fmt.Sprintf("%+d: %.300s", n, row))
		}
	}
	if slices.Sort(wrong); len(wrong) > 0 {
		sample := slices.Compact(slices.Concat(wrong[:min(len(wrong), 3)], wrong[max(len(wrong)-3, min(len(wrong), 3)):]))
		t.Errorf("%s: %d rows, want %d; %d differ, such as\n%s", what, len(got), len(want), len(wrong), strings.Join(sample, "\n"))
	}
}

func lines(text string) []string { return strings.Split(strings.TrimSuffix(text, "\n"), "\n") }

// parseCSV returns each record after the header, by column name.
func parseCSV(t *testing.T, text string) (rows []map[string]string) {
	t.Helper()
	records, err := csv.NewReader(strings.NewReader(text)).ReadAll()
	if err != nil || len(records) == 0 {
		t.Fatalf("no CSV (%v) in %.200q", err, text)
	}
	for _, record := range records[1:] {
		row := map[string]string{}
		for i, name := range records[0] {
			row[name] = record[i]
		}
		rows = append(rows, row)
	}
	return rows
}

func parseFloat(t *testing.T, text string, bits int) float64 {
	t.Helper()
	f, err := strconv.ParseFloat(text, bits)
	check(t, err)
	return f
}

// parseFloats reads numbers that are separated by spaces or commas.
func parseFloats(t *testing.T, line string) (values []float64) {
	t.Helper()
	for field := range strings.FieldsSeq(strings.ReplaceAll(line, ",", " ")) {
		values = append(values, parseFloat(t, field, 64))
	}
	return values
}

// numbers makes a row of numbers comparable, however they were written.
func numbers(values ...float64) string { return strings.Trim(fmt.Sprint(values), "[]") }

// tableRows returns the numbers below the header of a table or of CSV.
func tableRows(t *testing.T, text string) (rows []string) {
	t.Helper()
	for _, line := range lines(text)[1:] {
		rows = append(rows, numbers(parseFloats(t, line)...))
	}
	return rows
}

func choose[T any](rows []T, keep func(T) bool) []T {
	return slices.DeleteFunc(slices.Clone(rows), func(row T) bool { return !keep(row) })
}

// particle is the row of tests that need no particular data.
type particle struct {
	Energy float32
	ID     uint64
	X      float64
}

// particles returns n rows with skewed keys, which differ from seed to seed.
func particles(seed uint64, n int) []particle {
	r := rand.New(rand.NewPCG(seed, 0))
	rows := make([]particle, n)
	for i := range rows {
		rows[i] = particle{float32(r.ExpFloat64()), 1<<63 + seed<<32 + uint64(i), r.NormFloat64()}
	}
	return rows
}

func packed(t *testing.T, rows []particle) []byte {
	t.Helper()
	data, err := binary.Append(nil, binary.LittleEndian, rows)
	check(t, err)
	return data
}

// ingestArgs is the command that stores packed particles from a path in the dataset "run".
func ingestArgs(path string, epoch int64, flags ...string) []string {
	return append([]string{
		"ingest", "run", path, "--epoch", fmt.Sprint(epoch), "--format", "raw",
		"--schema", "energy:f32,id:u64,x:f64", "--key", "energy", "--id", "id",
	}, flags...)
}

// ingest stores particles in the dataset "run", and returns the rows that it gains.
func (s site) ingest(t *testing.T, epoch int64, rows []particle, flags ...string) []string {
	t.Helper()
	s.run(t, ingestArgs(tempFile(t, "particles.bin", packed(t, rows)), epoch, flags...)...)
	return epochRows(epoch, rows)
}
