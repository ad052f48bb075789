package containers

import (
	"context"
	"io"
	"net"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

// The desk is the network namespace in which the tests and the CLI run. On Linux
// the host can reach containers' addresses, which would hide a client that needs to.

// hostNamespace is the descriptor by which the desk's process knows where it came from.
const hostNamespace = 3

func runAtDesk(ctx context.Context, env ...string) error {
	host, err := os.Open("/proc/self/ns/net")
	if err != nil {
		return err
	}
	defer host.Close()
	cmd := exec.CommandContext(ctx, "/proc/self/exe", os.Args[1:]...)
	cmd.Env, cmd.Stdout, cmd.Stderr, cmd.ExtraFiles = append(os.Environ(), env...), os.Stdout, os.Stderr, []*os.File{host}
	cmd.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET}
	return cmd.Run()
}

// furnishDesk brings loopback up, and has all other packets vanish without an answer.
func furnishDesk() error {
	syscall.CloseOnExec(hostNamespace)
	cmd := exec.Command("ip", "-batch", "-")
	cmd.Stdin = strings.NewReader(`link set lo up
		link add void type veth peer name nowhere
		link set nowhere up
		link set void arp off up
		address add 192.0.2.1/32 dev void
		route add default dev void
	`)
	_, err := output(cmd)
	return err
}

func dialHost(addr string) (conn net.Conn, err error) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		runtime.LockOSThread() // for good, so that the thread ends with the goroutine
		if err = unix.Setns(hostNamespace, unix.CLONE_NEWNET); err == nil {
			conn, err = net.Dial("tcp", addr)
		}
	}()
	<-done
	return conn, err
}

// port is one that Docker has published on the host's loopback. It changes when its container restarts.
type port struct{ atomic.Pointer[string] }

// forward returns an address at the desk that leads to the port.
func (p *port) forward(t *testing.T) string { return p.forwardHolding(t, 0, nil) }

// forwardHolding also calls hold, if that is not nil, in each connection that has sent so many bytes.
func (p *port) forwardHolding(t *testing.T, after int64, hold func()) string {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	t.Cleanup(func() { _ = l.Close() })
	relay := func(near net.Conn) {
		defer near.Close()
		addr := p.Load()
		if addr == nil {
			return
		}
		far, err := dialHost(*addr)
		if err != nil {
			return
		}
		defer far.Close()
		go func() {
			defer far.Close()
			if _, err := io.CopyN(far, near, after); err == nil && hold != nil {
				hold()
			}
			_, _ = io.Copy(far, near)
		}()
		_, _ = io.Copy(near, far)
	}
	go func() {
		for near, err := l.Accept(); err == nil; near, err = l.Accept() {
			go relay(near)
		}
	}()
	return l.Addr().String()
}
