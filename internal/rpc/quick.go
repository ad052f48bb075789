package rpc

import (
	"context"
	"errors"
	"io"
	"net"
	"os"
	"syscall"

	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/mem"
)

// Quick returns credentials whose sockets are read and written without telling
// Go's scheduler. Such calls never wait, yet each would wake the runtime's monitor
// thread and often hand the processor to another: a seventh of a store's CPU time.
//
// The socket is wrapped in the handshake since gRPC sets its options before that,
// and only on a bare one.
func Quick(c credentials.TransportCredentials) credentials.TransportCredentials {
	return quickHandshake{c}
}

type quickHandshake struct {
	credentials.TransportCredentials
}

func (h quickHandshake) ClientHandshake(ctx context.Context, name string, socket net.Conn) (net.Conn, credentials.AuthInfo, error) {
	return h.TransportCredentials.ClientHandshake(ctx, name, quicken(socket))
}

func (h quickHandshake) ServerHandshake(socket net.Conn) (net.Conn, credentials.AuthInfo, error) {
	return h.TransportCredentials.ServerHandshake(quicken(socket))
}

func (h quickHandshake) Clone() credentials.TransportCredentials {
	return Quick(h.TransportCredentials.Clone())
}

type quickSocket struct {
	*net.TCPConn
	raw syscall.RawConn
}

func quicken(socket net.Conn) net.Conn {
	if tcp, ok := socket.(*net.TCPConn); ok {
		if raw, err := tcp.SyscallConn(); err == nil {
			return &quickSocket{tcp, raw}
		}
	}
	return socket
}

// repeat makes a call until it need not wait for the socket.
func (s *quickSocket) repeat(op string, whenReady func(func(uintptr) bool) error, call func(fd int) error) error {
	var failure error
	err := whenReady(func(fd uintptr) bool {
		for failure = syscall.EINTR; errors.Is(failure, syscall.EINTR); {
			failure = call(int(fd))
		}
		return !errors.Is(failure, syscall.EAGAIN)
	})
	if err == nil && failure != nil {
		return &net.OpError{Op: op, Net: "tcp", Source: s.LocalAddr(), Addr: s.RemoteAddr(), Err: os.NewSyscallError(op, failure)}
	}
	return err
}

func (s *quickSocket) Read(p []byte) (n int, err error) {
	if len(p) == 0 {
		return 0, nil
	}
	err = s.repeat("read", s.raw.Read, func(fd int) (err error) {
		n, err = read(fd, p)
		return err
	})
	return orEnd(n, err)
}

// ReadOnReady is how gRPC reads without holding a buffer for each idle connection.
func (s *quickSocket) ReadOnReady(size int, pool mem.BufferPool) (buf *[]byte, n int, err error) {
	err = s.repeat("read", s.raw.Read, func(fd int) (err error) {
		buf = pool.Get(size)
		if n, err = read(fd, *buf); n <= 0 {
			pool.Put(buf)
			buf = nil
		}
		return err
	})
	n, err = orEnd(n, err)
	return buf, n, err
}

func orEnd(n int, err error) (int, error) {
	if err == nil && n == 0 {
		err = io.EOF
	}
	return max(n, 0), err
}

func (s *quickSocket) Write(p []byte) (done int, err error) {
	err = s.repeat("write", s.raw.Write, func(fd int) error {
		for done < len(p) {
			n, err := write(fd, p[done:])
			if err != nil {
				return err
			}
			done += n
		}
		return nil
	})
	return done, err
}
