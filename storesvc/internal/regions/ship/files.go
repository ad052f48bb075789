package ship

import (
	"errors"
	"path/filepath"

	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/rangetable"
	"github.com/sluicedb/sluice/internal/vfs"
)

// FS returns the file system through which the engine is to write the region.
func (m *Mirror) FS() vfs.FS { return mirrored{m.Copy.FS, m} }

type mirrored struct {
	vfs.FS
	m *Mirror
}

func (f mirrored) Create(path string, bulk bool) (vfs.Writer, error) {
	name := filepath.Base(path)
	if !rangetable.IsData(name) {
		return f.FS.Create(path, bulk)
	}
	f.m.gate.Lock()
	defer f.m.gate.Unlock()
	w, err := f.FS.Create(path, bulk)
	if err != nil {
		return nil, err
	}
	f.m.growing[name] = true
	return &outgoing{Writer: w, m: f.m, name: name, segment: rangetable.IsSegment(name)}, nil
}

// Rename is only ever of a new manifest.
func (f mirrored) Rename(from, to string) error {
	f.m.gate.Lock()
	defer f.m.gate.Unlock()
	if len(f.m.following) == 0 {
		return f.FS.Rename(from, to)
	}
	manifest, err := vfs.ReadFile(f.FS, from)
	if err == nil {
		err = f.FS.Rename(from, to)
	}
	if err == nil {
		f.m.send(&peerpb.ShipStep{Kind: peerpb.ShipStep_KIND_MANIFEST}, manifest)
	}
	return err
}

func (f mirrored) Remove(path string) error {
	// Deleting is slow, and safe outside the gate: no manifest names the file any more.
	err := f.FS.Remove(path)
	if name := filepath.Base(path); err == nil && rangetable.IsData(name) {
		f.m.gate.Lock()
		defer f.m.gate.Unlock()
		f.m.send(&peerpb.ShipStep{Kind: peerpb.ShipStep_KIND_REMOVE, Name: name}, nil)
	}
	return err
}

// outgoing is a file that is shipped as it is written.
type outgoing struct {
	vfs.Writer
	m       *Mirror
	name    string
	segment bool
	size    int64
	awaited mark // what the next sync of a segment waits for, if anything
}

func (w *outgoing) Write(p []byte) (int, error) {
	m := w.m
	m.gate.Lock()
	defer m.gate.Unlock()
	n, err := w.Writer.Write(p)
	if w.awaited = (mark{}); w.segment && err == nil && m.mustWait() {
		w.awaited = m.mark()
	}
	for rest := p[:n]; len(rest) > 0 && len(m.following) > 0; {
		piece := rest[:min(len(rest), pieceBytes)]
		step := &peerpb.ShipStep{Kind: peerpb.ShipStep_KIND_APPEND, Name: w.name, Offset: w.size + int64(n-len(rest))}
		if rest = rest[len(piece):]; len(rest) == 0 {
			step.Serial = w.awaited.serial // the engine is about to sync, and the backups do so meanwhile
		}
		m.send(step, piece)
	}
	w.size += int64(n)
	return n, err
}

func (w *outgoing) Sync() error {
	if !w.segment {
		w.finish() // any other file is synced once, at its end
		return w.Writer.Sync()
	}
	if err := w.Writer.Sync(); err != nil {
		return err
	}
	if w.awaited == (mark{}) && w.m.mustWait() { // sending or syncing has used up the time
		w.awaited = w.m.ping()
	}
	if err := w.m.await(w.awaited); !errors.Is(err, errDetached) {
		return err
	}
	return nil
}

func (w *outgoing) Close() error {
	w.finish()
	return w.Writer.Close()
}

func (w *outgoing) finish() {
	w.m.gate.Lock()
	defer w.m.gate.Unlock()
	if w.m.growing[w.name] {
		delete(w.m.growing, w.name)
		w.m.send(&peerpb.ShipStep{Kind: peerpb.ShipStep_KIND_FINISH, Name: w.name, Offset: w.size}, nil)
	}
}
