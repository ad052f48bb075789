package input

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/klauspost/compress/gzip"

	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/input/frame"
	"github.com/sluicedb/sluice/internal/record"
)

// tree maps relative paths to contents.
type tree map[string]string

func (tr tree) write(t testing.TB) string {
	t.Helper()
	dir := t.TempDir()
	for name, content := range tr {
		path := filepath.Join(dir, name)
		must(t, os.MkdirAll(filepath.Dir(path), 0o755))
		must(t, os.WriteFile(path, []byte(content), 0o644))
	}
	return dir
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// result is the epochs that were read whole and the error that ended them.
type result struct {
	epochs  []*Epoch
	rows    []*record.Batch
	err     error
	misfits int
}

// load reads everything.
func load(t testing.TB, o Options, paths ...string) (r result) {
	t.Helper()
	defer func() {
		if r.err != nil && !errors.Is(r.err, fault.Invalid) {
			t.Errorf("error is not Invalid: %v", r.err)
		}
	}()
	in, err := Open(paths, o)
	if err != nil {
		return result{err: err}
	}
	defer func() { must(t, in.Close()) }()
	for r.more(t, in) {
	}
	return r
}

// more reads an epoch, as ingest does, and reports whether there was a whole one.
func (r *result) more(t testing.TB, in *Input) bool {
	e, err := in.Next()
	if err == io.EOF {
		return false
	}
	var rows *record.Batch
	for err == nil {
		if rows, err = readAll(t, e); !errors.Is(err, ErrMisfit) {
			break
		}
		r.misfits++
		err = e.Rewind()
	}
	if r.err = err; err == nil {
		r.epochs, r.rows = append(r.epochs, e), append(r.rows, rows)
	}
	return err == nil
}

// readAll reads the parts of an epoch at the same time.
func readAll(t testing.TB, e *Epoch) (*record.Batch, error) {
	parts, errs := make([]record.Batch, len(e.Parts)), make([]error, len(e.Parts))
	var wg sync.WaitGroup
	for i, p := range e.Parts {
		parts[i].Schema = e.Schema
		wg.Go(func() {
			errs[i] = p.Read(func(b *record.Batch) error {
				if err := b.Validate(); err != nil || !b.Schema.Equal(e.Schema) {
					t.Errorf("bad batch of %d bytes, %v: %v", b.Size(), b.Schema, err)
				}
				parts[i].Append(b, 0, b.Len())
				return nil
			})
		})
	}
	wg.Wait()
	all := &record.Batch{Schema: e.Schema}
	for i := range parts {
		all.Append(&parts[i], 0, parts[i].Len())
	}
	return all, errors.Join(errs...)
}

// String gives "STEP: ROW, ROW; STEP: ...".
func (r result) String() string {
	var epochs []string
	for i, b := range r.rows {
		rows := make([]string, b.Len())
		for row := range rows {
			for col := range b.Schema.Columns() {
				rows[row] += fmt.Sprint(" ", b.Value(row, col))
			}
		}
		epochs = append(epochs, fmt.Sprintf("%d:%s", r.epochs[i].Number, strings.Join(rows, ",")))
	}
	return strings.Join(epochs, "; ")
}

func (r result) warnings() string {
	var all []string
	for _, e := range r.epochs {
		all = append(all, e.Warnings...)
	}
	return strings.Join(all, "\n")
}

// scenario is files and what reading their directory gives. An empty err or
// warning means that there must be none.
type scenario struct {
	name               string
	files              tree
	o                  Options
	want, err, warning string
	// schema and tags are the first epoch's, and checked if given.
	schema, tags string
}

func run(t *testing.T, scenarios []scenario) {
	for _, s := range scenarios {
		t.Run(s.name, func(t *testing.T) {
			dir := s.files.write(t)
			r := load(t, s.o, dir)
			if got := r.String(); got != s.want {
				t.Errorf("rows %q, want %q", got, s.want)
			}
			if s.schema != "" && len(r.epochs) > 0 {
				equal(t, r.epochs[0].Schema.String(), s.schema)
			}
			if s.tags != "" && len(r.epochs) > 0 {
				equal(t, strings.ReplaceAll(fmt.Sprint(r.epochs[0].Tags), dir+"/", ""), s.tags)
			}
			var err string
			if r.err != nil {
				err = r.err.Error()
			}
			for _, c := range [][2]string{{err, s.err}, {r.warnings(), s.warning}} {
				got := strings.ReplaceAll(c[0], dir+"/", "")
				if !strings.Contains(got, c[1]) || c[1] == "" && got != "" {
					t.Errorf("message %q, want %q", got, c[1])
				}
			}
		})
	}
}

// gz compresses each text as a member of its own.
func gz(members ...string) string {
	var out bytes.Buffer
	for _, m := range members {
		z := gzip.NewWriter(&out)
		_, _ = io.WriteString(z, m)
		_ = z.Close()
	}
	return out.String()
}

func flip(s string, at int) string {
	b := []byte(s)
	b[(at+len(b))%len(b)] ^= 0x40
	return string(b)
}

func floats(values ...float32) string {
	var b []byte
	for _, v := range values {
		b = binary.LittleEndian.AppendUint32(b, math.Float32bits(v))
	}
	return string(b)
}

func dump(step int, columns string, rows ...string) string {
	head := fmt.Sprintf("ITEM: TIMESTEP\n%d\nITEM: NUMBER OF ATOMS\n%d\nITEM: BOX BOUNDS pp pp pp\n0 1\n0 1\n0 1\nITEM: ATOMS %s", step, len(rows), columns)
	return strings.Join(append([]string{head}, rows...), "\n") + "\n"
}

// vpic is a dump of one particle for each cell.
func vpic(step, rank, ranks, species int32, cells ...int32) string {
	var b bytes.Buffer
	put := func(values ...any) {
		for _, v := range values {
			_ = binary.Write(&b, binary.LittleEndian, v)
		}
	}
	put([]byte{8, 2, 4, 4, 8}, uint16(0xCAFE), uint32(0xDEADBEEF), float32(1), float64(1),
		[]int32{0, 3, step, 4, 4, 4}, [10]float32{}, []int32{rank, ranks, species}, float32(-1), []int32{32, 1, int32(len(cells))})
	for _, cell := range cells {
		put([]float32{-1, 0, 1}, cell, []float32{2, 3, 4, 5})
	}
	return b.String()
}

func table(o frame.Options) Options { return Options{Options: o} }

func typed(columns string) Options {
	return table(frame.Options{Types: record.MustSchema(columns).Columns()})
}
