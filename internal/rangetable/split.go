package rangetable

import (
	"bytes"
	"slices"

	"github.com/sluicedb/sluice/internal/peerpb"
)

func weight(s *peerpb.Range) int64 { return s.Size + s.RunBytes + s.LargeBytes }

func sizeOf(ranges []*peerpb.Range) (size int64) {
	for _, s := range ranges {
		size += weight(s)
	}
	return size
}

// Size is about the bytes of the keys and values that have been merged.
func (r *Region) Size() int64 { return r.size.Load() }

// Middle returns a key with about half of those bytes below it, or nil if there is none.
func (r *Region) Middle() ([]byte, error) {
	snap, err := r.Snapshot()
	if err != nil {
		return nil, err
	}
	defer snap.Close()
	below := r.Size() / 2
	for _, s := range snap.version.spans {
		if w := weight(s.Range); below >= w {
			below -= w
			continue
		}
		index, err := s.file.chunks()
		if err != nil {
			return nil, err
		}
		if i := int(int64(index.len()) * below / weight(s.Range)); i > 0 {
			return bytes.Clone(index.key(i)), nil
		}
		// With large values, the first chunk of keys can stand for half of a region.
		if n := s.Entries * below / weight(s.Range); n > 0 {
			return s.file.keyAt(n)
		}
		return s.Start, nil
	}
	return nil, nil
}

func (f *rangeFile) keyAt(n int64) ([]byte, error) {
	var c fileCursor
	err := c.start(f, nil, nil, n)
	for ; n > 0 && err == nil; n-- {
		err = c.next()
	}
	return bytes.Clone(c.key), err
}

// Trim drops the keys from limit on, for good. None may be written again.
func (r *Region) Trim(limit []byte) (err error) {
	r.engine.work.Lock()
	defer r.engine.work.Unlock()
	if len(limit) == 0 || r.limit != nil && bytes.Compare(r.limit, limit) <= 0 {
		return nil
	}
	defer func() { r.fail(err) }()
	for _, s := range slices.Backward(r.spans()) {
		if err = r.mergeBelow(s.Start, limit); err != nil || bytes.Compare(s.Start, limit) < 0 {
			break
		}
	}
	return err
}
