package ship

import (
	"context"
	"errors"
	"io/fs"
	"maps"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/rangetable"
	"github.com/sluicedb/sluice/internal/vfs"
)

// Writes go on during each pass but the last, which comes once a pass has sent
// less than lastPassBytes, or after maxPasses if writes keep ahead of the copy.
const lastPassBytes, maxPasses = 4 << 20, 8

// transfer sends a backup the files that it lacks, and then what has been added to them.
type transfer struct {
	*session
	m        *Mirror
	precious bool // the backup is in sync
	sent     map[string]int64
	finished map[string]bool
	buf      []byte
}

// catchUp ends with the stream following the mirror.
func (l *link) catchUp(s *session, has []*peerpb.RegionFile) error {
	m := l.m
	t := &transfer{session: s, m: m, precious: slices.Contains(m.Region().Backups, l.volume), sent: map[string]int64{}, finished: map[string]bool{}}
	if !t.precious {
		select {
		case m.Rebuilds <- struct{}{}:
			defer func() { <-m.Rebuilds }()
		case <-s.ctx.Done():
			return context.Cause(s.ctx)
		}
		if err := t.vouch(); err != nil {
			return err
		}
	}
	if err := t.spare(has); err != nil {
		return err
	}
	for range maxPasses {
		m.gate.Lock()
		names, err := t.list()
		growing := maps.Clone(m.growing)
		m.gate.Unlock()
		if err != nil {
			return err
		}
		if size, err := t.pass(names, growing, longPatience); err != nil {
			return err
		} else if size < lastPassBytes {
			break
		}
	}

	m.gate.Lock()
	defer m.gate.Unlock()
	if err := t.switchOver(); err != nil {
		return err
	}
	m.following = append(m.following, s)
	m.mu.Lock()
	defer m.mu.Unlock()
	l.live, l.err = s, nil
	return nil
}

// vouch checks the primary's copy if there is another to take over, since the new
// one may come to replace that, and shipping would pass damage on under a good checksum.
func (t *transfer) vouch() error {
	if len(t.m.Region().Backups) == 0 {
		return nil
	}
	_, damage, err := rangetable.Verify(t.ctx, t.m.Copy.FS, t.m.Copy.Dir, 0)
	if err != nil || len(damage) == 0 {
		return err
	}
	return t.own(fault.Corrupt.Errorf("%s", slices.Sorted(maps.Values(damage))[0]))
}

// spare notes the files that the backup has as the primary does.
func (t *transfer) spare(has []*peerpb.RegionFile) error {
	theirs := map[string]*peerpb.RegionFile{}
	for _, f := range has {
		theirs[f.Name] = f
	}
	ours, err := rangetable.Finished(t.m.Copy.FS, t.m.Copy.Dir)
	for _, f := range ours {
		t.finished[f.Name] = proto.Equal(f, theirs[f.Name])
	}
	return t.own(err)
}

// own ends the term after a fault of the primary's disk.
func (t *transfer) own(err error) error {
	if err != nil {
		t.m.Fail(err)
	}
	return err
}

func (t *transfer) list() ([]string, error) {
	names, err := t.m.Copy.FS.List(t.m.Copy.Dir)
	return slices.DeleteFunc(names, func(name string) bool { return !rangetable.IsData(name) }), t.own(err)
}

// switchOver is the last pass, under the gate.
func (t *transfer) switchOver() error {
	m := t.m
	names, err := t.list()
	if err != nil {
		return err
	}
	if _, err := t.pass(names, m.growing, patience); err != nil {
		return err
	}
	manifest, err := vfs.ReadFile(m.Copy.FS, m.Copy.path(rangetable.ManifestName))
	if err != nil {
		return t.own(err)
	}
	if err := t.send(&peerpb.ShipStep{Kind: peerpb.ShipStep_KIND_DESCRIBE, Region: m.Region()}, nil, patience); err != nil {
		return err
	}
	return t.send(&peerpb.ShipStep{Kind: peerpb.ShipStep_KIND_SWITCH, Files: names, Serial: m.mark().serial}, manifest, patience)
}

func (t *transfer) pass(names []string, growing map[string]bool, limit time.Duration) (size int64, err error) {
	// Files that were deleted while half sent are finished too, and the switch leaves them out.
	for _, name := range slices.Concat(names, slices.Collect(maps.Keys(t.sent))) {
		if t.finished[name] {
			continue
		}
		before := t.sent[name]
		if err := t.extend(name, limit); err != nil {
			return 0, err
		}
		end, begun := t.sent[name]
		if size += end - before; begun && !growing[name] {
			if err := t.send(&peerpb.ShipStep{Kind: peerpb.ShipStep_KIND_FINISH, Name: name, Offset: end}, nil, limit); err != nil {
				return 0, err
			}
			t.finished[name] = true
			delete(t.sent, name)
		}
	}
	return size, nil
}

// extend sends what the backup lacks of a file.
func (t *transfer) extend(name string, limit time.Duration) error {
	path := t.m.Copy.path(name)
	f, err := t.m.Copy.FS.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return t.own(err)
	}
	defer f.Close()
	size, err := f.Size()
	offset, begun := t.sent[name]
	// A damaged segment must not take the place of a sound one.
	if err == nil && !begun && t.precious && rangetable.IsSegment(name) {
		err = rangetable.VerifySegment(f, path)
	}
	for t.sent[name] = offset; err == nil && offset < size; t.sent[name] = offset {
		n := int(min(size-offset, pieceBytes))
		t.buf = slices.Grow(t.buf[:0], n)[:n]
		if _, err = f.ReadAt(t.buf, offset); err != nil {
			break
		}
		if err := t.send(&peerpb.ShipStep{Kind: peerpb.ShipStep_KIND_APPEND, Name: name, Offset: offset}, t.buf, limit); err != nil {
			return err
		}
		offset += int64(n)
	}
	return t.own(err)
}
