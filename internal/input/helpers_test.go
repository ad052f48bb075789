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
	epochs []*Epoch
	rows   []*record.Batch
	err    error
}

// load reads everything, the parts of an epoch at the same time.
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
	for {
		e, err := in.Next()
		if err != nil {
			if err != io.EOF {
				r.err = err
			}
			return r
		}
		all := &record.Batch{Schema: e.Schema}
		parts, errs := make([]record.Batch, len(e.Parts)), make([]error, len(e.Parts))
		var wg sync.WaitGroup
		for i, p := range e.Parts {
			parts[i].Schema = e.Schema
			wg.Go(func() {
				errs[i] = p.Read(func(b *record.Batch) error {
					if err := b.Validate(); err != nil || !b.Schema.Equal(e.Schema) || b.Len() > 1 && b.Size() > record.BatchBytes {
						t.Errorf("bad batch of %d bytes, %v: %v", b.Size(), b.Schema, err)
					}
					parts[i].Append(b, 0, b.Len())
					return nil
				})
			})
		}
		wg.Wait()
		if r.err = errors.Join(errs...); r.err != nil {
			return r
		}
		for i := range parts {
			all.Append(&parts[i], 0, parts[i].Len())
		}
		r.epochs, r.rows = append(r.epochs, e), append(r.rows, all)
	}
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
}

func run(t *testing.T, scenarios []scenario) {
	for _, s := range scenarios {
		t.Run(s.name, func(t *testing.T) {
			dir := s.files.write(t)
			r := load(t, s.o, dir)
			if got := r.String(); got != s.want {
				t.Errorf("rows %q, want %q", got, s.want)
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
