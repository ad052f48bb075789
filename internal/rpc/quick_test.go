package rpc_test

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"runtime"
	"syscall"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/sluicedb/sluice/internal/rpc"
)

// pair returns the two ends of a connection, the first of them quick.
func pair(t *testing.T) (net.Conn, *net.TCPConn) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	ok(t, err)
	defer l.Close()
	plain, err := net.Dial("tcp", l.Addr().String())
	ok(t, err)
	socket, err := l.Accept()
	ok(t, err)
	quick, _, err := rpc.Quick(insecure.NewCredentials()).ServerHandshake(socket)
	if ok(t, err); quick == socket {
		t.Fatal("the socket was not wrapped")
	}
	t.Cleanup(func() { _, _ = quick.Close(), plain.Close() })
	return quick, plain.(*net.TCPConn)
}

func TestQuickSocketCarriesMoreThanItsBuffers(t *testing.T) {
	quick, plain := pair(t)
	sent := make([]byte, 32<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(sent)
	go func() {
		_, _ = io.CopyN(plain, plain, int64(len(sent)))
		_ = plain.Close()
	}()
	written := make(chan int, 1)
	go func() {
		n, _ := quick.Write(sent)
		written <- n
	}()
	if got, err := io.ReadAll(quick); err != nil || !bytes.Equal(got, sent) || <-written != len(sent) {
		t.Fatalf("%d bytes came back (%v), want the %d that were sent", len(got), err, len(sent))
	}
}

func TestQuickSocketFailsAsAPlainOneDoes(t *testing.T) {
	for want, cause := range map[error]func(quick net.Conn, plain *net.TCPConn) error{
		os.ErrDeadlineExceeded: func(quick net.Conn, _ *net.TCPConn) error { return quick.SetDeadline(time.Now()) },
		net.ErrClosed:          func(quick net.Conn, _ *net.TCPConn) error { return quick.Close() },
		syscall.ECONNRESET:     func(_ net.Conn, plain *net.TCPConn) error { return errors.Join(plain.SetLinger(0), plain.Close()) },
	} {
		quick, plain := pair(t)
		ok(t, cause(quick, plain))
		if n, err := quick.Read(make([]byte, 1)); n != 0 || !errors.Is(err, want) {
			t.Errorf("read %d bytes (%v), want %v", n, err, want)
		}
		if n, err := quick.Write([]byte{1}); n != 0 || err == nil {
			t.Errorf("wrote %d bytes (%v) after %v", n, err, want)
		}
	}
}

// gRPC finds ReadOnReady by an interface of its own, which a later version could change.
func TestIdleConnectionsHoldNoBuffers(t *testing.T) {
	heap := func() int64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.GC() // pools last for two
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	l, err := net.Listen("tcp", "127.0.0.1:0")
	ok(t, err)
	server := grpc.NewServer(append(rpc.ServerOptions(nil, nil), grpc.Creds(rpc.Quick(insecure.NewCredentials())))...)
	go func() { _ = server.Serve(l) }()
	defer server.Stop()
	before, clients := heap(), make([]rpc.Conns, 40)
	for i := range clients {
		defer clients[i].Close()
		if !clients[i].Reach(t.Context(), l.Addr().String(), time.Minute) {
			t.Fatal("no connection")
		}
	}
	if each := (heap() - before) / int64(len(clients)); each > 512<<10 {
		t.Errorf("a connection holds %d bytes", each)
	}
}
