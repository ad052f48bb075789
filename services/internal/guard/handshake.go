package guard

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"sync"
	"syscall"

	"google.golang.org/grpc/credentials"

	"github.com/sluicedb/sluice/internal/rpc"
)

// link is what a connection's handshake proved.
type link struct {
	socket    net.Conn
	encrypted bool
	rights    Rights

	greeted sync.Once
	daemon  string // the address of the daemon at the other end, if it is one
}

func (*link) AuthType() string { return "sluice" }

// Transport is for the daemon's gRPC server.
func (g *Guard) Transport() credentials.TransportCredentials { return rpc.Quick(transport{g}) }

type transport struct{ *Guard }

// tlsHandshake is the first byte of TLS. That of HTTP/2 is 'P'.
const tlsHandshake = 0x16

// ServerHandshake runs under the deadline that gRPC has set on the socket.
func (t transport) ServerHandshake(socket net.Conn) (net.Conn, credentials.AuthInfo, error) {
	l := &link{socket: socket}
	if t.Keys == nil {
		return socket, l, nil
	}
	if first, err := peek(socket); err != nil || first != tlsHandshake {
		return socket, l, err
	}
	proof := None
	conn := tls.Server(socket, &tls.Config{GetConfigForClient: func(hello *tls.ClientHelloInfo) (*tls.Config, error) {
		if hello.ServerName == rpc.DaemonName {
			proof = Daemon
			return t.daemons, nil
		}
		proof = Write
		return t.clients, nil // without one, the client is told that its name is not recognised
	}})
	if err := conn.Handshake(); err != nil {
		return nil, nil, err
	}
	if l.encrypted = true; len(conn.ConnectionState().VerifiedChains) > 0 {
		l.rights = proof
	}
	return conn, l, nil
}

// peek returns the first byte to come, and leaves it in the socket.
func peek(socket net.Conn) (byte, error) {
	raw, err := socket.(syscall.Conn).SyscallConn()
	if err != nil {
		return 0, err
	}
	var first [1]byte
	var n int
	err = raw.Read(func(fd uintptr) bool {
		var failure error
		n, _, failure = syscall.Recvfrom(int(fd), first[:], syscall.MSG_PEEK)
		return !errors.Is(failure, syscall.EAGAIN)
	})
	if err == nil && n < 1 {
		err = io.EOF
	}
	return first[0], err
}

func (transport) ClientHandshake(context.Context, string, net.Conn) (net.Conn, credentials.AuthInfo, error) {
	return nil, nil, errors.ErrUnsupported
}

func (transport) Info() credentials.ProtocolInfo {
	return credentials.ProtocolInfo{SecurityProtocol: "sluice"}
}
func (t transport) Clone() credentials.TransportCredentials { return t }
func (transport) OverrideServerName(string) error           { return nil }
