package host

import (
	"encoding/binary"
	"fmt"
	"os"
	"path/filepath"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Flow is one direction of a TCP connection between two processes.
type Flow struct {
	From, To int // process ids
	// Bytes counts the payload received since the connection was made.
	Bytes int64
}

// ends are a socket's ports and IPv4 addresses, its own first.
type ends struct {
	port, peerPort uint16
	addr, peerAddr uint32
}

type socket struct {
	pid      int
	received int64
}

// Flows returns the open IPv4 connections among some processes, by the kernel's counters.
func Flows(pids []int) ([]Flow, error) {
	owners := map[uint32]int{} // by inode
	for _, pid := range pids {
		fds, err := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", pid))
		if err != nil {
			return nil, err
		}
		for _, fd := range fds {
			var inode uint32
			target, _ := os.Readlink(fd) // it may have been closed since
			if _, err := fmt.Sscanf(target, "socket:[%d]", &inode); err == nil {
				owners[inode] = pid
			}
		}
	}
	sockets, err := established(owners)
	if err != nil {
		return nil, fmt.Errorf("reading TCP counters: %w", err)
	}
	var flows []Flow
	for e, s := range sockets {
		if peer, ok := sockets[ends{e.peerPort, e.port, e.peerAddr, e.addr}]; ok {
			flows = append(flows, Flow{peer.pid, s.pid, s.received})
		}
	}
	return flows, nil
}

// Sizes and numbers from sock_diag(7).
const (
	diagRequestSize = 56
	diagMessageSize = 72
	diagInfo        = 2
	tcpEstablished  = 1
)

var native = binary.NativeEndian

// established returns the connected sockets that have an owner.
func established(owners map[uint32]int) (map[ends]socket, error) {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, unix.NETLINK_SOCK_DIAG)
	if err != nil {
		return nil, err
	}
	defer func() { _ = unix.Close(fd) }()
	request := make([]byte, unix.SizeofNlMsghdr+diagRequestSize)
	native.PutUint32(request, uint32(len(request)))
	native.PutUint16(request[4:], unix.SOCK_DIAG_BY_FAMILY)
	native.PutUint16(request[6:], unix.NLM_F_REQUEST|unix.NLM_F_DUMP)
	copy(request[unix.SizeofNlMsghdr:], []byte{unix.AF_INET, unix.IPPROTO_TCP, 1 << (diagInfo - 1)})
	native.PutUint32(request[unix.SizeofNlMsghdr+4:], 1<<tcpEstablished)
	if err := unix.Sendto(fd, request, 0, &unix.SockaddrNetlink{Family: unix.AF_NETLINK}); err != nil {
		return nil, err
	}
	sockets, buf := map[ends]socket{}, make([]byte, 1<<16)
	for {
		n, err := unix.Read(fd, buf)
		if err != nil {
			return nil, err
		}
		messages, err := syscall.ParseNetlinkMessage(buf[:n])
		if err != nil {
			return nil, err
		}
		for _, m := range messages {
			switch d := m.Data; {
			case m.Header.Type == unix.NLMSG_DONE:
				return sockets, nil
			case m.Header.Type == unix.NLMSG_ERROR:
				return nil, unix.Errno(-int32(native.Uint32(d)))
			case owners[native.Uint32(d[68:])] != 0:
				e := ends{native.Uint16(d[4:]), native.Uint16(d[6:]), native.Uint32(d[8:]), native.Uint32(d[24:])}
				sockets[e] = socket{owners[native.Uint32(d[68:])], received(d[diagMessageSize:])}
			}
		}
	}
}

// received finds the count of bytes among a socket's attributes.
func received(attributes []byte) int64 {
	for len(attributes) >= unix.SizeofRtAttr {
		if native.Uint16(attributes[2:]) == diagInfo {
			return int64(native.Uint64(attributes[unix.SizeofRtAttr+unsafe.Offsetof(unix.TCPInfo{}.Bytes_received):]))
		}
		size := max(unix.SizeofRtAttr, (int(native.Uint16(attributes))+3)&^3)
		attributes = attributes[min(size, len(attributes)):]
	}
	return 0
}
