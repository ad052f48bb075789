package capture

import (
	"cmp"
	"errors"
	"fmt"
	"os"

	"golang.org/x/sys/unix"
)

const blockBytes = 256 << 10

// blocks hands out the spool's space: memory up to a budget, and then disk.
type blocks struct {
	spool
	budget        int64
	inRAM, onDisk pool
}

// pool is the blocks of one file.
type pool struct {
	size int64
	free []int64
}

func (p *pool) take() (place int64) {
	if n := len(p.free); n > 0 {
		place, p.free = p.free[n-1], p.free[:n-1]
		return place
	}
	p.size += blockBytes
	return p.size - blockBytes
}

// newBlocks puts the overflow where the program's output would mostly have
// gone, since the temporary directory of a compute node is often memory.
func newBlocks(budget int64) (*blocks, error) {
	fd, err := unix.MemfdCreate("sluice-spool", unix.MFD_CLOEXEC)
	if err != nil {
		return nil, fmt.Errorf("making the buffer: %w", err)
	}
	disk, err := os.CreateTemp(".", ".sluice-spool-*")
	if err != nil {
		var other error
		if disk, other = os.CreateTemp("", "sluice-spool-*"); other != nil {
			return nil, fmt.Errorf("making the buffer's overflow file: %w", errors.Join(err, other))
		}
	}
	return &blocks{spool: spool{os.NewFile(uintptr(fd), "the buffer"), disk}, budget: cmp.Or(budget, DefaultBuffer)}, os.Remove(disk.Name())
}

// put adds as much of p as fits one block to c, whose size so far is given,
// and says where it went. Each of c's extents has a block to itself.
func (b *blocks) put(c *content, size int64, p []byte) (extent, error) {
	last := len(c.extents) - 1
	if last >= 0 && c.extents[last].Size < blockBytes {
		tail := &c.extents[last]
		e := extent{Offset: size, Size: min(int64(len(p)), blockBytes-tail.Size), Place: tail.Place + tail.Size, Disk: tail.Disk}
		if _, err := b.fileOf(e).WriteAt(p[:e.Size], e.Place); err != nil {
			return e, err
		}
		tail.Size += e.Size
		return e, nil
	}
	e := extent{Offset: size, Size: min(int64(len(p)), blockBytes), Disk: len(b.inRAM.free) == 0 && b.inRAM.size >= b.budget}
	e.Place = b.poolOf(e).take()
	if _, err := b.fileOf(e).WriteAt(p[:e.Size], e.Place); err != nil {
		b.release(e)
		return e, err
	}
	c.extents = append(c.extents, e)
	return e, nil
}

func (b *blocks) poolOf(e extent) *pool {
	if e.Disk {
		return &b.onDisk
	}
	return &b.inRAM
}

func (b *blocks) release(extents ...extent) {
	for _, e := range extents {
		if e.Disk { // so that the kernel need not write it after all
			_ = unix.Fallocate(int(b.disk.Fd()), unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, e.Place, blockBytes)
		}
		p := b.poolOf(e)
		p.free = append(p.free, e.Place)
	}
}
