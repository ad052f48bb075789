package ship

import (
	"bytes"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"testing"

	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/vfs"
)

func random(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(size)}).Read(data)
	return data
}

func pour(w io.Writer, data []byte) (*peerpb.File, error) {
	for piece := range slices.Chunk(data, 300_007) {
		if _, err := w.Write(piece); err != nil {
			return nil, err
		}
	}
	return &peerpb.File{Size: int64(len(data)), Crc: crc32.ChecksumIEEE(data)}, nil
}

// Each file is begun inside the one before, so the last ones find no large sink.
func TestFilesArriveWhole(t *testing.T) {
	dir := t.TempDir()
	sizes := []int{0, 1, largeWrite, 2*largeWrite + 5, smallWrite - 1, 3 * smallWrite, 3*smallWrite + 7}
	var save func(i int) error
	save = func(i int) error {
		if i == len(sizes) {
			return nil
		}
		path, data := filepath.Join(dir, fmt.Sprint(i)), random(sizes[i])
		err := Save(vfs.OS, path, func(w io.Writer) (*peerpb.File, error) {
			if large := cap(w.(*sink).buf) == largeWrite; large != (i < mostLarge) {
				t.Errorf("file %d has a large sink: %v", i, large)
			}
			want, err := pour(w, data)
			return want, errors.Join(err, save(i+1))
		})
		if got, _ := os.ReadFile(path); !bytes.Equal(got, data) {
			t.Errorf("file %d has %d bytes, not the %d that were sent", i, len(got), len(data))
		}
		return err
	}
	for range 2 { // the second time with sinks that have been used
		if err := errors.Join(save(0), os.RemoveAll(dir), os.Mkdir(dir, 0o777)); err != nil {
			t.Fatal(err)
		}
	}
}

// failing refuses one write of each file.
type failing struct {
	vfs.FS
	vfs.Writer
	after int
}

func (f failing) Create(path string, bulk bool) (_ vfs.Writer, err error) {
	f.Writer, err = f.FS.Create(path, bulk)
	return &f, err
}

func (f *failing) Write(p []byte) (int, error) {
	if f.after--; f.after == -1 {
		return 0, syscall.ENOSPC
	}
	return f.Writer.Write(p)
}

func TestAFailedWriteLeavesNoFile(t *testing.T) {
	path, data := filepath.Join(t.TempDir(), "f"), random(2*largeWrite+5)
	for after := range 3 {
		err := Save(failing{FS: vfs.OS, after: after}, path, func(w io.Writer) (*peerpb.File, error) { return pour(w, data) })
		if _, gone := os.Stat(path); !errors.Is(err, syscall.ENOSPC) || !errors.Is(gone, fs.ErrNotExist) {
			t.Errorf("with write %d failing: %v, and of the file: %v", after, err, gone)
		}
	}
}
