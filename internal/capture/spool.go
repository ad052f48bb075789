package capture

import (
	"io"
	"os"
	"sort"
)

// extent is a stretch of a captured file, and where in the spool it lies.
type extent struct {
	Offset, Size int64
	// Place is an offset in the spool's memory or, with Disk, in its file.
	Place int64
	Disk  bool
}

func (e extent) end() int64 { return e.Offset + e.Size }

// adjoins reports whether next goes on where e ends, in the file and in the spool.
func (e extent) adjoins(next extent) bool {
	return e.end() == next.Offset && e.Disk == next.Disk && e.Place+e.Size == next.Place
}

// spool is where bytes wait. The keeper writes it, and the indexer reads it.
type spool struct{ memory, disk *os.File }

func (s spool) fileOf(e extent) *os.File {
	if e.Disk {
		return s.disk
	}
	return s.memory
}

// content is the part of a captured file that is in the spool.
type content struct {
	spool   spool
	extents []extent // in order, without gaps
}

// ReadAt takes an offset in the captured file.
func (c content) ReadAt(p []byte, at int64) (n int, err error) {
	first := sort.Search(len(c.extents), func(i int) bool { return c.extents[i].end() > at })
	for _, e := range c.extents[first:] {
		if n == len(p) {
			break
		}
		skip := at + int64(n) - e.Offset
		k, err := c.spool.fileOf(e).ReadAt(p[n:n+int(min(int64(len(p)-n), e.Size-skip))], e.Place+skip)
		if n += k; err != nil {
			return n, err
		}
	}
	if n < len(p) {
		return n, io.EOF
	}
	return n, nil
}

// drop forgets the extents that end at or before an offset, and returns them.
func (c *content) drop(before int64) []extent {
	n := sort.Search(len(c.extents), func(i int) bool { return c.extents[i].end() > before })
	gone := c.extents[:n]
	c.extents = c.extents[n:]
	return gone
}
