package cuckoo

import (
	"cmp"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"slices"
	"sort"

	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/peerpb"
)

// File is what an index is read from.
type File interface {
	io.ReaderAt
	Prefetch(offset, size int64)
}

// Reader looks ids up in an index. It is for one goroutine.
type Reader struct {
	File File
	// Path is for error messages.
	Path   string
	Tables []*peerpb.CuckooTable
	// Readers that work side by side each take one Part, from 0, of so many Parts of the chains.
	Part, Parts int
	// BytesRead grows with every read.
	BytesRead int64

	wanted []want
	page   []byte // the latest read, with room to load a word from its last byte
	pageAt int64
}

// want is a bucket to be searched on behalf of an id.
type want struct{ bucket, fingerprint, id uint32 }

type probe struct{ key, id uint32 }

// Lookup calls found with the position of each id and each block in which it
// may be, in no order and perhaps repeatedly. Each page of buckets is read once.
func (r *Reader) Lookup(ids []uint64, found func(id int, block uint32) error) error {
	var byChain [chains][]probe
	for i, id := range ids {
		chain, key := HashOf(id).split()
		byChain[chain] = append(byChain[chain], probe{key, uint32(i)})
	}
	r.pageAt = -1
	for chain, probes := range byChain {
		if probes == nil || chain%max(r.Parts, 1) != r.Part {
			continue
		}
		first := sort.Search(len(r.Tables), func(i int) bool { return r.Tables[i].Chain >= uint32(chain) })
		end := sort.Search(len(r.Tables), func(i int) bool { return r.Tables[i].Chain > uint32(chain) })
		for _, t := range r.Tables[first:end] {
			r.prefetch(t, probes)
		}
		for _, t := range r.Tables[first:end] {
			if err := r.search(t, probes, found); err != nil {
				return err
			}
		}
	}
	return nil
}

func shapeOf(t *peerpb.CuckooTable) shape { return shape{t.Buckets, t.FingerprintBits, t.BlockBits} }

// bucketPage returns where the page that holds a bucket is, without its checksum.
func bucketPage(t *peerpb.CuckooTable, bucket uint32) (offset int64, size int) {
	s, page := shapeOf(t), bucket/pageBuckets
	return t.Offset + int64(page)*int64(s.bytes(pageBuckets)+crcSize), s.bytes(min(pageBuckets, t.Buckets-page*pageBuckets))
}

// prefetch lets a cold disk work on a whole chain at once.
func (r *Reader) prefetch(t *peerpb.CuckooTable, probes []probe) {
	s := shapeOf(t)
	if end, size := bucketPage(t, t.Buckets-1); len(probes) > 4 {
		r.File.Prefetch(t.Offset, end+int64(size)-t.Offset)
		return
	}
	for _, p := range probes {
		a, fingerprint := s.place(p.key)
		for _, bucket := range [2]uint32{a, s.other(a, fingerprint)} {
			offset, size := bucketPage(t, bucket)
			r.File.Prefetch(offset, int64(size))
		}
	}
}

func (r *Reader) search(t *peerpb.CuckooTable, probes []probe, found func(int, uint32) error) error {
	s := shapeOf(t)
	r.wanted = r.wanted[:0]
	for _, p := range probes {
		a, fingerprint := s.place(p.key)
		r.wanted = append(r.wanted, want{a, fingerprint, p.id}, want{s.other(a, fingerprint), fingerprint, p.id})
		if err := r.searchOverflow(t, s.overflowKey(a, fingerprint), int(p.id), found); err != nil {
			return err
		}
	}
	slices.SortFunc(r.wanted, func(a, b want) int { return cmp.Compare(a.bucket/pageBuckets, b.bucket/pageBuckets) })
	width := s.fingerprintBits + s.blockBits
	for _, w := range r.wanted {
		if err := r.read(bucketPage(t, w.bucket)); err != nil {
			return err
		}
		for i := range uint32(slots) {
			at := (w.bucket%pageBuckets*slots + i) * width
			if slot := le.Uint64(r.page[at/8:]) >> (at % 8) & (1<<width - 1); uint32(slot>>s.blockBits) == w.fingerprint {
				if err := found(int(w.id), t.FirstBlock+uint32(slot&(1<<s.blockBits-1))); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

func (r *Reader) searchOverflow(t *peerpb.CuckooTable, key uint64, id int, found func(int, uint32) error) (err error) {
	n := int(t.Overflow)
	entry := func(i int) uint64 {
		last, size := bucketPage(t, t.Buckets-1)
		page := i / pageOverflow
		if err == nil {
			err = r.read(last+int64(size+crcSize+page*(8*pageOverflow+crcSize)), 8*min(pageOverflow, n-page*pageOverflow))
		}
		if err != nil {
			return 0
		}
		return le.Uint64(r.page[i%pageOverflow*8:])
	}
	for i := sort.Search(n, func(i int) bool { return entry(i) >= key }); i < n && entry(i)>>32 == key>>32 && err == nil; i++ {
		err = found(id, uint32(entry(i)))
	}
	return err
}

// read loads and checks a page. A flipped bit here would silently lose a row.
func (r *Reader) read(offset int64, size int) error {
	if offset == r.pageAt {
		return nil
	}
	r.page, r.pageAt = slices.Grow(r.page[:0], size+8)[:size+8], -1
	r.BytesRead += int64(size + crcSize)
	switch _, err := r.File.ReadAt(r.page[:size+crcSize], offset); {
	case err != nil && !errors.Is(err, io.EOF):
		return fmt.Errorf("reading %s at byte %d: %w", r.Path, offset, err)
	case err != nil || crc32.ChecksumIEEE(r.page[:size]) != le.Uint32(r.page[size:]):
		return fault.Corrupt.Errorf("%s is corrupt: the page at byte %d fails its checksum", r.Path, offset)
	}
	r.pageAt = offset
	return nil
}
