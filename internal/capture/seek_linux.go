package capture

import (
	"errors"
	"fmt"
	"io"
	"os"

	"golang.org/x/sys/unix"
)

// reposition answers a call that a pipe cannot: with a position, or else with
// the real file, brought up to date.
func (k *keeper) reposition(pipe *os.File, r request) (position int64, file int) {
	defer pipe.Close()
	var st unix.Stat_t
	raw, err := pipe.SyscallConn() // Fd might change the program's blocking mode
	if err == nil {
		_ = raw.Control(func(fd uintptr) { err = unix.Fstat(int(fd), &st) })
	}
	f := k.byPipe[inodeOf(&st)]
	if err != nil || f == nil {
		return refused, -1
	}
	k.drain(f)
	if position, ok := f.pretend(r); ok {
		return position, -1
	}
	k.giveUp(f)
	if file, err = unix.FcntlInt(f.file.Fd(), unix.F_DUPFD_CLOEXEC, 0); err != nil {
		fmt.Fprintf(k.Log, "sluice: %s: the program's seek fails: %v\n", f.name, err)
		return refused, -1
	}
	return refused, file
}

// pretend answers a call that leaves the content as it is. Libraries seek away
// and back, as NumPy's tofile does, and that matters only if they write meanwhile.
func (f *held) pretend(r request) (position int64, ok bool) {
	end := f.base + f.size
	switch position = r.Offset; {
	case f.returned, r.Op == opPlace, r.Arg > io.SeekEnd:
		return 0, false
	case r.Op == opTruncate:
		return end, position == end
	case r.Arg == io.SeekCurrent && f.cursor != nil:
		position += *f.cursor
	case r.Arg != io.SeekStart:
		position += end
	}
	switch {
	case position == end:
		f.cursor = nil
	case position < 0 || f.readable: // a read would not come to the keeper's notice
		return 0, false
	default:
		f.cursor = &position
	}
	return position, true
}

// giveUp ends indexing, and leaves the real file as the program believes it to be.
func (k *keeper) giveUp(f *held) {
	k.fail("%s: the program seeks in this file, and only files that are written from start to end can be captured; it goes on with the real file", f.name)
	var err error
	if f.skipped > 0 {
		fmt.Fprintf(k.Log, "sluice: %s: %d bytes were stored before the program sought, and read as zeros in the file\n", f.name, f.skipped)
		err = f.restoreOffsets(k.scratch)
	}
	if f.cursor != nil && err == nil {
		_, err = f.file.Seek(*f.cursor, io.SeekStart)
	}
	if f.returned, f.cursor = true, nil; err != nil {
		shout(k.Log, fmt.Sprintf("%s MAY BE DAMAGED: following the program's seek: %v", f.name, plain(err)))
	}
}

// restoreOffsets moves the real file's content to where the program believes
// it is, leaving zeros for what was skipped.
func (f *held) restoreOffsets(scratch []byte) error {
	file, err := os.OpenFile(fdPath(int(f.file.Fd())), os.O_RDWR, 0)
	if err != nil {
		return err
	}
	defer file.Close()
	for end := f.written - f.skipped; end > 0; {
		p := scratch[:min(int64(len(scratch)), end)]
		end -= int64(len(p))
		if _, err := file.ReadAt(p, f.base+end); err != nil {
			return err
		}
		if _, err := file.WriteAt(p, f.base+f.skipped+end); err != nil {
			return err
		}
		clear(p)
		if _, err := file.WriteAt(p[:min(int64(len(p)), max(0, f.skipped-end))], f.base+end); err != nil {
			return err
		}
	}
	f.skipped = 0
	_, err = f.file.Seek(f.base+f.written, io.SeekStart)
	return errors.Join(err, file.Truncate(f.base+f.written))
}
