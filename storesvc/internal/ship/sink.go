package ship

import (
	"cmp"
	"hash/crc32"
	"path/filepath"
	"sync"
	"unsafe"

	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/vfs"
)

const (
	bufferSize = 1 << 20
	// syncEvery spreads the disk's work, which would otherwise all wait for the end.
	syncEvery = 16 * bufferSize
)

// buffers are aligned for direct I/O.
var buffers = sync.Pool{New: func() any {
	buf := make([]byte, bufferSize+vfs.Align)
	skip := int(-uintptr(unsafe.Pointer(&buf[0])) % vfs.Align)
	return (*[bufferSize]byte)(buf[skip:])
}}

// Save makes a durable file of the pieces that next returns. It ends at a
// description of the whole, which the file must match. After an error there is no file.
func Save(fsys vfs.FS, path string, next func() (piece []byte, end *peerpb.File, err error)) error {
	// Manifests are read again at once, and so should stay in the page cache.
	w, err := fsys.Create(path, filepath.Ext(path) != ".manifest")
	if err != nil {
		return err
	}
	if err = cmp.Or(fill(w, path, next), w.Close()); err == nil {
		return fsys.SyncDir(filepath.Dir(path))
	}
	_ = fsys.Remove(path) // or else with the rest of staging
	return err
}

func fill(w vfs.Writer, path string, next func() ([]byte, *peerpb.File, error)) error {
	buf := buffers.Get().(*[bufferSize]byte)
	defer buffers.Put(buf)
	var size int64
	var crc uint32
	for {
		piece, end, err := next()
		crc = crc32.Update(crc, crc32.IEEETable, piece)
		for len(piece) > 0 && err == nil {
			n := copy(buf[size%bufferSize:], piece)
			if size, piece = size+int64(n), piece[n:]; size%bufferSize == 0 {
				_, err = w.Write(buf[:])
			}
			if size%syncEvery == 0 && err == nil {
				err = w.Sync()
			}
		}
		switch {
		case err != nil:
			return err
		case end == nil:
			continue
		case end.Size != size || end.Crc != crc:
			return fault.Corrupt.Errorf("what came for %s is corrupt: it fails its checksum", path)
		}
		if _, err := w.Write(buf[:size%bufferSize]); err != nil {
			return err
		}
		return w.Sync()
	}
}
