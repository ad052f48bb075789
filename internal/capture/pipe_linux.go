package capture

import (
	"errors"
	"fmt"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

const (
	pipeBytes = 1 << 20
	// linger is how long a closed file may yet be renamed or appended to before it counts as closed.
	linger = 200 * time.Millisecond
)

// pipe is the end of a pipe that the keeper reads. It never blocks.
type pipe struct {
	file  *os.File
	fd    int
	inode inode
	size  int
}

// connect returns a descriptor that writes to f. Those who append to one file
// at the same time share one pipe, which keeps their writes in order.
func (k *keeper) connect(f *held) (int, error) {
	if f.pipe != nil {
		return unix.Open(fdPath(f.pipe.fd), unix.O_WRONLY|unix.O_CLOEXEC, 0)
	}
	var ends [2]int
	if err := unix.Pipe2(ends[:], unix.O_CLOEXEC); err != nil {
		return -1, err
	}
	var st unix.Stat_t
	if err := errors.Join(unix.SetNonblock(ends[0], true), unix.Fchmod(ends[0], pipeMode), unix.Fstat(ends[0], &st)); err != nil {
		return -1, errors.Join(err, unix.Close(ends[0]), unix.Close(ends[1]))
	}
	p := &pipe{file: os.NewFile(uintptr(ends[0]), f.name), fd: ends[0], inode: inodeOf(&st)}
	// A user's quota of large pipes may be used up.
	_, _ = unix.FcntlInt(uintptr(p.fd), unix.F_SETPIPE_SZ, pipeBytes)
	p.size, _ = unix.FcntlInt(uintptr(p.fd), unix.F_GETPIPE_SZ, 0)
	if f.closing != nil {
		f.closing.Stop()
	}
	f.pipe, f.closing, k.byPipe[p.inode] = p, nil, f
	go k.pump(f, p)
	return ends[1], nil
}

func fdPath(fd int) string { return fmt.Sprintf("/proc/self/fd/%d", fd) }

// pump reads a pipe until its last writer has closed it.
func (k *keeper) pump(f *held, p *pipe) {
	defer p.file.Close()
	raw, _ := p.file.SyscallConn() // fails only for a nil file
	for open := true; open; {
		n := 0
		hungUp := raw.Read(func(uintptr) bool {
			k.mu.Lock()
			defer k.mu.Unlock()
			if f.pipe == p {
				n = k.read(f)
			}
			open = f.pipe == p
			return n > 0 || !open
		})
		open = open && hungUp == nil
		// Waking for each of stdio's 4 KiB would cost the program a switch each time.
		if open && n < p.size/16 {
			time.Sleep(500 * time.Microsecond)
		}
	}
}

// read moves some of what is in f's pipe to the spool, or finds its end.
func (k *keeper) read(f *held) int {
	n, err := unix.Read(f.pipe.fd, k.scratch)
	switch {
	case n > 0:
		k.accept(f, k.scratch[:n])
		return n
	case err == nil:
		k.hangUp(f)
	}
	return 0
}

// drain reads at least all that was written before the call.
func (k *keeper) drain(f *held) {
	for total := 0; f.pipe != nil && total <= f.pipe.size; {
		n := k.read(f)
		if total += n; n == 0 {
			return
		}
	}
}

func (k *keeper) hangUp(f *held) {
	// If drain found the end, the pump is still waiting.
	_ = f.pipe.file.SetReadDeadline(time.Unix(0, 1))
	delete(k.byPipe, f.pipe.inode)
	f.pipe = nil
	// Death closes files too, wherever they had got to.
	f.final = !f.appended && f.size > 0 && running(f.owner)
	var timer *time.Timer
	timer = time.AfterFunc(linger, func() {
		k.mu.Lock()
		defer k.mu.Unlock()
		if f.closing == timer {
			k.announceClose(f)
		}
	})
	f.closing = timer
	k.changed.Broadcast()
}

// announceClose ends a file's lingering.
func (k *keeper) announceClose(f *held) {
	if f.closing == nil {
		return
	}
	f.closing.Stop()
	f.closing = nil
	k.rename(f)
	k.tell(event{Kind: closed, File: f.id, Name: f.name, Final: f.final})
	k.flush(f)
}
