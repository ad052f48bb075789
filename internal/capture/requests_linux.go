package capture

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// listen answers shims, each of which is inside a call of the program's.
func (k *keeper) listen(l *net.UnixListener) {
	<-k.started
	for {
		conn, err := l.AcceptUnix()
		if err != nil {
			k.mu.Lock()
			k.fail("taking a file from the program: %v", err) // which frees descriptors
			k.mu.Unlock()
			time.Sleep(10 * time.Millisecond)
			continue
		}
		go k.answer(conn)
	}
}

func (k *keeper) answer(conn *net.UnixConn) {
	defer conn.Close()
	pid, err := peer(conn)
	if err != nil {
		return
	}
	r, file, err := receive(conn)
	if errors.Is(err, io.EOF) {
		return
	}
	var j job
	if r.Op == opOpen {
		environ, _ := os.ReadFile(fmt.Sprintf("/proc/%d/environ", pid))
		j = jobOf(strings.Split(string(environ), "\x00"))
		j.Alone = j.Size == 0 && pid == k.pid
	}
	number, replacement := int64(refused), -1
	k.mu.Lock()
	switch {
	case err != nil:
		k.matched++
		k.fail("taking a file from the program: %v", err)
	case r.Op == opOpen:
		replacement = k.open(file, int(r.Arg), pid, j)
	case r.Op == opRead:
		k.readBack(file)
	default:
		number, replacement = k.reposition(file, r)
	}
	k.mu.Unlock()
	var rights []byte
	if replacement >= 0 {
		rights = unix.UnixRights(replacement)
		defer func() { _ = unix.Close(replacement) }()
	}
	// This fails only if the asker has died.
	_, _, _ = conn.WriteMsgUnix(binary.NativeEndian.AppendUint64(nil, uint64(number)), rights, nil)
}

// peer returns who is asking. An abstract socket has no permissions to keep other users out.
func peer(conn *net.UnixConn) (pid int, err error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return 0, err
	}
	var cred *unix.Ucred
	if failed := raw.Control(func(fd uintptr) { cred, err = unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED) }); failed != nil || err != nil {
		return 0, errors.Join(failed, err)
	}
	if int(cred.Uid) != os.Geteuid() {
		return 0, os.ErrPermission
	}
	return int(cred.Pid), nil
}

func receive(conn *net.UnixConn) (r request, file *os.File, err error) {
	data, control := make([]byte, 64), make([]byte, unix.CmsgSpace(4))
	n, m, _, _, err := conn.ReadMsgUnix(data, control)
	if err != nil {
		return r, nil, io.EOF
	}
	var fds []int
	if messages, _ := unix.ParseSocketControlMessage(control[:m]); len(messages) == 1 {
		fds, _ = unix.ParseUnixRights(&messages[0])
	}
	if len(fds) == 0 {
		return r, nil, errors.New("too many files are open; raise `ulimit -n`")
	}
	file = os.NewFile(uintptr(fds[0]), "")
	if _, err := binary.Decode(data[:n], binary.NativeEndian, &r); err != nil || r.Version != shimVersion {
		_ = file.Close()
		return r, nil, errors.New("the shim is from another version of Sluice")
	}
	return r, file, nil
}

// open takes over a real file, and returns the pipe to put in its place, or -1 to leave it.
func (k *keeper) open(file *os.File, flags, pid int, j job) (pipe int) {
	k.matched++
	f := &held{id: k.matched, file: file}
	var st unix.Stat_t
	err := unix.Fstat(int(file.Fd()), &st)
	f.inode, f.base = inodeOf(&st), st.Size
	k.rename(f)
	appends := flags&unix.O_APPEND != 0 && flags&unix.O_TRUNC == 0

	// What the program wrote before this open comes first.
	if old := k.byInode[f.inode]; old != nil {
		k.drain(old)
		switch {
		case appends && (k.failure == "" || old.pipe != nil):
			if k.files[old.id] != nil {
				_ = file.Close()
				f = old
			}
		case flags&unix.O_TRUNC != 0 && old.pipe == nil:
			// Draining may have written behind the program's own truncation.
			old.overwritten, old.copied, f.base = true, false, 0
			err = errors.Join(err, file.Truncate(0))
			k.announceClose(old)
		}
	}
	fresh := k.files[f.id] == nil
	switch {
	case err != nil:
	case fresh && (k.failure != "" || k.ending):
		k.troubled = true
		if k.failure == "" {
			fmt.Fprintf(k.Log, "sluice: %s was opened after the program's end, and is NOT indexed\n", f.name)
		}
		_ = file.Close()
		return -1
	case fresh && !appends && (f.base > 0 || k.placeholders[f.path] == f.inode && flags&(unix.O_TRUNC|unix.O_CREAT) == 0):
		err = errors.New("the program opens it to change it in place, and only files that are written from start to end can be captured")
	default:
		pipe, err = k.connect(f)
	}
	if err != nil {
		k.fail("%s: %v", f.name, err)
		if fresh {
			_ = file.Close()
		}
		return -1
	}
	if fresh {
		f.content.spool = k.blocks.spool
		// fopen's mode is not passed on whole.
		actual, _ := unix.FcntlInt(file.Fd(), unix.F_GETFL, 0)
		f.readable = actual&unix.O_ACCMODE != unix.O_WRONLY
		if actual&unix.O_DIRECT != 0 { // the spool's pieces are not aligned
			_, _ = unix.FcntlInt(file.Fd(), unix.F_SETFL, actual&^unix.O_DIRECT)
		}
		if old := k.byInode[f.inode]; old != nil {
			old.copied = false
		}
		k.files[f.id], k.byInode[f.inode] = f, f
	}
	f.owner, f.appended, f.cursor = pid, appends, nil
	k.tell(event{Kind: opened, File: f.id, Name: f.name, Job: j, Continues: appends && (f.base > 0 || k.placeholders[f.path] == f.inode)})
	return pipe
}

// readBack brings a file up to date for a program that reads it, or says why it is empty.
func (k *keeper) readBack(file *os.File) {
	defer file.Close()
	var st unix.Stat_t
	if unix.Fstat(int(file.Fd()), &st) != nil {
		return
	}
	reader := &held{file: file}
	k.rename(reader)
	missing := k.placeholders[reader.path] == inodeOf(&st) && st.Size == 0
	if f := k.byInode[inodeOf(&st)]; f != nil {
		k.drain(f)
		missing = f.size > 0 && !k.writes(f) || f.skipped > 0
	}
	if missing && !k.warned {
		k.warned = true
		fmt.Fprintf(k.Log, "sluice: warning: the program reads %s, which lacks what was captured; if it needs that, give --keep\n", reader.name)
	}
}
