package rangetable_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/sluicedb/sluice/internal/envelope"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/rangetable"
	"github.com/sluicedb/sluice/internal/vfs"
	"github.com/sluicedb/sluice/internal/vfs/vfstest"
)

// testdata/version1 is a region that is never written again. Its batches are
// version1Batch(0) and on, with ids, and it has files and entries of every kind.
const version1Batches = 12

func version1Batch(n int) (ops []rangetable.Op) {
	for i := 60 * n; i < 60*n+60; i++ {
		size := map[int]int{3: 150, 33: 2000}[i%60] + i%7
		ops = append(ops, rangetable.Op{Key: key(i * 37 % 701), Value: bytes.Repeat([]byte{byte('a' + i%26)}, size)})
	}
	return append(ops, rangetable.Op{Key: key(n * 37), Delete: true})
}

// version1 copies that region, with each file as edit leaves it.
func version1(t *testing.T, edit func(name string, data []byte)) *vfstest.FS {
	disk := vfstest.New()
	ok(t, vfs.MakeDirs(disk, dir))
	paths, err := filepath.Glob("testdata/version1/*")
	ok(t, err)
	for _, path := range paths {
		data, err := os.ReadFile(path)
		ok(t, err)
		edit(filepath.Base(path), data)
		ok(t, vfs.WriteFile(disk, filepath.Join(dir, filepath.Base(path)), data))
	}
	return disk
}

// The options with which a region is opened need not be those with which it was written.
func TestVersion1IsRead(t *testing.T) {
	for _, options := range []rangetable.Options{{}, {Memory: 16 << 10, Medium: 2, Large: 5, MaxRuns: 1}} {
		disk, want := version1(t, func(string, []byte) {}), state{}
		if _, damage, err := rangetable.Verify(t.Context(), disk, dir, version1Batches); err != nil || len(damage) > 0 {
			t.Fatalf("verifying found %v: %v", damage, err)
		}
		w := mustOpen(t, disk, options)
		for n := range 2 * version1Batches {
			want.apply(version1Batch(n))
			if repeat, err := w.ApplyOnce(rangetable.WriteID{Stamp: int64(1 + n), Nonce: 7}, version1Batch(n)...); err != nil || repeat != (n < version1Batches) {
				t.Fatalf("batch %d is a repeat: %v, with error %v", n, repeat, err)
			}
			if got, err := content(w.Region); n >= version1Batches-1 && !slices.Equal(got, want.scan(nil, nil, 0)) {
				t.Fatalf("after batch %d the %d pairs are not the %d that were written: %v", n, len(got), len(want), err)
			}
		}
		ok(t, w.stop())
	}
}

// A newer file is no damage, which a repair would overwrite.
func TestANewerFileIsRefused(t *testing.T) {
	const emptyEnvelope = 12
	for suffix, kind := range map[string]envelope.Kind{"manifest": envelope.Region, ".log": envelope.Log, ".range": envelope.Chunks, ".run": envelope.Run} {
		disk := version1(t, func(name string, data []byte) {
			if !strings.HasSuffix(name, suffix) {
				return
			}
			if data = data[bytes.Index(data, []byte(kind)):]; kind == envelope.Log || kind == envelope.Run {
				data = data[:emptyEnvelope]
			}
			binary.LittleEndian.PutUint32(data[4:], envelope.Version+1)
			binary.LittleEndian.PutUint32(data[len(data)-4:], crc32.ChecksumIEEE(data[:len(data)-4]))
		})
		refused := func(doing string, err error) {
			if !errors.Is(err, fault.Conflict) || !strings.Contains(err.Error(), suffix+" has format version") {
				t.Errorf("%s a newer %s: %v", doing, suffix, err)
			}
		}
		_, _, err := rangetable.Verify(t.Context(), disk, dir, 0)
		if refused("verifying", err); kind == envelope.Run {
			continue // it is reached only through a range file, which is at least as new
		}
		r, err := rangetable.Read(disk, dir)
		if err == nil {
			_, err = content(r)
			ok(t, r.Close())
		}
		refused("reading", err)
	}
}
